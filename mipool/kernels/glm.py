"""Least squares and generalised linear models."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mipool.kernels.linalg import Array, cross, gram, inverse_root, predict, solve
from mipool.kernels.newton import EXACT, MOST_STEPS, Maximum, maximise

Likelihood = Callable[[Array, Array], tuple[Array, Array]]
"""From the linear predictor and outcome to the first and negative second derivatives."""


class LeastSquares(NamedTuple):
    """The estimates, a root of the inverse of X'WX, its rank, and the fitted values."""

    params: Array
    root: Array
    rank: Array
    fitted: Array


def least_squares(x: Array, y: Array, weight: Array) -> LeastSquares:
    """Weighted least squares on a whitened design."""
    root, rank = inverse_root(gram(x, weight))
    params = solve(root, cross(x, weight * y))
    return LeastSquares(params, root, rank, predict(x, params))


def expit(eta: Array) -> Array:
    """The logistic function; several times faster than scipy's on large arrays."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


def logistic(eta: Array, y: Array) -> tuple[Array, Array]:
    mean = expit(eta)
    return y - mean, mean * (1 - mean)


def poisson(eta: Array, y: Array) -> tuple[Array, Array]:
    mean = np.exp(eta)
    return y - mean, mean


def geometric(eta: Array, y: Array) -> tuple[Array, Array]:
    chance = expit(eta)
    return y - (y + 1) * chance, (y + 1) * chance * (1 - chance)


def poisson_start(x: Array, y: Array, weight: Array, offset: Array | float) -> Array:
    """Starting values from the log counts, since Newton's method overshoots from 0."""
    return least_squares(x, np.log(np.abs(y) + 0.5) - offset, weight).params


def probit(eta: Array, y: Array) -> tuple[Array, Array]:
    from scipy.special import log_ndtr

    sign = 2 * y - 1
    ratio = sign * np.exp(-(eta**2 + np.log(2 * np.pi)) / 2 - log_ndtr(sign * eta))
    return ratio, ratio * (ratio + eta)


def reach(x: Array, step: Array) -> Array:
    """The largest change that a step makes to any linear predictor of each data set."""
    change = step.reshape(len(step), -1, x.shape[1]) @ x
    return np.abs(change, out=change).max(axis=(1, 2))


def fit_glm(
    likelihood: Likelihood,
    x: Array,
    y: Array,
    weight: Array,
    start: Array,
    offset: Array | float = 0.0,
    tolerance: float = EXACT,
    unit: Array | float = 1.0,
    max_iterations: int = MOST_STEPS,
) -> Maximum:
    """Maximum likelihood on a whitened design. Steps are measured in `unit`s of the predictor."""

    def derivatives(params: Array) -> tuple[Array, Array]:
        slope, curvature = likelihood(predict(x, params) + offset, y)
        return cross(x, weight * slope), gram(x, weight * curvature)

    return maximise(
        derivatives, lambda step: reach(x, step) / unit, start, tolerance, max_iterations
    )
