"""Choose each conditional model's form and terms, while pilot chains run on the original data."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from scipy.special import gammaln, log_softmax

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.bins import Proposal
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.location_scale import LocationScaleModel
from mipool.imputers.compatible.models.parametric import CountModel
from mipool.imputers.compatible.response import Outcome, Survival
from mipool.imputers.compatible.sampler import GibbsSampler
from mipool.imputers.compatible.selection import backward, forward, score
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.compatible.support import point_masses
from mipool.imputers.compatible.terms import Completed, Term
from mipool.kernels.linalg import Array, pieces

BinnedModel = DensityRatioModel | LocationScaleModel


def choose_models(specification: Specification, sampler: GibbsSampler) -> None:
    """Change the sampler's joint model in place.

    1. Make one round of selection, so that the density-ratio models are a fair rival.
    2. Keep that or a negative binomial for a count outcome; and that or a location-scale model
       for each numeric covariate.
    3. Repeat rounds of selection until nothing changes. A round gives errors a mixture, or else
       adds a random slope, or else drops terms, or else adds terms.
    """
    for _ in range(2):
        sampler.iterate()
    _select(specification, sampler, rounds=1)
    _try_density_ratio(specification, sampler)
    for name in sampler.joint.covariates:
        _try_location_scale(name, specification, sampler)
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
        decided = (
            not np.ptp(model.eta(sampler.data, state.params)[0]) < constants.DECISIVE_LOG_HAZARD
        )
        if decided or (if_unread and not model.reads):
            del responses[1], sampler.states[1]


def _try_location_scale(name: str, specification: Specification, sampler: GibbsSampler) -> None:
    """Fit one beside the density-ratio model, and keep the better by BIC."""
    covariate, data = sampler.joint.covariates[name], sampler.data
    density_ratio, at = covariate.model, sampler.joint.models.index(covariate.model)
    support, state = density_ratio.bins.support, sampler.states[at]
    if (
        isinstance(density_ratio, LocationScaleModel)
        or density_ratio.bins.exact
        or point_masses(support.counts).size
    ):
        return
    needed = [
        term for term in density_ratio.predictors[0].terms if (0, term) not in density_ratio.added
    ]
    location_scale = LocationScaleModel(density_ratio.bins, needed, specification.reference)
    rival, tried = location_scale.start_state(state.y, state.weight, state.context), set[Any]()
    candidates = specification.candidates(density_ratio)
    if sampler.clusters and density_ratio.random:
        sampler.clusters.multilevel.give_effects(location_scale)
        sampler.clusters.start_effects(location_scale, rival, data, sampler.rng)
        for _ in range(6):
            location_scale.update(rival, data, None)
    for _ in range(4):
        for _ in range(2):
            location_scale.update(rival, data, None)
        if not _change(specification, [(location_scale, rival)], data, tried, candidates):
            break
    location_scale.choose_shape(rival, data)
    seen = state.weight[0] * ~sampler.block.missing(name)[0]  # the rest favour their maker
    if _bic(location_scale, rival, data, seen) < _bic(density_ratio, state, data, seen):
        covariate.model, sampler.states[at] = location_scale, rival


def _try_density_ratio(specification: Specification, sampler: GibbsSampler) -> None:
    """Fit one beside an overdispersed count's negative binomial, and keep the likelier.

    Real counts often have a longer tail. A negative binomial would then put a very large one down
    to its covariates, and impute them too high.
    """
    responses, data, state = sampler.joint.responses, sampler.data, sampler.states[0]
    if not responses or not isinstance(count := responses[0].model, CountModel) or count.random:
        return
    weight, eta = state.weight[0], count.eta(data, state.params)[0]
    if np.average((state.y - np.exp(eta))[0] ** 2 - 2 * np.exp(eta[0]), weights=weight) < 0:
        return  # under twice the Poisson's variance
    response = copy(responses[0])
    assert isinstance(response, Outcome)
    response.kind = "observed"
    response.specify([t for t in count.predictors[0].terms if t], [], specification.reference)
    model, rival = response.model, response.start_state(sampler.block, state.weight)
    assert isinstance(model, DensityRatioModel)
    for _ in range(3):
        rival.root = None
        model.update(rival, data, None)
    log_pmf = count.log_density(state.y, eta, state.shape)[0] - gammaln(state.y[0] + 1)
    # A bin's probability is shared by the whole numbers that are nearest to its values.
    values = model.bins.support.values
    edges = np.concatenate([values[:1] - 0.5, (values[1:] + values[:-1]) / 2, values[-1:] + 0.5])
    widths = np.bincount(model.bins.of_code, np.diff(edges))[model.bins.of_code[rival.y[0]]]
    if (_log_bin_probabilities(model, rival, data) - np.log(widths) - log_pmf) @ weight > 0:
        responses[0], sampler.states[0] = response, rival


def _bic(model: BinnedModel, state: ModelState, data: Completed, weight: Array) -> float:
    deviance = -2 * _log_bin_probabilities(model, state, data) @ weight
    size = state.params.shape[1] + state.shape[0].size
    free_counts = model.bins.size if isinstance(model, DensityRatioModel) else 0
    return deviance + np.log(weight.sum()) * size + constants.BASELINE_PENALTY * free_counts


def _log_bin_probabilities(model: BinnedModel, state: ModelState, data: Completed) -> Array:
    """The (n,) log probability of the bin that each row is in, in the first chain."""
    bins, eta = model.bins, model.eta(data, state.params)
    log_probabilities = model.log_probabilities(state, eta, Proposal(bins))
    ends = np.cumsum(np.bincount(bins.of_code))
    middles, found = (ends + np.append(0, ends[:-1])) // 2, []
    for _, rows in pieces((1, bins.size, state.y.shape[1])):
        logits = log_softmax(log_probabilities(middles[None, :, None], slice(1), rows), axis=1)[0]
        found.append(np.take_along_axis(logits, bins.of_code[state.y[:1, rows]], axis=0)[0])
    return np.maximum(np.concatenate(found), -20)  # so that one outlier does not decide


def _add_slope(sampler: GibbsSampler) -> bool:
    """Let one more of the outcome's slopes vary between clusters, if the data ask."""
    clusters, model, state = sampler.clusters, sampler.joint.models[0], sampler.states[0]
    if clusters is None or not sampler.joint.responses:
        return False
    slope = clusters.multilevel.wanted_slope(model, state, sampler.data)
    if slope is None:
        return False
    clusters.keep(model, sampler.data, state.params.mean(axis=0))
    assert model.random is not None
    model.random = model.random.with_slope(slope)
    clusters.start_effects(model, state, sampler.data, sampler.rng)
    return True
