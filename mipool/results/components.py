"""Where the variance comes from, and how much of the answer is Monte Carlo noise."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mipool.combiners import Estimates, Needs
from mipool.combiners.moments import Anova, moments
from mipool.combiners.rubin import barnard_rubin, within_variance
from mipool.kernels.linalg import Array
from mipool.results.inference import Inference

_GROUPS = 50


def components(inference: Inference) -> dict[str, Array]:
    """Variances on the reported scale, and the ratios among them. Undefined ones are NaN."""
    estimates = inference.estimates
    m, k = estimates.original.shape
    resampled_first = estimates.resample not in (None, "mi-boot")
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
        between = unknown if estimates.draws else np.zeros(k)
    with np.errstate(divide="ignore", invalid="ignore"):
        if "ml" in estimates.draws:
            share = fmi = np.minimum(between / within, 1)
        else:
            added = between if resampled_first else (1 + 1 / m) * between
            share = fmi = np.where(added == 0, 0.0, added / (within + added))
            if not resampled_first:
                df = barnard_rubin(share, m, estimates.df_complete)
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
    n, d = estimates.n_units, estimates.n_deleted
    return spread * ((n - 1) ** 2 / n if estimates.exhaustive else (n - d) / d if d else 1)


def monte_carlo_errors(inference: Inference) -> Array:
    """(2, k): of the estimate and of its standard error, by jackknifing the rule itself."""
    estimates = inference.estimates
    b, m, k = estimates.params.shape
    random_rows = estimates.resample is not None and not (
        estimates.exhaustive and estimates.deterministic
    )
    variance = np.zeros((2, k))
    if random_rows and not estimates.exhaustive:
        variance += _jackknife(inference, b, lambda kept: {"params": estimates.params[kept]})
    elif random_rows:  # every unit is left out once, so only the imputations are random
        variance += (
            _jackknife(inference, m, lambda kept: {"params": estimates.params[:, kept]})
            if m > 2
            else np.nan
        )
    if estimates.deterministic:
        return np.sqrt(variance) * inference.slope

    def without_imputations(kept: Array) -> dict[str, Any]:
        changes = {"original": estimates.original[kept]}
        changes |= {} if estimates.cov is None else {"cov": estimates.cov[kept]}
        shared = estimates.resample in (None, "mi-boot")
        return changes | ({"params": estimates.params[:, kept]} if shared else {})

    if m > 1:
        variance += _jackknife(inference, m, without_imputations)
    elif np.array_equal(inference.pooled.params, estimates.original[0]):
        variance[0] = np.nan
    if estimates.influence is not None:
        variance[1] = np.nan  # the influence is already averaged over imputations
    return np.sqrt(variance) * inference.slope


def _jackknife(inference: Inference, count: int, changes: Any) -> Array:
    groups, results = min(count, _GROUPS), []
    for group in range(groups):
        fewer = replace(inference.estimates, **changes(np.arange(count) % groups != group))
        pooled = inference.combiner.combine(fewer)
        results.append([pooled.params, pooled.bse])
    return (groups - 1) * np.var(np.array(results) - results[0], axis=0)


def needed(inference: Inference, precision: float) -> int:
    """The imputations, or resamples, that give every standard error this relative noise."""
    estimates = inference.estimates
    b, m, _ = estimates.params.shape
    if estimates.exhaustive:
        return b
    if estimates.resample not in (None, "mi-boot"):
        noise = np.nanmax(monte_carlo_errors(inference)[1] / inference.bse)
        return int(np.ceil(b * (noise / precision) ** 2))
    if estimates.deterministic:
        return 1
    # von Hippel (2020): the upper confidence limit of the missing fraction, in a quadratic rule.
    found = components(inference)
    share = np.clip(np.max(np.nan_to_num(found["fmi"], nan=1.0)), 1e-9, 1 - 1e-9)
    upper = 1 / (1 + (1 - share) / share * np.exp(-1.96 * np.sqrt(2 / m)))
    return int(np.ceil(1 + (upper / precision) ** 2 / 2))
