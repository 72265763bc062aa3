"""Where the variance comes from."""

from __future__ import annotations

import numpy as np

from mipool.combiners import Estimates, Needs
from mipool.combiners.moments import Anova, moments
from mipool.combiners.rubin import barnard_rubin, within_variance
from mipool.kernels.linalg import Array
from mipool.results.inference import Inference


def components(inference: Inference) -> dict[str, Array]:
    """Variances on the reported scale, and the ratios among them. Undefined ones are NaN."""
    estimates = inference.estimates
    m, k = estimates.original.shape
    resampled_first = not estimates.traits.imputes_first
    unknown, total = np.full(k, np.nan), inference.pooled.bse**2
    if resampled_first:
        within = unknown if estimates.within is None else np.diag(estimates.within)
        between = np.diag(Anova.of(estimates.params).within) if m > 1 else unknown
    else:
        within = (
            unknown
            if estimates.cov is None and not estimates.resample
            else np.diag(within_variance(estimates))
        )
        between = np.diag(moments(estimates.original)[2])
    if Needs.of(inference.combiner).census:
        within = np.zeros(k)
    if estimates.deterministic:
        # A likelihood analysis imputes nothing, and may lack information all the same.
        likelihood = estimates.df_parts is not None and np.isinf(estimates.df_clusters)
        between = unknown if estimates.draws or likelihood else np.zeros(k)
    with np.errstate(divide="ignore", invalid="ignore"):
        if "ml" in estimates.draws:
            share = fmi = np.minimum(between / within, 1)
        else:
            added = between if resampled_first else (1 + 1 / m) * between
            share = fmi = np.where(added == 0, 0.0, added / (within + added))
            if not resampled_first:
                df = barnard_rubin(share, m, estimates.complete_df())
                fmi = np.where(share == 0, 0, share + (1 - share) * 2 / (df + 3))
        ratio = np.sqrt(within / (1 - share) / total)
        found = {"within": within, "between": between, "total": total}
        if resampled_first:
            found["sampling"] = _sampling(estimates, between)
        found = {name: values * inference.slope**2 for name, values in found.items()}
        found |= {"riv": share / (1 - share), "lambda": share, "fmi": fmi}
    return found | {"rubin_ratio": unknown if inference.congenial else ratio}


def _sampling(estimates: Estimates, between: Array) -> Array:
    """The variance that would remain with infinitely many imputations."""
    noise = 0.0 if estimates.deterministic else between
    spread = (
        np.maximum(np.diag(Anova.of(estimates.params).between) - noise, 0)
        / estimates.params.shape[1]
    )
    if estimates.replicate_scales is not None:
        return spread * estimates.replicate_scales.sum() * (1 - 1 / len(estimates.params))
    n, d = estimates.n_units, estimates.n_deleted
    return spread * ((n - 1) ** 2 / n if estimates.exhaustive else (n - d) / d if d else 1)
