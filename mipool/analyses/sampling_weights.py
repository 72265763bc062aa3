"""Signs that weights are sampling weights, which a model-based covariance does not suit."""

from __future__ import annotations

import warnings

import numpy as np

from mipool.analyses.models.base import Model
from mipool.analyses.models.problem import Problem
from mipool.kernels.linalg import Array

_REMEDY = (
    "If they are sampling or propensity weights, the standard errors are wrong: add "
    "cov_type='HC0', or give them as design=mipool.Survey(weights=...) instead."
)
_CLEAR_Z = 3.0  # true inverse variances pass this once in 700 times
_LIKELIER = 2.0  # a log likelihood ratio that they pass at most once in 40 times


def doubt_weights(model: Model, problem: Problem) -> str | None:
    """A warning if the weights of these complete rows do not behave as the covariance assumes."""
    (weights,) = problem.pick("weights", "var_weights").values()
    if model.has_fixed_scale and not problem.options.fit_kwds.get("scale"):
        if _are_counts(weights, problem.y, model.response == "count"):
            return None
        return f"var_weights are taken as numbers of trials, but do not look like them. {_REMEDY}"
    if _balance_on_the_treated(problem.x, weights):
        return f"The weights are taken as inverse variances, but balance two groups. {_REMEDY}"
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


def _balance_on_the_treated(x: Array, weights: Array) -> bool:
    """Whether one group has weights of 1, and the other has odds that add up to as much."""
    ones = weights == 1
    grouped = any(((each == 1) == ones).all() or ((each == 0) == ones).all() for each in x.T)
    return grouped and len(np.unique(weights)) > 2 and 0.5 < ones.sum() / weights[~ones].sum() < 2


def _residuals_grow(model: Model, problem: Problem, weights: Array) -> bool:
    """Whether weighted residuals rise with the weights: throughout, or where it matters."""
    from scipy.stats import spearmanr

    if len(weights) < 2 * problem.x.shape[1] + 10 or not np.ptp(weights):
        return False
    with warnings.catch_warnings(record=True, action="ignore"):
        try:
            residuals = model.build(problem).fit().resid_pearson
        except ValueError:  # the complete rows alone cannot be fitted, so they show nothing
            return False
        correlation = spearmanr(weights, np.abs(residuals)).statistic
    if correlation > 0.1 and correlation * np.sqrt(len(weights)) > _CLEAR_Z:
        return True
    # Ranks miss a few very large weights, which is how inverse probabilities are spread.
    kept = weights > 0
    return _suit_equal_variances(problem.x[kept], weights[kept], residuals[kept] ** 2)


def _suit_equal_variances(x: Array, weights: Array, squares: Array) -> bool:
    """Whether equal variances are likelier than inverse weights, and would move an error by 10%.

    `squares` are the squared residuals times the weights.
    """
    scaled = x * np.sqrt(weights)[:, None]
    shares = np.linalg.pinv(scaled) ** 2  # each row's part in each coefficient's variance
    with np.errstate(all="ignore"):
        inflation = shares @ weights / shares.sum(axis=1) / weights.mean()
        ratio = np.log(squares.mean() / (squares / weights).mean()) - np.log(weights).mean()
    return bool(len(weights) * ratio / 2 > _LIKELIER and np.nanmax(abs(np.log(inflation))) > 0.2)
