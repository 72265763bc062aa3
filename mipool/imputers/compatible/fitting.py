"""Fit the imputer to the original data. Its random numbers are fixed, so no seed changes it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from mipool.data import Block, Table
from mipool.errors import listing
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.joint_model import JointModel
from mipool.imputers.compatible.model_choice import choose_models
from mipool.imputers.compatible.models.parametric import LinearModel
from mipool.imputers.compatible.sampler import GibbsSampler
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.compatible.targeting import Targeting, fit_targeting
from mipool.imputers.convergence import Convergence, pilot_chains, settle
from mipool.kernels.linalg import Array

Specify = Callable[[Collection[str], Mapping[str, float]], Specification]
"""From the columns that need heavy tails, and the steps of those that need a grid."""


@dataclass(frozen=True)
class FittedImputer:
    """All that is learned from the original data. Drawing imputations does not change it."""

    joint: JointModel
    convergence: Convergence
    targeting: Targeting | None


def fit_imputer(specify: Specify, table: Table) -> FittedImputer:
    """Choose the models, and estimate what is wrong with them.

    1. Specify the simplest joint model that contains the analysis.
    2. If a regression in it fits almost exactly, put its covariates on a fine grid.
    3. Run pilot chains, in which terms are selected, until convergence.
    4. If imputations pile up at a tail's limit, extend that tail and repeat step 3.
    5. Estimate the bias that remains in the analysis, for targeting.
    """
    rng, specification = np.random.default_rng(0), specify((), {})
    residual_sd, steps = specification.grid_steps()
    if residual_sd and residual_sd < constants.EXACT:
        table.notes.warn(
            "The outcome is an exact function of the covariates, to five digits or more. Imputed "
            "values may be less precise, and the intervals wider than the complete rows' own. "
            "Check that the outcome was not computed from them, or use complete_cases()."
        )

    def pilot(heavy: Collection[str]) -> tuple[Specification, Convergence, list[str]]:
        chosen = specify(heavy, steps) if heavy or steps else specification
        chosen.joint.residual_sd = residual_sd
        return chosen, *_run_pilot(chosen, table, rng)

    specification, convergence, at_limit = pilot(())
    if at_limit:
        specification, convergence, at_limit = pilot(at_limit)
    if at_limit:
        table.notes.warn(
            f"An outcome calls for a value of {listing(at_limit)} far beyond any observed one. "
            "Such a row can bias the estimates by more than their intervals show. Check the most "
            "extreme outcomes for errors, or analyse skewed columns on a log scale."
        )
    joint = specification.joint
    return FittedImputer(joint, convergence, fit_targeting(joint, table, rng))


def _run_pilot(
    specification: Specification, table: Table, rng: np.random.Generator
) -> tuple[Convergence, list[str]]:
    """Leave estimates in the models, and a completion in the covariates, as every chain's start.

    Also names the covariates that have a cell at the end of a tail in most chains.
    """
    joint = specification.joint
    every = np.flatnonzero(joint.rows)
    rows = every if len(every) <= constants.MOST_PILOT_ROWS else _sample(every, joint, table, rng)
    count = pilot_chains(len(rows)) if joint.iterates else 1
    sampler = GibbsSampler(joint, Block(table, np.tile(rows, (count, 1))), rng)
    _start_from_complete_rows(sampler, table)
    choose_models(specification, sampler)
    history: list[list[Array]] = []

    def advance() -> Array:
        sampler.iterate()
        history.append([state.params.mean(axis=0) for state in sampler.states])
        return np.column_stack([values for _, values in _monitored(sampler)])

    advance()
    columns = [name for name, _ in _monitored(sampler)]
    convergence = settle(advance, columns) if joint.iterates else Convergence(2, True)
    _keep(sampler, [np.mean(params[len(params) // 3 :], axis=0) for params in zip(*history)])
    at_limit = [
        name
        for name, each in joint.covariates.items()
        if each.model.bins.support.farthest[sampler.data.codes[name]].mean(axis=0).max() > 0.5
    ]
    if len(rows) < len(every):
        sampler = GibbsSampler(joint, Block(table, every[None]), rng)
        sampler.start()
        for iteration in range(min(convergence.iterations, 10) + 1):
            sampler.iterate(update=iteration > 0)
        _keep(sampler, [state.params[0] for state in sampler.states])
    return convergence, at_limit


def _keep(sampler: GibbsSampler, estimates: list[Array]) -> None:
    for model, state, params in zip(sampler.joint.models, sampler.states, estimates):
        model.params, model.shape = params, state.shape.mean(axis=0)
        if sampler.clusters:
            sampler.clusters.keep(model, sampler.data, params)
    for name, covariate in sampler.joint.covariates.items():
        covariate.start[sampler.block.rows[0]] = sampler.data.codes[name][0]


def _sample(rows: Array, joint: JointModel, table: Table, rng: np.random.Generator) -> Array:
    """Some of the rows. Clusters are kept whole, unless that would leave 20 rows in each."""
    multilevel, size = joint.multilevel, constants.MOST_PILOT_ROWS
    if multilevel is None or 20 * multilevel.size < size:
        return np.sort(rng.choice(rows, size, replace=False))
    order = rng.permutation(multilevel.size)[Block.of(table).codes(multilevel.cluster)[0, rows]]
    return np.sort(rows[np.argsort(order, kind="stable")[:size]])


def _start_from_complete_rows(sampler: GibbsSampler, table: Table) -> None:
    """Fit mainly to complete rows at first: the others' random values flatten every slope."""
    joint = sampler.joint
    on_grid = any(each.model.bins.support.is_grid for each in joint.covariates.values())
    trusted = np.where(table.incomplete_rows(joint.covariates), 0.02, 1.0)
    for model, state in zip(joint.models, sampler.states):
        weight, state.weight = state.weight, state.weight * trusted.take(sampler.data.rows)
        steps = 6 if model.random else 2
        if isinstance(model, LinearModel) and on_grid:
            # Newton's method lowers a log variance by at most 1 a step.
            state.weight, steps = np.where(state.weight < weight, 0.0, weight), 30
        for _ in range(steps):
            state.root = None
            model.update(state, sampler.data, None)
        state.weight, state.root = weight, None
    sampler.start()


def _monitored(sampler: GibbsSampler) -> list[tuple[str, Array]]:
    """The (R,) quantities that must converge, each with the column that it is about.

    They are the outcome's coefficients and random effects' SDs, and the covariates' means. Under
    an almost exact fit the means are left out: the data then fix only their combination.
    """
    joint, data, found = sampler.joint, sampler.data, []
    for response, state in zip(joint.responses[:1], sampler.states):
        # A robust model's constant is not identified apart from its errors' location.
        first = int(isinstance(response.model, LinearModel) and response.model.robust)
        own = list(state.params[:, response.model.spans[0]].T[first:])
        if response.model.random:
            own += list(np.sqrt(np.einsum("raa->ar", data.effects[response.model].cov)))
        found += [(response.names[0], values) for values in own or state.params.T]
    for name, covariate in () if joint.residual_sd else joint.covariates.items():
        bins = covariate.model.bins
        location = bins.statistics[0].take(bins.of_code.take(data.codes[name]))
        found.append((name, location.mean(axis=1)))
    return found
