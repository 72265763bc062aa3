"""How much of the answer is Monte Carlo noise, and how many runs would make it less."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mipool.kernels.linalg import Array
from mipool.results.components import components
from mipool.results.inference import Inference

_GROUPS = 50


def monte_carlo_errors(inference: Inference) -> Array:
    """The (2, k) noise in the estimates and standard errors, by a jackknife over the runs."""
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
        shared = estimates.traits.imputes_first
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
    if not estimates.traits.imputes_first:
        noise = np.nanmax(monte_carlo_errors(inference)[1] / inference.bse)
        return int(np.ceil(b * (noise / precision) ** 2))
    if estimates.deterministic:
        return 1
    # von Hippel (2020): the upper confidence limit of the missing fraction, in a quadratic rule.
    found = components(inference)
    share = np.clip(np.max(np.nan_to_num(found["fmi"], nan=1.0)), 1e-9, 1 - 1e-9)
    upper = 1 / (1 + (1 - share) / share * np.exp(-1.96 * np.sqrt(2 / m)))
    return int(np.ceil(1 + (upper / precision) ** 2 / 2))
