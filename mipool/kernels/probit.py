"""The multivariate probit model: ordered levels at each visit, cut from a latent normal vector.

The latent variances are 1. Each visit has its own thresholds, of which one, the same at every
visit, is 0. Parameters are the coefficients, the logs of the distances between thresholds, and
for each group those of `correlation_roots`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.boxes import OPEN, Box, box
from mipool.kernels.linalg import Array, inverse_root
from mipool.kernels.shrinkage import PRIOR_SD, weak_precision

CORRELATIONS = {"us": "us", "ar1": "ar1", "ar1h": "ar1", "cs": "cs", "csh": "cs"}
"""The covariances that are available, and what each comes to when all variances are 1."""

_POINTS = (32, 256, 1024)
_SIMULATION_ERROR = 0.2  # in standard errors
_WORKSPACE = 40_000
_NUDGE = 1e-5


class Fit(NamedTuple):
    """The posterior mode, a root of its covariance, and each subject's (n, p) influence on it."""

    params: Array
    root: Array
    influence: Array


def correlation_roots(theta: Array, name: str, visits: int) -> Array:
    """Lower Cholesky factors (..., V, V). Every value of theta gives a valid one."""
    theta, each = np.clip(theta, -7, 7), np.arange(visits)
    if name == "us":  # each visit's slopes on the earlier ones, in residual standard deviations
        slopes, roots = np.zeros((2, *theta.shape[:-1], visits, visits))
        slopes[(..., *np.tril_indices(visits, -1))] = theta
        slopes[..., each[1:], each[:-1]] = np.sinh(slopes[..., each[1:], each[:-1]])
        for v in each:
            row = (slopes[..., v, None, :] @ roots)[..., 0, :] + (each == v)
            roots[..., v, :] = row / np.linalg.norm(row, axis=-1, keepdims=True)
        return roots
    r, lag = np.tanh(theta), np.abs(each[:, None] - each)
    if name == "cs":  # from -1 / (V - 1) to 1
        r, lag = 2 * r / (visits + (2 - visits) * r), np.sign(lag)
    return np.linalg.cholesky(r[..., None] ** lag)


class Probit:
    """For a whitened design x (n, V, k), and codes (n, V) from 0 to `levels - 1`, or -1 if unseen.

    Weak priors keep every parameter finite: `weak_precision` on the coefficients, half an
    observation between each pair of thresholds, an arcsine law on each correlation with the
    visit before, and a standard normal on the slopes on earlier ones.
    """

    def __init__(self, x: Array, codes: Array, levels: int, group: Array, structure: str) -> None:
        self.x, self.codes, self.group, self.seen = x, codes, group, codes >= 0
        self.visits, self.groups = codes.shape[1], int(group.max()) + 1
        self.structure = CORRELATIONS[structure] if self.visits > 1 else "us"
        counts = (codes[..., None] == np.arange(levels)).sum(axis=0) + 0.5
        self._below = np.cumsum(counts, axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True)
        anchor = np.abs(self._below.mean(axis=0) - 0.5).argmin()
        distances = np.tri(levels - 1, levels - 2, -1)
        self._spacing = np.pad(distances - distances[anchor], ((1, 1), (0, 0)))
        self._anchor, self._precision = anchor, weak_precision(x[self.seen].T)
        later, earlier = np.tril_indices(self.visits, -1)
        self._adjacent = np.tile(
            later == earlier + 1 if self.structure == "us" else True, self.groups
        )
        self._splits = np.cumsum([x.shape[2], self.visits * (levels - 2)])

    def _parts(self, params: Array) -> tuple[Array, Array, Array]:
        beta, logs, theta = np.split(params, self._splits, axis=-1)
        stack = params.shape[:-1]
        gaps = np.exp(np.minimum(logs, 4)).reshape(*stack, self.visits, self._spacing.shape[1])
        return beta, gaps, theta.reshape(*stack, self.groups, theta.shape[-1] // self.groups)

    def natural(self, params: Array) -> tuple[Array, Array, Array]:
        """Coefficients, the levels' edges (..., V, levels + 1), and roots (..., G, V, V)."""
        beta, gaps, theta = self._parts(params)
        edges = gaps @ self._spacing.T
        edges[..., 0], edges[..., -1] = -OPEN, OPEN
        return beta, edges, correlation_roots(theta, self.structure, self.visits)

    def likelihood(self, params: Array, uniforms: Array) -> tuple[float, Array]:
        """The simulated log likelihood, and each subject's (n, p) score."""
        (beta, edges, roots), (_, gaps, theta) = self.natural(params), self._parts(params)
        mean, visit, n = self.x @ beta, np.arange(self.visits), len(self.x)
        below = np.where(self.seen, self.codes, 0)
        above = np.where(self.seen, self.codes + 1, -1)
        lower, upper, root = (
            edges[visit, below] - mean,
            edges[visit, above] - mean,
            roots[self.group],
        )
        size = max(_WORKSPACE // uniforms[:, 0].size, 1)
        pieces = (slice(first, first + size) for first in range(0, n, size))
        parts = [box(lower[rows], upper[rows], root[rows], uniforms[:, rows]) for rows in pieces]
        found = Box(*map(np.concatenate, zip(*parts)))
        by_beta = -np.einsum("nv,nvk->nk", found.lower + found.upper, self.x)
        by_gap = found.lower[..., None] * self._spacing[below]
        by_gap += found.upper[..., None] * self._spacing[above]
        nudges = np.array([1, -1])[:, None, None, None] * _NUDGE * np.eye(theta.shape[1])
        up, down = correlation_roots(theta[:, None] + nudges, self.structure, self.visits)
        by_theta = [
            np.tensordot(found.root, slope, ([1, 2], [1, 2])) * (self.group == g)[:, None]
            for g, slope in enumerate((up - down) / (2 * _NUDGE))
        ]
        scores = np.hstack([by_beta, (by_gap * gaps).reshape(n, -1), *by_theta])
        return float(found.log_probability.sum()), scores

    def _prior(self, params: Array) -> tuple[float, Array]:
        beta, gaps, theta = (part.ravel() for part in self._parts(params))
        pull, wide = self._precision @ beta, (gaps / PRIOR_SD) ** 2
        strain = np.where(self._adjacent, np.logaddexp(theta, -theta), theta**2 / 2)
        value = (np.sum(np.log(gaps) - wide) - beta @ pull) / 2 - strain.sum()
        tension = np.where(self._adjacent, np.tanh(theta), theta)
        return value, np.concatenate([-pull, 0.5 - wide, -tension])

    def _start(self) -> Array:
        from scipy.special import ndtri

        cuts = ndtri(self._below)
        mean = np.broadcast_to(-cuts[:, self._anchor], self.seen.shape)[self.seen]
        beta = mean @ self.x[self.seen] / len(mean)
        return np.concatenate([beta, np.log(np.diff(cuts)).ravel(), 0.7 * self._adjacent])

    def fit(self) -> Fit | None:
        """Maximise the posterior, with more points until the simulation's error is small.

        Strong correlations over many visits need the most. None if that fails.
        """
        params, (n, visits) = self._start(), self.codes.shape
        for count in _POINTS:
            with np.errstate(all="ignore"):
                params, root = self._maximise(params, _points(n, visits, count))
                scores = self.likelihood(params, _points(n, visits, 2 * count))[1]
            if root is not None:
                error = (scores.sum(axis=0) + self._prior(params)[1]) @ root
                if np.sqrt(np.mean(error**2)) < _SIMULATION_ERROR:
                    return Fit(params, root, scores @ root @ root.T)
        return None

    def _maximise(self, start: Array, uniforms: Array) -> tuple[Array, Array | None]:
        """The mode, and a root of its covariance unless the curvature is not that of a maximum."""
        from scipy.optimize import minimize

        few = uniforms[..., : max(uniforms.shape[2] // 4, 16)]
        scores = self.likelihood(start, few)[1]
        # In these units, a step of 1 is about a standard error.
        units = inverse_root((scores.T @ scores + np.eye(len(start)))[None])[0][0]

        def loss(step: Array, points: Array) -> tuple[float, Array]:
            params = start + units @ step
            (value, scores), (prior, slope) = self.likelihood(params, points), self._prior(params)
            return -value - prior, -(scores.sum(axis=0) + slope) @ units

        step = minimize(loss, 0 * start, (uniforms,), "BFGS", True, options={"gtol": 3e-3}).x
        nudged = step + _NUDGE * np.eye(len(start) + 1, len(start), -1)
        slopes = np.array([loss(each, few)[1] for each in nudged])
        curvature = (slopes[1:] - slopes[0]) / _NUDGE
        root, rank = inverse_root((curvature + curvature.T)[None] / 2)
        return start + units @ step, units @ root[0] if rank[0] == len(start) else None


def _points(n: int, visits: int, count: int) -> Array:
    """Sobol points, shifted for each subject. They are fixed, so the fit is not random."""
    from scipy.stats import qmc

    points = qmc.Sobol(visits, scramble=False).random(count if visits > 1 else 1)
    shifted = (points.T[:, None] + np.random.default_rng(count).random((visits, n, 1))) % 1
    return np.clip(1 - np.abs(2 * shifted - 1), 1e-9, 1 - 1e-9)
