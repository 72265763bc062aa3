"""Random effects for the clusters, in the linear predictors of any model.

Each iteration draws the effects, then the coefficients, and then the effects' covariance. Plain
Gibbs sampling mixes slowly here, so the coefficients' step is collapsed: the effects are integrated
out to second order. The covariance is drawn by interweaving its centred and non-centred
parameterisations (Yu and Meng 2011).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.terms import Completed, Pick, Term
from mipool.kernels.clusters import Clusters, precision_root
from mipool.kernels.linalg import Array, cross, inverse_root, solve

_FIRST_VARIANCE = 0.3
_LEAST_VARIANCE = 1e-6

_LOST = 36.0
"""A squared distance from the mode at which a value is no draw from the posterior."""


@dataclass
class RandomTerms:
    """Which terms vary between clusters, each with the position of its linear predictor.

    `cov` is their covariance in the original data, and `start` each cluster's effects there.
    """

    terms: list[tuple[int, Term]]
    cov: Array
    start: Array

    @classmethod
    def of(cls, terms: list[tuple[int, Term]], clusters: int) -> RandomTerms:
        variances = [_FIRST_VARIANCE / (3 if term else 1) for _, term in terms]
        return cls(terms, np.diag(variances), np.zeros((clusters, len(terms))))

    def with_slope(self, term: Term) -> RandomTerms:
        """With one more effect in the first linear predictor."""
        wider = self.of([*self.terms, (0, term)], len(self.start))
        wider.cov[:-1, :-1], wider.start[:, :-1] = self.cov, self.start
        return wider


class RandomEffects:
    """One model's effects in each data set of a block.

    Attributes
    ----------
    share
        (R, G): how many times each cluster counts.
    values, mode
        (R, G, q): the latest draws, and the most likely values given all else.
    """

    def __init__(
        self, random: RandomTerms, clusters: Clusters, codes: Array, share: Array, rng: Any
    ) -> None:
        self.terms, self.clusters, self.share, self.rng = random.terms, clusters, share, rng
        self.values = self.mode = random.start[codes]
        self.cov = np.repeat(random.cov[None], len(codes), axis=0)
        self._per_copy = 1 / clusters.spread(np.where(share > 0, share, 1.0))
        self._response: tuple[Array, Array] | None = None

    @property
    def precision(self) -> Array:
        return np.linalg.inv(self.cov)

    def at(self, params: Array) -> Array:
        """The effects that go with other coefficients."""
        if self._response is None:
            return self.values
        slopes, anchor = self._response
        change = cross(slopes.reshape(len(params), -1, params.shape[1]), params - anchor)
        return self.values - change.reshape(self.values.shape)

    def move(self, change: Array) -> None:
        self.values, self.mode = self.values + change, self.mode + change

    def follow(self, params: Array) -> None:
        """Take the effects to these coefficients."""
        self.move(self.at(params) - self.values)
        if self._response is not None:
            self._response = self._response[0], params

    def release(self) -> None:
        """Stop moving with the coefficients, whose meaning is about to change."""
        self._response = None

    def added(self, eta: list[Array], data: Completed, values: Array) -> list[Array]:
        """The linear predictors with (R, G, q) effects."""
        eta = list(eta)
        for a, (j, term) in enumerate(self.terms):
            effect = self.clusters.spread(values[..., a])
            eta[j] = eta[j] + (effect * data.product(term) if term else effect)
        return eta

    def rows(self, j: int, pick: Pick) -> list[tuple[Term, Array]]:
        """One linear predictor's effects, in the rows that `pick` takes."""
        places = pick(self.clusters.flat)
        return [
            (term, self.values[..., a].take(places))
            for a, (at, term) in enumerate(self.terms)
            if at == j
        ]

    def within(self, state: Any) -> Array:
        """Each row's weight in one copy of its cluster."""
        return state.weight * self._per_copy

    def _weighted(self, state: Any, data: Completed) -> list[tuple[int, Array]]:
        weight = self.within(state)
        return [(j, weight * data.product(term) if term else weight) for j, term in self.terms]

    def score(self, state: Any, data: Completed, first: list[Array]) -> Array:
        """Each cluster's (R, G, q) score in its effects, from its rows' in the predictors."""
        sums = [self.clusters.sum(z * first[j]) for j, z in self._weighted(state, data)]
        return np.stack(sums, axis=-1)

    def information(self, state: Any, data: Completed, second: dict[Any, Array]) -> Array:
        """Each cluster's (R, G, q, q) information in its effects."""
        found = np.zeros((*self.values.shape, len(self.terms)))
        for a, (j, z) in enumerate(self._weighted(state, data)):
            for b, (other, term) in enumerate(self.terms[: a + 1]):
                rows = z * second[min(j, other), max(j, other)] * data.product(term)
                found[..., a, b] = found[..., b, a] = self.clusters.sum(rows)
        return found

    def _shared(self, model: Any, state: Any, data: Completed, second: dict[Any, Array]) -> Array:
        """The (R, G, q, P) information that the effects share with the coefficients."""
        found = np.zeros((*self.values.shape, state.params.shape[1]))
        for a, (j, z) in enumerate(self._weighted(state, data)):
            for other, (predictor, span) in enumerate(zip(model.predictors, model.spans)):
                if (pair := (min(j, other), max(j, other))) in second:
                    rows = predictor.matrix(data) * (z * second[pair])[:, None]
                    found[:, :, a, span] = self.clusters.sum(rows)
        return found

    def _over_clusters(self, left: Array, right: Array) -> Array:
        """The sum of left'right, for (R, G, q, ...) arrays."""
        left = left * self.share[..., None, None]
        return left.reshape(len(left), -1, left.shape[-1]).mT @ right.reshape(
            len(right), -1, right.shape[-1]
        )

    def draw(self, model: Any, state: Any, data: Completed, updating: bool) -> None:
        """A Metropolis step, proposed from the normal curve at each cluster's mode."""
        self.follow(state.drawn)
        fixed, precision = model.fixed_eta(data, state.drawn), self.precision
        first, second = model.row_derivatives(state, self.added(fixed, data, self.mode), True)
        self.curvatures, self.own = second, self.information(state, data, second)
        total = self.own + precision[:, None]
        root = precision_root(total)
        step = _times(root, _times(root.mT, self.score(state, data, first) - self.mode @ precision))
        if not model.is_quadratic:
            step /= np.sqrt(np.maximum(_square(step, precision), 1))[..., None]
        self.mode = self.mode + step
        noise = self.rng.standard_normal(step.shape)
        width = 1 if model.is_quadratic else 1 + 0.15 / len(self.terms)
        proposed = self.mode + width * _times(root, noise)
        if not model.is_quadratic or state.shape.size:
            old, away = self.values, self.values - self.mode
            distance = np.vecdot(away, _times(total, away)) / width**2
            rows = model.log_likelihood_ratio(
                state, data, *(self.added(fixed, data, u) for u in (old, proposed))
            )
            gain = self.clusters.sum(np.where(state.weight > 0, rows, 0) * self.within(state))
            gain += (_square(old, precision) - _square(proposed, precision)) / 2
            gain += (np.vecdot(noise, noise) - distance) / 2
            taken = (gain > -self.rng.standard_exponential(gain.shape)) | (distance > _LOST)
            proposed = np.where(taken[..., None], proposed, old)
        self.values = proposed
        if updating:
            slopes = root @ (root.mT @ self._shared(model, state, data, second))
            self._response = slopes, state.drawn

    def collapse_score(
        self, state: Any, data: Completed, params: Array, first: list[Array]
    ) -> Array:
        """What the coefficients' score gains when the effects move with them."""
        assert self._response is not None
        score = self.score(state, data, first) - self.at(params) @ self.precision
        return -self._over_clusters(self._response[0], score[..., None])[..., 0]

    def collapse_information(self, model: Any, state: Any, data: Completed, second: Any) -> Array:
        """What the coefficients' information gains when the effects move with them."""
        assert self._response is not None
        slopes, shared = self._response[0], self._shared(model, state, data, second)
        total = self.information(state, data, second) + self.precision[:, None]
        half = self._over_clusters(slopes, total @ slopes / 2 - shared)
        return half + half.mT

    def update(self, model: Any, state: Any, data: Completed, posterior: bool) -> None:
        """Update the covariance: from the effects, and then by regressing on them."""
        self.follow(state.drawn)
        q, size = len(self.terms), self.share.sum(axis=1)
        squares = (self.values * self.share[..., None]).mT @ self.values
        squares += _LEAST_VARIANCE * size[:, None, None] * np.eye(q)
        df = np.maximum(size - 1, q + 2)
        self.cov = (
            _inverse_wishart(squares, df, self.rng) if posterior else squares / df[:, None, None]
        )
        first = model.row_derivatives(state, model.eta(data, state.drawn), False)[0]
        self._rescale(self.score(state, data, first), posterior)

    def _rescale(self, score: Array, posterior: bool) -> None:
        """Hold the standardised effects, and take a Newton step in the matrix that scales them."""
        count, _, q = self.values.shape
        scale = np.linalg.cholesky(self.cov)
        plain, centre = (each @ np.linalg.inv(scale).mT for each in (self.values, self.mode))
        weighted = plain * self.share[..., None]
        pairs = (weighted[..., None] * plain[..., None, :]).reshape(count, -1, q * q)
        information = (self.own.reshape(pairs.shape).mT @ pairs).reshape(count, q, q, q, q)
        information = information.swapaxes(2, 3).reshape(count, q * q, -1)
        root = inverse_root(information + np.eye(q * q) / constants.RANDOM_EFFECT_PRIOR_SD**2)[0]
        step = solve(
            root,
            (score.mT @ weighted - scale / constants.RANDOM_EFFECT_PRIOR_SD**2).reshape(count, -1),
        )
        step += posterior * cross(root, self.rng.standard_normal(step.shape))
        step = np.nan_to_num(step).reshape(scale.shape)
        reach = np.maximum(np.linalg.norm(scale, axis=2, keepdims=True), 0.5)
        scale += step / np.maximum(np.linalg.norm(step, axis=2, keepdims=True) / reach, 1)
        # A mode that is left behind takes steps of one SD, so it may never catch up.
        self.values, self.mode = plain @ scale.mT, centre @ scale.mT
        self.cov = scale @ scale.mT + _LEAST_VARIANCE * np.eye(q)

    def resume(self, other: RandomEffects, which: Array, params: Array) -> None:
        """Carry on from the data sets at `which` of other chains, at their coefficients."""
        other.follow(params)
        self.values, self.mode, self.cov = other.values[which], other.mode[which], other.cov[which]


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("rgab,rgb->rga", matrices, vectors)


def _square(values: Array, precision: Array) -> Array:
    return np.einsum("rga,rga->rg", values @ precision, values)


def _inverse_wishart(squares: Array, df: Array, rng: np.random.Generator) -> Array:
    """Draw from an inverse Wishart distribution, by Bartlett's decomposition."""
    q = squares.shape[1]
    lower = np.tril(rng.standard_normal(squares.shape), -1)
    lower[:, range(q), range(q)] = np.sqrt(rng.chisquare(df[:, None] - np.arange(q)))
    root = np.linalg.cholesky(squares) @ np.linalg.inv(lower).mT
    return root @ root.mT
