"""Multinomial, proportional-odds and ordered probit regression.

Outcomes are (R, J, n) weights on the J levels, so that a fit can be given pseudo-observations.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.glm import expit, reach
from mipool.kernels.linalg import Array, cross, gram, predict

Offset = Array | float


class Multinomial:
    """Parameters are a row of coefficients for each level after the first."""

    @staticmethod
    def start(x: Array, counts: Array) -> Array:
        return np.zeros((len(x), (counts.shape[1] - 1) * x.shape[1]))

    @staticmethod
    def _logits(x: Array, params: Array) -> Array:
        return params.reshape(len(x), -1, x.shape[1]) @ x

    @staticmethod
    def _odds(eta: Array) -> tuple[Array, Array]:
        """Each later level's odds against the first, written over `eta`; and the first's chance."""
        most = 0.4 * np.log(np.finfo(eta.dtype).max)
        odds = np.exp(eta if eta.max(initial=0) < most else np.minimum(eta, most), out=eta)
        first = odds[:, :1] + 1
        for level in range(1, odds.shape[1]):
            first[:, 0] += odds[:, level]
        return odds, np.reciprocal(first, out=first)

    @classmethod
    def probabilities(cls, x: Array, params: Array, at: Array | None = None) -> Array:
        """(R, J, n); or (1, J, cells) for the flat positions `at`."""
        eta = cls._logits(x, params)
        if at is not None:
            eta = np.array([[level.take(at) for level in eta.swapaxes(0, 1)]])
        odds, first = cls._odds(eta)
        return np.hstack([first, odds * first])

    @classmethod
    def score(cls, x: Array, counts: Array, total: Array, params: Array) -> Array:
        """The score alone, to single precision, given the (R, n) sum of `counts` over levels."""
        odds, first = cls._odds(cls._logits(x, params).astype(np.float32))
        odds *= first
        expected = odds * total[:, None]
        return (np.subtract(counts[:, 1:], expected, out=expected) @ x.mT).reshape(len(x), -1)

    @classmethod
    def derivatives(cls, x: Array, counts: Array, params: Array) -> tuple[Array, Array]:
        p = np.multiply(*cls._odds(cls._logits(x, params)))
        expected = p * counts.sum(axis=1, keepdims=True)
        levels, k = p.shape[1], x.shape[1]
        information = np.empty((len(x), levels, k, levels, k))
        for a in range(levels):
            for b in range(a + 1):
                part = gram(x, expected[:, a] * ((a == b) - p[:, b]))
                information[:, a, :, b] = information[:, b, :, a] = part
        score = (counts[:, 1:] - expected) @ x.mT
        return score.reshape(len(x), -1), information.reshape(len(x), levels * k, -1)

    @classmethod
    def scores(cls, x: Array, counts: Array, params: Array) -> Array:
        """Each row's score, (R, p, n)."""
        residual = counts - cls.probabilities(x, params) * counts.sum(axis=1, keepdims=True)
        return (residual[:, 1:, None] * x[:, None]).reshape(len(x), -1, x.shape[2])

    @staticmethod
    def reach(x: Array, step: Array) -> Array:
        return reach(x, step)


class ProportionalOdds:
    """Parameters are the slopes, then the J - 1 thresholds. The design has no constant."""

    @staticmethod
    def start(x: Array, counts: Array) -> Array:
        below = np.cumsum(counts.sum(axis=2) + 0.5, axis=1)
        thresholds = np.log(below[:, :-1] / (below[:, -1:] - below[:, :-1]))
        return np.hstack([np.zeros(x.shape[:2]), thresholds])

    @staticmethod
    def _cdf(z: Array) -> Array:
        return expit(z)

    @staticmethod
    def _density(z: Array, below: Array) -> tuple[Array, Array]:
        """The density, and the slope of its log."""
        return below * (1 - below), 1 - 2 * below

    @classmethod
    def _cumulative(cls, x: Array, params: Array, offset: Offset = 0.0) -> tuple[Array, ...]:
        k = x.shape[1]
        z = params[:, k:, None] - (predict(x, params[:, :k]) + offset)[:, None]
        below = cls._cdf(z)
        return z, below, np.diff(below, axis=1, prepend=0.0, append=1.0)

    @classmethod
    def probabilities(cls, x: Array, params: Array) -> Array:
        k = x.shape[1]  # a random draw may cross two close thresholds
        return cls._cumulative(x, np.hstack([params[:, :k], np.sort(params[:, k:])]))[2]

    @classmethod
    def _parts(cls, x: Array, counts: Array, params: Array, offset: Offset) -> tuple[Array, ...]:
        z, below, p = cls._cumulative(x, params, offset)
        p = np.maximum(p, 1e-100)
        (density, lean), ratio = cls._density(z, below), counts / p
        return lean, density, ratio / p, density * (ratio[:, :-1] - ratio[:, 1:])

    @classmethod
    def derivatives(
        cls, x: Array, counts: Array, params: Array, offset: Offset = 0.0
    ) -> tuple[Array, Array]:
        lean, density, bend, slope = cls._parts(x, counts, params, offset)
        k, cuts = x.shape[1], np.arange(lean.shape[1])
        # In the cut points the information is tridiagonal: `own`, with `shared` beside it.
        own = density**2 * (bend[:, :-1] + bend[:, 1:]) - slope * lean
        shared = -density[:, :-1] * density[:, 1:] * bend[:, 1:-1]
        information = np.zeros((len(x), params.shape[1], params.shape[1]))
        information[:, k + cuts, k + cuts] = own.sum(axis=2)
        beside = k + cuts[:-1]
        information[:, beside, beside + 1] = information[:, beside + 1, beside] = shared.sum(axis=2)
        own[:, :-1] += shared
        own[:, 1:] += shared
        information[:, :k, :k] = gram(x, own.sum(axis=1))
        information[:, :k, k:] = -x @ own.mT
        information[:, k:, :k] = information[:, :k, k:].mT
        score = np.hstack([-cross(x, slope.sum(axis=1)), slope.sum(axis=2)])
        score[(np.diff(params[:, k:]) <= 0).any(axis=1)] = np.nan  # makes Newton step back
        return score, information

    @classmethod
    def scores(cls, x: Array, counts: Array, params: Array, offset: Offset = 0.0) -> Array:
        """Each row's score, (R, p, n)."""
        slope = cls._parts(x, counts, params, offset)[3]
        return np.concatenate([-x * slope.sum(axis=1, keepdims=True), slope], axis=1)

    @staticmethod
    def reach(x: Array, step: Array) -> Array:
        k = x.shape[1]
        return np.abs(predict(x, step[:, :k])).max(axis=1) + np.abs(step[:, k:]).max(axis=1)


class OrderedProbit(ProportionalOdds):
    """The same with normal errors."""

    @staticmethod
    def start(x: Array, counts: Array) -> Array:
        return ProportionalOdds.start(x, counts) / 1.7  # the logistic's scale, near enough

    @staticmethod
    def _cdf(z: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(z)

    @staticmethod
    def _density(z: Array, below: Array) -> tuple[Array, Array]:
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), -z
