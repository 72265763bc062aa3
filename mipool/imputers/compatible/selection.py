"""Let the data add curves, interactions and unequal variances to the factors, and take them away.

The thresholds are about that of BIC, so small samples keep the simple model. The data sets are
completions of the same rows, and a row's score in the observed data is its mean score over them
(Louis 1982). The tests are robust: their variances come from the rows' own scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mipool.imputers.compatible.factor import Factor, Fit
from mipool.imputers.compatible.features import Cells, Feature
from mipool.kernels.linalg import Array, inverse_root

_MOST_AT_ONCE = 4
_SHORTLIST = 24
_MOST_CELLS = 20_000_000
_ROWS_PER_COEFFICIENT = 12

Place = tuple[int, Feature]
"""A feature, and the position of the linear predictor that it is in."""


class Scored(NamedTuple):
    """A factor's (P, n) scores in its coefficients, and those in its likeliest further features."""

    known: Array
    places: list[Place]
    scores: Array
    thresholds: Array
    room: int


def _threshold(fit: Fit) -> float:
    return float(np.log(max(fit.weight[0].sum(), 50)) + 1)


def _row_scores(factor: Factor, fit: Fit, cells: Cells) -> tuple[list[Array], Array]:
    """The (R, n) scores in each linear predictor, and the (R, P, n) ones in the coefficients."""
    residuals = [each * fit.weight for each in factor.residuals(fit, cells)]
    parts = [index.matrix(cells) * each[:, None] for index, each in zip(factor.indexes, residuals)]
    return residuals, np.hstack(parts)


def score(factor: Factor, fit: Fit, cells: Cells, candidates: list[Feature]) -> Scored:
    """Score each candidate in each linear predictor, and keep a shortlist."""
    residuals, known = _row_scores(factor, fit, cells)
    count, n = fit.y.shape
    known = known.mean(axis=0).astype(np.float32)
    room = int(fit.weight[0].sum()) // _ROWS_PER_COEFFICIENT - len(known)
    candidates = candidates[: _MOST_CELLS // (n * (len(residuals) + count))] if room > 0 else []
    x = np.array([cells.product(each) for each in candidates], np.float32).reshape(-1, count, n)
    scores: Array = np.zeros((len(residuals), len(candidates), n), np.float32)
    for total, residual in zip(scores, residuals):
        for i in range(count):
            total += x[:, i] * residual[i].astype(np.float32)
    scores = scores.reshape(-1, n)
    places = [(j, each) for j in range(len(residuals)) for each in candidates]
    statistics = _statistics(_beyond(scores, known), np.vecdot(scores, scores))
    statistics[[j in factor.fixed or (j > 0 and len(term) > 2) for j, term in places]] = 0
    best = np.sort(np.argsort(-statistics)[: min(_SHORTLIST, (statistics > 1).sum())])
    # The best of many candidates passes by chance (Foster and George 1994), so more are harder.
    tried = np.array([len(candidates) * (len(residuals) if j else 1) for j, _ in places])
    thresholds = np.maximum(_threshold(fit), 2 * np.log(tried))
    thresholds /= (1 - min(len(known) / max(fit.weight[0].sum(), 1), 0.5)) ** 2
    return Scored(known, [places[i] for i in best], scores[best], thresholds[best], room)


def _beyond(scores: Array, known: Array) -> Array:
    """What is left of the scores once the known parameters have adapted."""
    exact = known.astype(float)
    basis = (inverse_root((exact @ exact.T)[None])[0][0].T @ exact).astype(np.float32)
    return scores - (scores @ basis.T) @ basis


def _statistics(scores: Array, whole: Array) -> Array:
    spread = np.vecdot(scores, scores)
    return scores.sum(axis=1) ** 2 / np.where(spread > 1e-4 * whole, spread, np.inf)


def forward(factors: Sequence[Scored]) -> list[list[Place]]:
    """What each factor gains. They compete, since a misfit in one also shows in the others."""
    known = np.vstack([each.known for each in factors])
    if len(factors) > 1 and _ROWS_PER_COEFFICIENT * len(known) > known.shape[1]:
        return [forward([each])[0] for each in factors]
    owners = np.repeat(range(len(factors)), [len(each.places) for each in factors])
    places = [place for each in factors for place in each.places]
    scores = np.vstack([each.scores for each in factors])
    whole, thresholds = np.vecdot(scores, scores), np.hstack([f.thresholds for f in factors])
    found: list[list[Place]] = [[] for _ in factors]
    floor = 0.0
    for _ in range(_MOST_AT_ONCE + len(factors)):
        scores = _beyond(scores, known)
        has_room = np.take([len(own) < each.room for own, each in zip(found, factors)], owners)
        statistics = _statistics(scores, whole)
        statistics *= has_room & (statistics > np.maximum(thresholds, floor))
        if not statistics.any():
            break
        # Candidates come simplest first, and a near tie is no reason to prefer a later one.
        best = int(np.argmax(statistics >= statistics.max() - 1))
        found[owners[best]].append(places[best])
        # Until the model is refitted, a gross misfit makes small ones appear.
        known, floor = scores[best : best + 1], max(floor, statistics[best] / 6)
    return found


def backward(factor: Factor, fit: Fit, cells: Cells) -> list[Place]:
    """The added features that have become needless, by Wald tests in the completed data."""
    places = [(j, term) for j, index in enumerate(factor.indexes) for term in index.terms]
    optional = np.array([place in factor.added for place in places])
    if not optional.any() or fit.root is None:
        return []
    to_terms = np.zeros((fit.params.shape[1], len(places)))
    for j, (index, span) in enumerate(zip(factor.indexes, factor.spans)):
        to_terms[span, [at == j for at, _ in places]] = index.basis
    influence = to_terms.T @ fit.root[0] @ fit.root[0].T @ _row_scores(factor, fit, cells)[1][0]
    params, cov, dropped = fit.params.mean(axis=0) @ to_terms, influence @ influence.T, []
    while optional.any():
        statistics = np.where(optional, params**2 / np.maximum(np.diag(cov), 1e-300), np.inf)
        worst = int(statistics.argmin())
        if not statistics[worst] < _threshold(fit):
            break
        slopes = cov[worst] / cov[worst, worst]
        params, cov = params - slopes * params[worst], cov - np.outer(slopes, cov[worst])
        optional[worst] = False
        dropped.append(places[worst])
    return dropped
