"""Stepwise selection of curves, interactions and unequal variances, by score and Wald tests.

The thresholds are about that of BIC, so small samples keep the simple model. The data sets are
completions of the same rows, and a row's score in the observed data is its mean score over them
(Louis 1982). The tests are robust: their variances come from the rows' own scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.terms import Completed, Term
from mipool.kernels.linalg import Array, inverse_root

_MOST_CELLS = 20_000_000  # a bound on memory

Place = tuple[int, Term]
"""A term, and the position of the linear predictor that it is in."""


class Scored(NamedTuple):
    """A model's (P, n) scores in its coefficients, and those in its likeliest further terms."""

    nuisance: Array
    places: list[Place]
    scores: Array
    thresholds: Array
    room: int


def _threshold(state: ModelState) -> float:
    return float(np.log(max(state.weight[0].sum(), 50)) + 1)


def score(
    model: ConditionalModel, state: ModelState, data: Completed, candidates: list[Term]
) -> Scored:
    """Score each candidate in each linear predictor, and keep a shortlist."""
    residuals = [each * state.weight for each in model.row_scores(state, data)]
    count, n = state.y.shape
    nuisance = model.coefficient_scores(state, data, residuals).astype(np.float32)
    room = int(state.weight[0].sum()) // constants.ROWS_PER_TERM - len(nuisance)
    candidates = candidates[: _MOST_CELLS // (n * (len(residuals) + count))] if room > 0 else []
    x = np.array([data.product(each) for each in candidates], np.float32).reshape(-1, count, n)
    scores: Array = np.zeros((len(residuals), len(candidates), n), np.float32)
    for total, residual in zip(scores, residuals):
        for i in range(count):
            total += x[:, i] * residual[i].astype(np.float32)
    scores = scores.reshape(-1, n)
    places = [(j, each) for j in range(len(residuals)) for each in candidates]
    statistics = _statistics(_efficient(scores, nuisance), np.vecdot(scores, scores))
    statistics[[j in model.fixed or (j > 0 and len(term) > 2) for j, term in places]] = 0
    best = np.sort(np.argsort(-statistics)[: min(constants.SHORTLIST, (statistics > 1).sum())])
    # The best of many candidates passes by chance, so this is the extended BIC with γ = 1/2
    # (Chen and Chen 2008).
    tried = np.array([len(candidates) * (len(residuals) if j else 1) for j, _ in places])
    thresholds = _threshold(state) - 1 + np.log(tried)
    thresholds /= (1 - min(len(nuisance) / max(state.weight[0].sum(), 1), 0.5)) ** 2
    return Scored(nuisance, [places[i] for i in best], scores[best], thresholds[best], room)


def _efficient(scores: Array, nuisance: Array) -> Array:
    """Efficient scores, with the nuisance scores projected out."""
    exact = nuisance.astype(float)
    basis = (inverse_root((exact @ exact.T)[None])[0][0].T @ exact).astype(np.float32)
    return scores - (scores @ basis.T) @ basis


def _statistics(scores: Array, whole: Array) -> Array:
    spread = np.vecdot(scores, scores)
    return scores.sum(axis=1) ** 2 / np.where(spread > 1e-4 * whole, spread, np.inf)


def forward(models: Sequence[Scored]) -> list[list[Place]]:
    """What each model gains. They compete, since a misfit in one also shows in the others."""
    nuisance = np.vstack([each.nuisance for each in models])
    if len(models) > 1 and constants.ROWS_PER_TERM * len(nuisance) > nuisance.shape[1]:
        return [forward([each])[0] for each in models]
    owners = np.repeat(range(len(models)), [len(each.places) for each in models])
    places = [place for each in models for place in each.places]
    scores = np.vstack([each.scores for each in models])
    whole, thresholds = np.vecdot(scores, scores), np.hstack([f.thresholds for f in models])
    found: list[list[Place]] = [[] for _ in models]
    floor = 0.0
    for _ in range(constants.MOST_AT_ONCE + len(models)):
        scores = _efficient(scores, nuisance)
        has_room = np.take([len(own) < each.room for own, each in zip(found, models)], owners)
        statistics = _statistics(scores, whole)
        statistics *= has_room & (statistics > np.maximum(thresholds, floor))
        if not statistics.any():
            break
        # Candidates come simplest first, and a near tie is no reason to prefer a later one.
        best = int(np.argmax(statistics >= statistics.max() - 1))
        found[owners[best]].append(places[best])
        # Until the model is refitted, a gross misfit makes small ones appear.
        nuisance, floor = scores[best : best + 1], max(floor, statistics[best] / 6)
    return found


def backward(model: ConditionalModel, state: ModelState, data: Completed) -> list[Place]:
    """The added terms that have become needless, by Wald tests in the completed data."""
    places = [(j, term) for j, predictor in enumerate(model.predictors) for term in predictor.terms]
    optional = np.array([place in model.added for place in places])
    if not optional.any() or state.root is None:
        return []
    to_terms = np.zeros((state.params.shape[1], len(places)))
    for j, (predictor, span) in enumerate(zip(model.predictors, model.spans)):
        to_terms[span, [at == j for at, _ in places]] = predictor.whitening
    residuals = [(each * state.weight)[0] for each in model.row_scores(state, data)]
    scores = np.vstack([x.matrix(data)[0] * own for x, own in zip(model.predictors, residuals)])
    influence = to_terms.T @ state.root[0] @ state.root[0].T @ scores
    params, cov, dropped = state.params.mean(axis=0) @ to_terms, influence @ influence.T, []
    while optional.any():
        statistics = np.where(optional, params**2 / np.maximum(np.diag(cov), 1e-300), np.inf)
        worst = int(statistics.argmin())
        if not statistics[worst] < _threshold(state):
            break
        slopes = cov[worst] / cov[worst, worst]
        params, cov = params - slopes * params[worst], cov - np.outer(slopes, cov[worst])
        optional[worst] = False
        dropped.append(places[worst])
    return dropped
