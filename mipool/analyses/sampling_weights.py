"""Signs that weights are sampling weights, which a model-based covariance does not suit."""

from __future__ import annotations

import warnings

import numpy as np

from mipool.analyses.models.base import Model
from mipool.analyses.models.problem import Problem
from mipool.kernels.linalg import Array

_REMEDY = (
    "If they are sampling weights, the standard errors are wrong: add cov_type='HC0', or give "
    "them as design=mipool.Survey(weights=...) instead."
)
_CLEAR_Z = 3.0  # true inverse variances pass this once in 700 times


def doubt_weights(model: Model, problem: Problem) -> str | None:
    """A warning if the weights of these complete rows do not behave as the covariance assumes."""
    (weights,) = problem.pick("weights", "var_weights").values()
    if model.has_fixed_scale and not problem.options.fit_kwds.get("scale"):
        if _are_counts(weights, problem.y, model.response == "count"):
            return None
        return f"var_weights are taken as numbers of trials, but do not look like them. {_REMEDY}"
    if _residuals_grow(model, problem, weights):
        return (
            "The weights are taken as inverse variances, but rows with larger weights are not "
            f"that much closer to the fit. {_REMEDY}"
        )
    return None


def _are_counts(weights: Array, y: Array, rates: bool) -> bool:
    """Whether they could be the trials behind proportions, the times behind rates, or a table."""
    if rates and (y % 1).any():
        return True
    if (weights % 1).any():
        return False
    if (y % 1).any():
        return True
    # A table of counts is short; a survey has many rows, none of which stands for only a few.
    return len(weights) < 50 or np.quantile(weights, 0.1) < 20


def _residuals_grow(model: Model, problem: Problem, weights: Array) -> bool:
    """Whether weighted residuals rise with the weights, by a rank correlation."""
    from scipy.stats import spearmanr

    if len(weights) < 2 * problem.x.shape[1] + 10 or not np.ptp(weights):
        return False
    with warnings.catch_warnings(record=True, action="ignore"):
        try:
            residuals = model.build(problem).fit().resid_pearson
        except ValueError:  # the complete rows alone cannot be fitted, so they show nothing
            return False
        correlation = spearmanr(weights, np.abs(residuals)).statistic
    return bool(correlation > 0.1 and correlation * np.sqrt(len(weights)) > _CLEAR_Z)
