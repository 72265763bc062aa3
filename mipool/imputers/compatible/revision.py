"""Revise the joint model in the light of its chains on the original data."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax

from mipool.imputers.compatible.chains import Chains
from mipool.imputers.compatible.factor import Factor, Fit
from mipool.imputers.compatible.features import Cells, Feature
from mipool.imputers.compatible.response import Survival
from mipool.imputers.compatible.selection import backward, forward, score
from mipool.imputers.compatible.shifted import Shifted
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.compatible.support import spikes
from mipool.imputers.compatible.tilted import Tilted
from mipool.kernels.linalg import Array, pieces

_MOST_ROUNDS = 12
_DECISIVE = 25
"""A range of log hazards so wide that the covariates decide the time."""


def revise(specification: Specification, chains: Chains) -> None:
    """Choose each variable's kind of regression, and every factor's features."""
    _select(specification, chains, rounds=1)
    for name in chains.joint.variables:
        _shift_if_better(name, specification, chains)
    _select(specification, chains)
    _drop_censoring(chains, if_unread=True)


def _select(specification: Specification, chains: Chains, rounds: int = _MOST_ROUNDS) -> None:
    tried: set[Any] = set()
    for _ in range(rounds):
        for _ in range(4):
            chains.sweep()
        _drop_censoring(chains)
        pairs = list(zip(chains.joint.factors, chains.fits))
        if not (_add_slope(chains) or _change(specification, pairs, chains.cells, tried)):
            break


def _change(
    specification: Specification,
    pairs: list[tuple[Factor, Fit]],
    cells: Cells,
    tried: set[Any],
    candidates: list[Feature] | None = None,
) -> bool:
    """Change factors as the data ask, and say whether they asked. No feature is added twice."""
    # Draws under errors of the wrong shape would make every other part seem wrong.
    if candidates is None and any(factor.enrich(fit, cells) for factor, fit in pairs):
        return True
    changes = [backward(factor, fit, cells) for factor, fit in pairs]
    if not any(changes):
        scored = []
        for factor, fit in pairs:
            offered = specification.candidates(factor) if candidates is None else candidates
            scored.append(score(factor, fit, cells, offered))
        changes = [
            [place for place in places if (factor, place) not in tried]
            for (factor, _), places in zip(pairs, forward(scored))
        ]
    for (factor, fit), places in zip(pairs, changes):
        if places:
            factor.revise(places, specification.template, fit, cells)
            tried |= {(factor, place) for place in places}
    return any(changes)


def _drop_censoring(chains: Chains, if_unread: bool = False) -> None:
    """Drop the model for censoring where it says nothing about the missing values.

    That is so if complete columns decide it, as a date of entry may. With `if_unread`, it is also
    dropped if no incomplete covariate predicts it.
    """
    responses = chains.joint.responses
    if len(responses) > 1 and isinstance(responses[1], Survival):
        factor, fit = responses[1].factor, chains.fits[1]
        decided = not np.ptp(factor.predictors(chains.cells, fit.params)[0]) < _DECISIVE
        if decided or (if_unread and not factor.reads):
            del responses[1], chains.fits[1]


def _shift_if_better(name: str, specification: Specification, chains: Chains) -> None:
    """Try a regression with flexible errors in place of the tilt, and keep the better by BIC."""
    variable, cells = chains.joint.variables[name], chains.cells
    tilted, at = variable.factor, chains.joint.factors.index(variable.factor)
    support, fit = tilted.bins.support, chains.fits[at]
    if tilted.bins.exact or spikes(support.counts).size:
        return
    needed = [term for term in tilted.indexes[0].terms if (0, term) not in tilted.added]
    shifted = Shifted(tilted.bins, needed, specification.template)
    rival, tried = shifted.begin(fit.y, fit.weight, fit.context), set[Any]()
    candidates = specification.candidates(tilted)
    if chains.nesting and tilted.random:
        chains.nesting.hierarchy.give_effects(shifted)
        chains.nesting.begin(shifted, rival, cells, chains.rng)
        for _ in range(6):
            shifted.learn(rival, cells, None)
    for _ in range(4):
        for _ in range(2):
            shifted.learn(rival, cells, None)
        if not _change(specification, [(shifted, rival)], cells, tried, candidates):
            break
    shifted.enrich(rival, cells)
    seen = fit.weight[0] * ~chains.block.missing(name)[0]  # the others came from the tilt
    shares = 1.5 * tilted.bins.size  # the tilt has one for each bin
    if _bic(shifted, rival, cells, seen) < _bic(tilted, fit, cells, seen) + shares:
        variable.factor, chains.fits[at] = shifted, rival


def _bic(factor: Tilted | Shifted, fit: Fit, cells: Cells, weight: Array) -> float:
    """The BIC of a factor, as a model for the bins that the first chain's values are in."""
    bins, total = factor.bins, 0.0
    chances = factor.chances(fit, factor.predictors(cells, fit.params))
    ends = np.cumsum(np.bincount(bins.of_code))
    middles = (ends + np.append(0, ends[:-1])) // 2
    for _, rows in pieces((1, bins.size, fit.y.shape[1])):
        logits = log_softmax(chances(middles[None, :, None], slice(1), rows), axis=1)[0]
        own = np.take_along_axis(logits, bins.of_code[fit.y[:1, rows]], axis=0)
        total += float(np.maximum(own[0], -20) @ weight[rows])
    return -2 * total + np.log(weight.sum()) * (fit.params.shape[1] + fit.shape[0].size)


def _add_slope(chains: Chains) -> bool:
    """Let one more of the outcome's slopes vary between clusters, if the data ask."""
    nesting, factor, fit = chains.nesting, chains.joint.factors[0], chains.fits[0]
    if nesting is None or not (slope := nesting.hierarchy.wanted_slope(factor, fit, chains.cells)):
        return False
    nesting.keep(factor, chains.cells, fit.params.mean(axis=0))
    assert factor.random is not None
    factor.random = factor.random.with_slope(slope)
    nesting.begin(factor, fit, chains.cells, chains.rng)
    return True
