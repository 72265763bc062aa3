"""Combiners that take the imputation noise out of the spread between resamples."""

from __future__ import annotations

import numpy as np

from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import Anova, with_variances
from mipool.combiners.pooled import Pooled
from mipool.combiners.replicates import pool_replicates
from mipool.errors import listing

_LEAST_DF = 3


class VonHippel:
    """An analysis of variance of the imputed bootstrap samples.

    References
    ----------
    von Hippel and Bartlett (2021). Statistical Science 36, 400-420.
    """

    title = "von Hippel's rule"
    resamples = ("boot",)
    min_imputations = 2
    references = ("von Hippel and Bartlett (2021). Statistical Science 36, 400-420.",)

    def combine(self, estimates: Estimates) -> Pooled:
        if estimates.replicate_scales is not None:
            return pool_replicates(estimates)
        return _pool(estimates, 1.0)


class ScaledJackknife:
    """The delete-d jackknife, and Tukey's when each unit is left out in turn.

    References
    ----------
    Shao and Wu (1989). Annals of Statistics 17, 1176-1197.
    """

    title = "the jackknife variance"
    resamples = ("jackknife",)
    min_imputations = 2
    references = ("Shao and Wu (1989). Annals of Statistics 17, 1176-1197.",)

    def combine(self, estimates: Estimates) -> Pooled:
        if estimates.replicate_scales is not None:
            return pool_replicates(estimates)
        if estimates.exhaustive and estimates.deterministic:
            count, _, between, _ = Anova.of(estimates.params[:, :1])
            factor = (count - 1) / np.sqrt(np.maximum(count, 1))
            return Pooled(
                estimates.original[0], between * np.outer(factor, factor), estimates.df_clusters
            )
        return _pool(estimates, (estimates.n_units - estimates.n_deleted) / estimates.n_deleted)


def _pool(estimates: Estimates, scale: float) -> Pooled:
    """The grand mean. `scale` turns the variance between resamples into a sampling variance."""
    count, mean, between, within = Anova.of(estimates.params)
    m, b = estimates.params.shape[1], np.where(count > 1, count, np.nan)
    msb, msw = np.diag(between), np.diag(within)
    gain, loss = (scale + 1 / b) / m, scale / m
    variance = gain * msb - loss * msw
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = (gain * msb) ** 2 / (b - 1) + (loss * msw) ** 2 / (b * max(m - 1, 1))
        df = np.where(noise == 0, np.inf, np.maximum(variance**2 / noise, _LEAST_DF))
    matrix = np.sqrt(np.outer(gain, gain)) * between - loss * within
    notes = {}
    remedy = "Raise n_resamples or n_imputations."
    if estimates.traits.deletes:
        remedy = "Raise n_resamples, n_imputations or the jackknife's d."
    truncated = (msb <= msw) & (msw > 0)
    if truncated.any():
        overall = ((b - 1) * msb + b * (m - 1) * msw) / (b * m - 1)
        variance = np.where(truncated, overall / (b * m), variance)
        df = np.where(truncated, _LEAST_DF, df)
        notes[
            "Imputation noise hid the sampling variance of "
            f"{listing(np.array(estimates.names)[truncated])}, which was set to 0, so those "
            f"intervals are too narrow. {remedy}"
        ] = True
    noisy = (df < 2 * _LEAST_DF) & (b > 4 * _LEAST_DF) & ~truncated
    if noisy.any():
        terms = listing(np.array(estimates.names)[noisy])
        notes[
            f"Imputation noise swamps the sampling variance of {terms}, so those standard errors "
            f"are unreliable. {remedy}"
        ] = True
    return Pooled(
        mean, with_variances(matrix, between, variance), estimates.within_design(df), notes=notes
    )
