"""Generalised estimating equations, with statsmodels' moment estimates of the correlation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.clusters import Clusters
from mipool.kernels.glm import Likelihood, reach
from mipool.kernels.linalg import Array, cross, predict
from mipool.kernels.newton import Maximum, maximise


class Independent:
    """A working correlation, for the `live` rows of (R, n) data sets."""

    def __init__(self, labels: Array, live: Array, time: Array | None = None) -> None:
        self.clusters, self.live = Clusters(labels), live
        self.sizes = self.clusters.sum(1.0 * live)

    def decorrelate(self, x: Array, residual: Array) -> Array:
        """The inverse correlation times an (R, k, n) design, or NaN if it is no correlation.

        It is estimated from the Pearson residuals. They and the design are 0 in other rows.
        """
        return x


class Exchangeable(Independent):
    def decorrelate(self, x: Array, residual: Array) -> Array:
        clusters, sizes, k = self.clusters, self.sizes, x.shape[1]
        squares, pairs = np.vecdot(residual, residual), np.vecdot(sizes, sizes - 1) / 2
        products = ((clusters.sum(residual) ** 2).sum(axis=1) - squares) / 2
        rho = (products / (pairs - k) * (sizes.sum(axis=1) - k) / squares)[:, None]
        largest = 1 + rho * (sizes - 1)
        valid = (pairs[:, None] > k) & (rho < 1) & (largest > 0).all(axis=1, keepdims=True)
        rho, out = np.where(valid, rho, np.nan), np.empty_like(x)
        for j in range(k):
            shared = clusters.spread(clusters.sum(x[:, j]) * rho / largest)
            out[:, j] = (x[:, j] - shared * self.live) / (1 - rho)
        return out


class Autoregressive(Independent):
    """Of order 1, with a cluster's rows equally spaced, in their order or that of `time`."""

    def __init__(self, labels: Array, live: Array, time: Array | None = None) -> None:
        super().__init__(labels, live)
        keys = np.where(live, self.clusters.flat, -1).ravel()
        order = (
            np.argsort(keys, kind="stable") if time is None else np.lexsort((time.ravel(), keys))
        )
        linked = (keys[order[1:]] == keys[order[:-1]]) & (keys[order[1:]] >= 0)
        self.before, self.after = order[:-1][linked], order[1:][linked]
        self.neighbours = self._beside(np.ones(live.shape))

    def _beside(self, values: Array) -> Array:
        """The sum of each row's neighbours."""
        flat, out = values.ravel(), np.zeros(values.size)
        out[self.before] = flat[self.after]
        out[self.after] += flat[self.before]
        return out.reshape(values.shape)

    def decorrelate(self, x: Array, residual: Array) -> Array:
        clusters, sizes = self.clusters, self.sizes
        lagged = clusters.sum(residual * self._beside(residual)) / 2 / np.maximum(sizes - 1, 1)
        squares = clusters.sum(residual**2) / np.maximum(sizes, 1) * (sizes > 1)
        rho = (lagged.sum(axis=1) / squares.sum(axis=1))[:, None]
        rho, out = np.where(np.abs(rho) < 1, rho, np.nan), np.empty_like(x)
        own = 1 + rho**2 * (self.neighbours - 1)
        for j in range(x.shape[1]):
            out[:, j] = (own * x[:, j] - rho * self._beside(x[:, j])) / (1 - rho**2)
        return out


class Solution(NamedTuple):
    """The fit, the sum of squares of the clusters' scores, and that of the Pearson residuals."""

    fit: Maximum
    meat: Array
    squares: Array


def solve_gee(
    likelihood: Likelihood,
    x: Array,
    y: Array,
    weight: Array,
    working: Independent,
    start: Array,
    offset: Array | float,
    tolerance: float,
    unit: Array | float,
) -> Solution:
    """Fisher scoring, in which `likelihood` gives the expected information. See `fit_glm`."""

    def pearson(params: Array) -> tuple[Array, Array, Array]:
        slope, precision = likelihood(predict(x, params) + offset, y)
        root = np.sqrt(weight * precision)
        scaled, residual = x * root[:, None], np.where(weight > 0, weight * slope / root, 0.0)
        return scaled, working.decorrelate(scaled, residual), residual

    def derivatives(params: Array) -> tuple[Array, Array]:
        scaled, decorrelated, residual = pearson(params)
        return cross(decorrelated, residual), decorrelated @ scaled.mT

    fit = maximise(derivatives, lambda step: reach(x, step) / unit, start, tolerance, 60)
    _, decorrelated, residual = pearson(fit.params)
    scores = working.clusters.sum(decorrelated * residual[:, None])
    return Solution(fit, scores.mT @ scores, np.vecdot(residual, residual))
