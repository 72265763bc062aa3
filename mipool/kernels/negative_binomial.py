"""Negative binomial regression, in the coefficients and the log of the dispersion α."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mipool.kernels.glm import fit_glm, poisson, poisson_start, reach
from mipool.kernels.linalg import Array, cross, gram, predict
from mipool.kernels.newton import ROUGH, Maximum, maximise


@dataclass
class NegativeBinomialLikelihood:
    """The variance is μ + αμ², or if `linear` μ + αμ. The last parameter is log α."""

    x: Array
    y: Array
    weight: Array
    offset: Array | float
    linear: bool

    def start(self) -> Array:
        """The Poisson fit, and the dispersion that its residuals show."""
        x, y, weight, offset = self.x, self.y, self.weight, self.offset
        first = poisson_start(x, y, weight, offset)
        slopes = fit_glm(poisson, x, y, weight, first, offset, ROUGH).params
        with np.errstate(all="ignore"):
            mean = np.exp(predict(x, slopes) + offset)
            unit = np.vecdot(weight, np.ones_like(mean) if self.linear else mean)
            alpha = np.vecdot(weight, (y - mean) ** 2 / mean - 1) / unit
        return np.column_stack([slopes, np.log(np.clip(alpha, 0.01, 100))])

    def _slopes(self, params: Array) -> tuple[Array, ...]:
        """Each row's two first derivatives, and its three negative second ones."""
        from scipy.special import digamma, zeta

        y, eta, spread = self.y, predict(self.x, params[:, :-1]) + self.offset, params[:, -1:]
        # Both forms are linear in s, the log of the size, and t, the log of mean / size.
        size = np.exp(eta - spread if self.linear else -spread)
        odds = np.exp(eta) / size
        chance = odds / (1 + odds)
        s = size * (digamma(y + size) - digamma(size) - np.log1p(odds))
        t = y - (y + size) * chance
        ss = size**2 * (zeta(2, size) - zeta(2, y + size)) - s
        st, tt = size * chance, (y + size) * chance * (1 - chance)
        mean = (s, ss, st - ss) if self.linear else (t, tt, tt - st)
        return tuple(self.weight * each for each in (mean[0], t - s, *mean[1:], ss - 2 * st + tt))

    def scores(self, params: Array) -> Array:
        """Each row's weighted score, (R, k + 1, n)."""
        mean, spread, *_ = self._slopes(params)
        return np.concatenate([self.x * mean[:, None], spread[:, None]], axis=1)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """The score and information."""
        mean, spread, own, mixed, curvature = self._slopes(params)
        information = np.empty((*params.shape, params.shape[1]))
        information[:, :-1, :-1] = gram(self.x, own)
        information[:, -1, :-1] = information[:, :-1, -1] = cross(self.x, mixed)
        information[:, -1, -1] = curvature.sum(axis=1)
        convex = np.linalg.eigvalsh(np.nan_to_num(information))[:, 0] <= 0
        if convex.any():  # far from the maximum, where the scores' own spread shows the way
            scores = self.scores(params)[convex]
            information[convex] = gram(scores, 1 / np.where(self.weight, self.weight, 1)[convex])
        return np.column_stack([cross(self.x, mean), spread.sum(axis=1)]), information

    def fit(self, start: Array) -> Maximum:
        """Maximum likelihood on a whitened design. Without overdispersion it does not converge."""
        return maximise(
            self.derivatives,
            lambda step: reach(self.x, step[:, :-1]) + np.abs(step[:, -1]),
            start,
            shorten=lambda step, params: step / np.maximum(np.abs(step[:, -1:]), 1),
        )
