"""Fit the joint model to the original data: choose its features, and its number of iterations."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np
from scipy.special import fdtri

from mipool.data import Block, Table
from mipool.errors import listing
from mipool.imputers.compatible.chains import Chains
from mipool.imputers.compatible.outcomes import Continuous
from mipool.imputers.compatible.revision import revise
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.convergence import Convergence, pilot_chains, settle
from mipool.kernels.linalg import Array

_MOST_ROWS = 30_000
_LEAST_IN_CLUSTER = 20
_NEARLY_EXACT = 0.1
"""A residual, in the outcome's standard deviations, below which gaps between donors can matter."""


def fit_pilot(
    specify: Callable[[Collection[str]], Specification], table: Table
) -> tuple[Specification, Convergence]:
    """Fit the model that `specify` makes, given the columns that need heavy tails.

    A cell that stays at the end of a tail would go further if it could, and bends the fit instead.
    """
    convergence, stuck, coarse = _run(specification := specify(()), table)
    if stuck:
        convergence, stuck, coarse = _run(specification := specify(stuck), table)
    if stuck:
        table.notes.warn(
            f"An outcome calls for a value of {listing(stuck)} far beyond any observed one. Such "
            "a row can bias the estimates by more than their intervals show. Check the most "
            "extreme outcomes for errors, or analyse skewed columns on a log scale."
        )
    if coarse:
        table.notes.warn(
            "The outcome is almost an exact function of the covariates, and their observed values "
            "are too far apart to impute from. The intervals may be many times too wide. "
            "Analyse the complete rows, or use imputer='normal' if the formula is linear."
        )
    return specification, convergence


def _run(specification: Specification, table: Table) -> tuple[Convergence, list[str], bool]:
    """Leave the estimates in the factors and a completion in the variables, as the chains' start.

    Its random numbers are fixed, so the model is the same for every seed. Also names the variables
    that have a cell at the end of a tail in most chains, and says whether donors are too coarse.
    """
    joint, rng = specification.joint, np.random.default_rng(0)
    rows = np.flatnonzero(joint.rows)
    sampled = len(rows) > _MOST_ROWS
    rows = _sample(rows, specification, table, rng) if sampled else rows
    count = pilot_chains(len(rows)) if joint.iterates else 1
    chains = Chains(joint, Block(table, np.tile(rows, (count, 1))), rng)
    _start_from_complete_rows(chains, table)
    revise(specification, chains)
    history: list[list[Array]] = []

    def advance() -> Array:
        chains.sweep()
        history.append([fit.params.mean(axis=0) for fit in chains.fits])
        return _summary(chains)

    advance()
    convergence = settle(advance) if joint.iterates else Convergence(2, True)
    for factor, fit, params in zip(joint.factors, chains.fits, zip(*history)):
        factor.params, factor.shape = np.mean(params[len(params) // 3 :], 0), fit.shape.mean(0)
    _keep_effects(chains)
    coarse = _donors_are_too_coarse(chains, table)
    stuck = [
        name
        for name, variable in joint.variables.items()
        if variable.factor.bins.support.farthest[chains.cells.codes[name]].mean(0).max() > 0.5
    ]
    if sampled:
        rows = np.flatnonzero(joint.rows)
        chains = Chains(joint, Block(table, rows[None]), rng)
        for iteration in range(min(convergence.iterations, 10) + 2):
            chains.sweep(learn=iteration > 1)
        for factor, fit in zip(joint.factors, chains.fits):
            factor.params, factor.shape = fit.params[0], fit.shape[0]
        _keep_effects(chains)
    for name, variable in joint.variables.items():
        variable.start[rows] = chains.cells.codes[name][0]
    return convergence, stuck, coarse


def _donors_are_too_coarse(chains: Chains, table: Table) -> bool:
    """Whether the complete rows alone fit almost exactly, and the imputed ones far less well."""
    factor, fit = chains.joint.factors[0], chains.fits[0]
    if not isinstance(factor, Continuous):
        return False
    x, y = factor.indexes[0].matrix(chains.cells)[0].T.astype(float), factor.response(fit)[0]
    imputed = table.incomplete_rows(chains.joint.variables)[chains.cells.rows[0]]
    complete, imputed = (rows & (fit.weight[0] > 0) for rows in (~imputed, imputed))
    coefficients, _, rank, _ = np.linalg.lstsq(x[complete], y[complete])
    spare = complete.sum() - rank
    if not imputed.any() or rank < x.shape[1] or spare < rank:
        return False
    squares = (y - x @ coefficients) ** 2
    variance, chance = squares[complete].sum() / spare, fdtri(imputed.sum(), spare, 0.999)
    return bool(variance < min(_NEARLY_EXACT**2, squares[imputed].mean() / max(4, chance)))


def _sample(
    rows: Array, specification: Specification, table: Table, rng: np.random.Generator
) -> Array:
    """Some of the rows. Small clusters are kept whole."""
    hierarchy = specification.hierarchy
    if hierarchy is None or hierarchy.size * _LEAST_IN_CLUSTER < _MOST_ROWS:
        return np.sort(rng.choice(rows, _MOST_ROWS, replace=False))
    order = rng.permutation(hierarchy.size)[Block.of(table).codes(hierarchy.cluster)[0, rows]]
    return np.sort(rows[np.argsort(order, kind="stable")[:_MOST_ROWS]])


def _keep_effects(chains: Chains) -> None:
    if chains.nesting:
        for factor in chains.joint.factors:
            chains.nesting.keep(factor, chains.cells, factor.params)


def _start_from_complete_rows(chains: Chains, table: Table) -> None:
    """Fit mainly to complete rows at first: the others' random values flatten every slope."""
    trusted = np.where(table.incomplete_rows(chains.joint.variables), 0.02, 1.0)
    for factor, fit in zip(chains.joint.factors, chains.fits):
        weight, fit.weight = fit.weight, fit.weight * trusted.take(chains.cells.rows)
        for _ in range(6 if factor.random else 2):
            fit.root = None
            factor.learn(fit, chains.cells, None)
        fit.weight, fit.root = weight, None
    chains.sweep(learn=False)


def _summary(chains: Chains) -> Array:
    """The outcome model's coefficients, and the mean of each variable's imputed values."""
    outcome = chains.joint.factors[0]
    means = [
        each.factor.bins.statistics[0, each.factor.bins.of_code].take(chains.cells.codes[c]).mean(1)
        for c, each in chains.joint.variables.items()
    ]
    if outcome.random:
        means += list(np.sqrt(np.einsum("raa->ar", chains.cells.effects[outcome].cov)))
    return np.column_stack([chains.fits[0].params[:, outcome.spans[0]], *means])
