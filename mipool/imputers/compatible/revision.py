"""Revise the joint model in the light of its chains on the original data."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.bins import Proposal
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.location_scale import LocationScaleModel
from mipool.imputers.compatible.response import Survival
from mipool.imputers.compatible.sampler import GibbsSampler
from mipool.imputers.compatible.selection import backward, forward, score
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.compatible.support import point_masses
from mipool.imputers.compatible.terms import Completed, Term
from mipool.kernels.linalg import Array, pieces

_DECISIVE = 25
"""A range of log hazards so wide that the covariates decide the time."""


def revise(specification: Specification, sampler: GibbsSampler) -> None:
    """Choose each covariate's kind of regression, and every model's terms."""
    for _ in range(2):
        sampler.iterate()
    _select(specification, sampler, rounds=1)
    for name in sampler.joint.covariates:
        _shift_if_better(name, specification, sampler)
    _select(specification, sampler)
    _drop_censoring(sampler, if_unread=True)


def _select(
    specification: Specification, sampler: GibbsSampler, rounds: int = constants.MOST_ROUNDS
) -> None:
    tried: set[Any] = set()
    for _ in range(rounds):
        for _ in range(2):
            sampler.iterate()
        _drop_censoring(sampler)
        pairs = list(zip(sampler.joint.models, sampler.states))
        if not (_add_slope(sampler) or _change(specification, pairs, sampler.data, tried)):
            break


def _change(
    specification: Specification,
    pairs: list[tuple[ConditionalModel, ModelState]],
    data: Completed,
    tried: set[Any],
    candidates: list[Term] | None = None,
) -> bool:
    """Change models as the data ask, and say whether they asked. No term is added twice."""
    # Draws under errors of the wrong shape would make every other part seem wrong.
    if candidates is None and sum(model.choose_shape(state, data) for model, state in pairs):
        return True
    changes = [backward(model, state, data) for model, state in pairs]
    if not any(changes):
        scored = []
        for model, state in pairs:
            offered = specification.candidates(model) if candidates is None else candidates
            scored.append(score(model, state, data, offered))
        changes = [
            [place for place in places if (model, place) not in tried]
            for (model, _), places in zip(pairs, forward(scored))
        ]
    for (model, state), places in zip(pairs, changes):
        if places:
            model.toggle(places, specification.reference, state, data)
            tried |= {(model, place) for place in places}
    return any(changes)


def _drop_censoring(sampler: GibbsSampler, if_unread: bool = False) -> None:
    """Drop the model for censoring where it says nothing about the missing values.

    That is so if complete columns decide it, as a date of entry may. With `if_unread`, it is also
    dropped if no incomplete covariate predicts it.
    """
    responses = sampler.joint.responses
    if len(responses) > 1 and isinstance(responses[1], Survival):
        model, state = responses[1].model, sampler.states[1]
        decided = not np.ptp(model.eta(sampler.data, state.params)[0]) < _DECISIVE
        if decided or (if_unread and not model.reads):
            del responses[1], sampler.states[1]


def _shift_if_better(name: str, specification: Specification, sampler: GibbsSampler) -> None:
    """Try a regression with flexible errors in place of the tilt, and keep the better by BIC."""
    covariate, data = sampler.joint.covariates[name], sampler.data
    tilted, at = covariate.model, sampler.joint.models.index(covariate.model)
    support, state = tilted.bins.support, sampler.states[at]
    if (
        isinstance(tilted, LocationScaleModel)
        or tilted.bins.exact
        or point_masses(support.counts).size
    ):
        return
    needed = [term for term in tilted.predictors[0].terms if (0, term) not in tilted.added]
    shifted = LocationScaleModel(tilted.bins, needed, specification.reference)
    rival, tried = shifted.start_state(state.y, state.weight, state.context), set[Any]()
    candidates = specification.candidates(tilted)
    if sampler.clusters and tilted.random:
        sampler.clusters.multilevel.give_effects(shifted)
        sampler.clusters.start_effects(shifted, rival, data, sampler.rng)
        for _ in range(6):
            shifted.update(rival, data, None)
    for _ in range(4):
        for _ in range(2):
            shifted.update(rival, data, None)
        if not _change(specification, [(shifted, rival)], data, tried, candidates):
            break
    shifted.choose_shape(rival, data)
    seen = state.weight[0] * ~sampler.block.missing(name)[0]  # the others came from the tilt
    shares = 1.5 * tilted.bins.size  # the tilt has one for each bin
    if _bic(shifted, rival, data, seen) < _bic(tilted, state, data, seen) + shares:
        covariate.model, sampler.states[at] = shifted, rival


def _bic(
    model: DensityRatioModel | LocationScaleModel, state: ModelState, data: Completed, weight: Array
) -> float:
    """The BIC of a model, as a model for the bins that the first chain's values are in."""
    bins, total = model.bins, 0.0
    log_probabilities = model.log_probabilities(
        state, model.eta(data, state.params), Proposal(bins)
    )
    ends = np.cumsum(np.bincount(bins.of_code))
    middles = (ends + np.append(0, ends[:-1])) // 2
    for _, rows in pieces((1, bins.size, state.y.shape[1])):
        logits = log_softmax(log_probabilities(middles[None, :, None], slice(1), rows), axis=1)[0]
        own = np.take_along_axis(logits, bins.of_code[state.y[:1, rows]], axis=0)
        total += float(np.maximum(own[0], -20) @ weight[rows])
    return -2 * total + np.log(weight.sum()) * (state.params.shape[1] + state.shape[0].size)


def _add_slope(sampler: GibbsSampler) -> bool:
    """Let one more of the outcome's slopes vary between clusters, if the data ask."""
    clusters, model, state = sampler.clusters, sampler.joint.models[0], sampler.states[0]
    if (
        clusters is None
        or not sampler.joint.responses
        or not (slope := clusters.multilevel.wanted_slope(model, state, sampler.data))
    ):
        return False
    clusters.keep(model, sampler.data, state.params.mean(axis=0))
    assert model.random is not None
    model.random = model.random.with_slope(slope)
    clusters.start_effects(model, state, sampler.data, sampler.rng)
    return True
