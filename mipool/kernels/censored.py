"""Normal regression of values that are known exactly, or only to lie in an interval."""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array, cross, gram, predict
from mipool.kernels.newton import Maximum, maximise


def truncated_normal(
    mean: Array, sd: Array, low: Array, high: Array, rng: np.random.Generator
) -> Array:
    """Draws from normal distributions, within limits that may be infinite."""
    from scipy.special import log_ndtr, ndtri_exp

    sign, a, b = _in_lower_tail((low - mean) / sd, (high - mean) / sd)
    u = rng.random(len(mean))
    z = ndtri_exp(np.logaddexp(log_ndtr(a) + np.log(u), log_ndtr(b) + np.log1p(-u)))
    return np.clip(mean + sd * sign * z, low, high)


def _in_lower_tail(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Reflect intervals to where, on the log scale, far bounds keep their precision."""
    sign = np.where(a > -b, -1.0, 1.0)
    return sign, np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b)


def _log_chance(a: Array, b: Array) -> Array:
    from scipy.special import log_ndtr

    _, a, b = _in_lower_tail(a, b)
    upper = log_ndtr(b)
    return upper + np.log(-np.expm1(log_ndtr(a) - upper))


def fit_censored(
    x: Array, low: Array, high: Array, weight: Array, start: Array, penalty: Array, limit: int
) -> Maximum:
    """Maximum likelihood, where each value lies between `low` and `high`, or equals them.

    The parameters are β / σ and then 1 / σ, in which the likelihood is concave (Olsen 1978).
    `penalty` is the prior precision of each β / σ.
    """
    k, wide = x.shape[1], np.flatnonzero(high - low > 1e-7)
    exact = weight.sum(axis=1) - np.bincount(wide // x.shape[2], weight.take(wide), len(x))
    ends = np.array([low.take(wide), high.take(wide)])
    finite = np.where(np.isfinite(ends), ends, 0.0)
    y = np.where(np.isfinite(low), low, 0.0)

    def derivatives(params: Array) -> tuple[Array, Array]:
        eta, theta = predict(x, params[:, :k]), params[:, k]
        residual = theta[:, None] * y - eta
        # By eta, by theta, and the three negative second derivatives.
        parts = np.array([residual, -residual * y, np.ones_like(y), -y, y * y])
        z = theta[wide // x.shape[2]] * ends - eta.take(wide)
        density = np.exp(-(z**2 + np.log(2 * np.pi)) / 2 - _log_chance(*z)) * [[-1], [1]]
        bend = density * np.where(np.isfinite(z), z, 0.0)
        by_eta, by_theta = -density.sum(axis=0), (density * finite).sum(axis=0)
        parts.reshape(5, -1)[:, wide] = [
            by_eta,
            by_theta,
            by_eta**2 + bend.sum(axis=0),
            by_eta * by_theta - (bend * finite).sum(axis=0),
            by_theta**2 + (bend * finite**2).sum(axis=0),
        ]
        parts *= weight
        information = np.empty((len(x), k + 1, k + 1))
        information[:, :k, :k] = gram(x, parts[2]) + np.diag(penalty)
        information[:, :k, k] = information[:, k, :k] = cross(x, parts[3])
        information[:, k, k] = parts[4].sum(axis=1) + exact / theta**2
        slopes = cross(x, parts[0]) - penalty * params[:, :k]
        score = np.column_stack([slopes, parts[1].sum(axis=1) + exact / theta])
        score[theta <= 0] = np.nan  # makes Newton step back
        return score, information

    def reach(step: Array) -> Array:
        return np.abs(predict(x, step[:, :k])).max(axis=1) + np.abs(step[:, k])

    return maximise(derivatives, reach, start, 1e-3, limit)
