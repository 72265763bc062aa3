"""The variance from a survey's fixed replicates, less the noise of imputing each one."""

from __future__ import annotations

import numpy as np

from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import (
    Anova,
    moments,
    replicate_variance,
    resample_means,
    with_variances,
)
from mipool.combiners.pooled import Pooled
from mipool.errors import listing

_LEAST_DF = 3


def pool_replicates(estimates: Estimates) -> Pooled:
    """The mean over the original data's imputations, with that mean's own noise in its variance."""
    scales, means = estimates.replicate_scales, resample_means(estimates.params)
    assert scales is not None
    (b, m, _), (_, mean, between) = estimates.params.shape, moments(estimates.original)
    if estimates.deterministic:
        return Pooled(mean, replicate_variance(means - mean, scales), estimates.df_design)
    # The replicates' own centre has far less noise than the original data's estimate.
    present = scales[:, None] * ~np.isnan(means)
    centre = (present * np.nan_to_num(means)).sum(axis=0) / present.sum(axis=0)
    raw, each = replicate_variance(means - centre, scales), Anova.of(estimates.params).within / m
    total = scales.sum() - scales @ scales / scales.sum()
    sampling = raw - total * each
    swamped = (np.diag(sampling) <= 0) & (np.diag(each) > 0)
    variance = np.where(swamped, np.diag(raw), np.diag(sampling)) + np.diag(between) / m
    # The Monte Carlo variance of that variance, for Satterthwaite's degrees of freedom.
    noise, signal = np.diag(each), np.maximum(np.diag(sampling), 0) / scales.sum()
    error = scales @ scales * noise * (4 * signal + 2 * noise)
    error += 2 * (total * noise) ** 2 / (b * (m - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        df = np.where(error > 0, np.maximum(2 * variance**2 / error, _LEAST_DF), np.inf)
    notes = {}
    if (noisy := swamped | (df < 2 * _LEAST_DF)).any():
        notes[
            f"Imputation noise swamps the sampling variance of "
            f"{listing(np.array(estimates.names)[noisy])}, so those standard errors are "
            "unreliable. Raise n_imputations."
        ] = True
    cov = with_variances(sampling + between / m, raw, variance)
    return Pooled(mean, cov, estimates.within_design(df), notes=notes)
