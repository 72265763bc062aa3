"""Fit the joint model to the original data: choose its features, and time its chains."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax

from mipool.data import Block, Table
from mipool.imputers.compatible.chains import Chains
from mipool.imputers.compatible.factor import Fit
from mipool.imputers.compatible.features import Cells
from mipool.imputers.compatible.joint import Specification
from mipool.imputers.compatible.selection import backward, forward, score
from mipool.imputers.compatible.shifted import Shifted
from mipool.imputers.compatible.support import spikes
from mipool.imputers.compatible.tilted import Tilted
from mipool.imputers.convergence import Convergence, pilot_chains, settle
from mipool.kernels.linalg import Array, pieces

_MOST_ROWS = 30_000
_MOST_ROUNDS = 12


def run_pilot(specification: Specification, table: Table) -> Convergence:
    """Leave the estimates in the factors and a completion in the variables, as the chains' start.

    Its random numbers are fixed, so the model is the same for every seed.
    """
    joint, rng = specification.joint, np.random.default_rng(0)
    rows = np.flatnonzero(joint.rows)
    sampled = len(rows) > _MOST_ROWS
    rows = np.sort(rng.choice(rows, _MOST_ROWS, replace=False)) if sampled else rows
    count = pilot_chains(len(rows)) if joint.variables else 1
    chains = Chains(joint, Block(table, np.tile(rows, (count, 1))), rng)
    _start_from_complete_rows(chains, table)
    _select(specification, chains)
    if any([_shift_if_better(name, specification, chains) for name in joint.variables]):  # noqa: C419
        _select(specification, chains)
    _drop_censoring(chains, if_unread=True)
    history: list[list[Array]] = []

    def advance() -> Array:
        chains.sweep()
        history.append([fit.params.mean(axis=0) for fit in chains.fits])
        return _summary(chains)

    advance()
    convergence = settle(advance) if joint.variables else Convergence(2, True)
    for factor, fit, params in zip(joint.factors, chains.fits, zip(*history)):
        factor.params, factor.shape = np.mean(params[len(params) // 3 :], 0), fit.shape.mean(0)
    if sampled:
        rows = np.flatnonzero(joint.rows)
        chains = Chains(joint, Block(table, rows[None]), rng)
        for iteration in range(min(convergence.iterations, 10) + 2):
            chains.sweep(learn=iteration > 1)
        for factor, fit in zip(joint.factors, chains.fits):
            factor.params, factor.shape = fit.params[0], fit.shape[0]
    for name, variable in joint.variables.items():
        variable.start[rows] = chains.cells.codes[name][0]
    return convergence


def _start_from_complete_rows(chains: Chains, table: Table) -> None:
    """The random values that the other rows start with would flatten every relation."""
    trusted = np.where(table.incomplete_rows(chains.joint.variables), 0.02, 1.0)
    for factor, fit in zip(chains.joint.factors, chains.fits):
        weight, fit.weight = fit.weight, fit.weight * trusted.take(chains.cells.rows)
        for _ in range(2):
            fit.root = None
            factor.learn(fit, chains.cells, None)
        fit.weight, fit.root = weight, None
    chains.sweep(learn=False)


def _select(specification: Specification, chains: Chains) -> None:
    tried: set[Any] = set()
    for _ in range(_MOST_ROUNDS):
        for _ in range(4):
            chains.sweep()
        _drop_censoring(chains)
        if not _revise(specification, chains, tried):
            break


def _drop_censoring(chains: Chains, if_unread: bool = False) -> None:
    """Censoring says nothing of a missing value if complete columns decide it, as entry may."""
    responses = chains.joint.responses
    if len(responses) > 1:
        factor, fit = responses[1].factor, chains.fits[1]
        decided = not np.ptp(factor.predictors(chains.cells, fit.params)[0]) < 25
        if decided or (if_unread and not factor.reads):
            del responses[1], chains.fits[1]


def _shift_if_better(name: str, specification: Specification, chains: Chains) -> bool:
    """Try a regression with flexible errors in place of the tilt, and keep the better by BIC."""
    variable, cells = chains.joint.variables[name], chains.cells
    tilted, at = variable.factor, chains.joint.factors.index(variable.factor)
    support, fit = tilted.bins.support, chains.fits[at]
    if tilted.bins.exact or spikes(support.counts).size:
        return False
    terms = [term for index in tilted.indexes for term in index.terms]
    shifted = Shifted(tilted.bins, terms, specification.covariates.template)
    needed = {term for term in tilted.indexes[0].terms if (0, term) not in tilted.added}
    shifted.added = {(0, term) for term in terms if term not in needed}
    rival = shifted.begin(fit.y, fit.weight, fit.context)
    for _ in range(3):
        shifted.learn(rival, cells, None)
    shifted.enrich(rival, cells)
    seen = fit.weight[0] * ~chains.block.missing(name)[0]  # the others came from the tilt
    if (
        _bic(shifted, rival, cells, seen) > _bic(tilted, fit, cells, seen) + tilted.bins.size
    ):  # for its shares
        return False
    variable.factor, chains.fits[at] = shifted, rival
    return True


def _bic(factor: Tilted | Shifted, fit: Fit, cells: Cells, weight: Array) -> float:
    """Of the bins that the first chain's values are in."""
    bins, total = factor.bins, 0.0
    chances = factor.chances(fit, factor.predictors(cells, fit.params))
    ends = np.cumsum(np.bincount(bins.of_code))
    middles = (ends + np.append(0, ends[:-1])) // 2
    for _, rows in pieces((1, bins.size, fit.y.shape[1])):
        logits = log_softmax(chances(middles[None, :, None], slice(1), rows), axis=1)[0]
        own = np.take_along_axis(logits, bins.of_code[fit.y[:1, rows]], axis=0)
        total += float(np.maximum(own[0], -20) @ weight[rows])
    return -2 * total + np.log(weight.sum()) * (fit.params.shape[1] + fit.shape[0].size)


def _revise(specification: Specification, chains: Chains, tried: set[Any]) -> bool:
    """Change the model as the data ask, and say whether they asked. No feature is added twice."""
    pairs, cells = list(zip(chains.joint.factors, chains.fits)), chains.cells
    # Draws under errors of the wrong shape would make every other part seem wrong.
    if any(factor.enrich(fit, cells) for factor, fit in pairs):
        return True
    changes = [backward(factor, fit, cells) for factor, fit in pairs]
    if not any(changes):
        scored = [score(f, fit, cells, specification.candidates(f)) for f, fit in pairs]
        changes = [
            [place for place in places if (factor, place) not in tried]
            for (factor, _), places in zip(pairs, forward(scored))
        ]
    for (factor, fit), places in zip(pairs, changes):
        if places:
            factor.revise(places, specification.covariates.template, fit, cells)
            tried |= {(factor, place) for place in places}
    return any(changes)


def _summary(chains: Chains) -> Array:
    """The outcome model's coefficients, and the mean of each variable's imputed values."""
    outcome = chains.joint.factors[0]
    means = [
        each.factor.bins.statistics[0, each.factor.bins.of_code].take(chains.cells.codes[c]).mean(1)
        for c, each in chains.joint.variables.items()
    ]
    return np.column_stack([chains.fits[0].params[:, outcome.spans[0]], *means])
