"""Which rows the joint model describes, and what part each column has in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mipool.data import DerivedVariable, Design, Roles, Scope, Table, find_derived, inspect
from mipool.imputers.clusters import is_constant_within, one_row_each
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.columns.targets import Scale, Target
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.response import Response, read_responses
from mipool.imputers.compatible.working_columns import working_columns
from mipool.imputers.defaults import default_targets
from mipool.kernels.linalg import Array


@dataclass(frozen=True)
class Inputs:
    """The rows and columns of the joint model.

    Attributes
    ----------
    design
        The right-hand side of the analysis.
    rows, has_outcome
        Masks of the rows that are modelled, and of those whose outcome is observed.
    names
        The covariates, other than derived variables.
    targets
        The incomplete ones among them. A set of dummies is one target.
    derived, unmodelled
        The columns that follow from others; and those of them that are only auxiliary.
    working_columns
        The working column for each of the formula's factors that has one.
    discrete
        The columns of numbers that stand for levels.
    selectors
        The incomplete columns that decide which rows are analysed.
    cluster_level
        For each column that is constant within clusters, a mask of one row in each.
    """

    table: Table
    design: Design
    rows: Array
    has_outcome: Array
    names: list[str]
    targets: dict[str, Target]
    derived: dict[str, DerivedVariable]
    unmodelled: set[str]
    working_columns: dict[str, str]
    discrete: frozenset[str]
    selectors: list[str]
    cluster_level: dict[str, Array]

    def has_levels(self, name: str) -> bool:
        """Whether a column is modelled by an indicator for each of its values."""
        column = self.table[name]
        numbered = name in self.discrete and len(column.support) <= MAX_IMPUTED_LEVELS
        return bool(column.labels) or numbered or column.is_binary


def read_inputs(
    table: Table, roles: Roles, scope: Scope, auxiliary: Sequence[str], cluster: str | None
) -> tuple[Inputs, list[Response]]:
    """Sort the columns of the analysis, and the auxiliary ones, into covariates and responses."""
    assert roles.design is not None
    used = list(dict.fromkeys([*(roles.columns or ()), *auxiliary]))
    selectors = [name for name in roles.selectors if name in used]
    rows = _modelled_rows(table, roles.design.rows, used, selectors)
    responses = read_responses(roles, table, scope, rows) if roles.suits_compatible else []
    outcome = responses[0].names if responses else ()
    made = working_columns(roles.design, table, scope, rows)
    names = [name for name in used if name not in outcome]
    names = made.among(roles.design, names, {*auxiliary, *roles.per_row.values()})
    for name in auxiliary:
        inspect(table[name], table.notes, name in roles.discrete)
    derived = _find_derived(table, names, roles)
    unmodelled = {name for name in derived if name in auxiliary} - {*(roles.columns or ())}
    targets = _choose_targets(table, names, roles, scope, derived, unmodelled)
    cluster_level = {
        name: one_row_each(table, name, cluster, rows)
        for name in (*names, *outcome)
        if cluster and is_constant_within(table, name, cluster)
    }
    inputs = Inputs(
        table=table,
        design=roles.design,
        rows=rows,
        has_outcome=~table.incomplete_rows(outcome),
        names=[name for name in names if name not in derived],
        targets={target.name: target for target in targets},
        derived=derived,
        unmodelled=unmodelled,
        working_columns=made.columns,
        discrete=roles.discrete | made.discrete,
        selectors=selectors,
        cluster_level=cluster_level,
    )
    return inputs, responses


def _modelled_rows(table: Table, subset: Array, used: list[str], selectors: list[str]) -> Array:
    """The analysis describes its subset alone, so other rows are left out where they can be.

    They cannot if imputation decides who is in it, or if a column is hardly observed within it.
    """
    inside = [(subset & ~table[name].missing).sum() for name in table.incomplete(used)]
    return np.ones(table.n, bool) if selectors or min(inside) < constants.LEAST_OBSERVED else subset


def _find_derived(table: Table, names: list[str], roles: Roles) -> dict[str, DerivedVariable]:
    """A column that a term computes with must be drawn, and a complete one is used as it is."""
    assert roles.design is not None
    analysed, codes = roles.columns or (), roles.design.factors.values()
    taken = {name for code in codes if not code.plain for name in code.columns}
    taken |= {name for name in analysed if not table[name].n_missing}
    return find_derived(table, names, roles, lambda each: each.column.name not in taken)


def _choose_targets(
    table: Table,
    names: list[str],
    roles: Roles,
    scope: Scope,
    derived: dict[str, DerivedVariable],
    unmodelled: set[str],
) -> list[Target]:
    """The incomplete covariates that are drawn.

    Levels are drawn first. Once a number has adapted to a wrong level, a chain is slow to leave it.
    """
    assert roles.design is not None
    incomplete, codes = table.incomplete(names), roles.design.factors.values()
    plain = {*roles.outcome, *(c for d in derived.keys() - unmodelled for c in derived[d].columns)}
    plain |= {name for code in codes if len(code.columns) > 1 for name in code.columns}
    drawn = [name for name in incomplete if name not in derived]
    targets = [
        Target(table[name])
        if isinstance(target, Scale) and len(target.column.support) <= constants.FEW_VALUES
        else target
        for name, target in default_targets(table, drawn, roles, scope, False, plain).items()
    ]
    targets.sort(key=lambda target: len(target.column.support))
    if not roles.suits_compatible:  # those that are missing together are then drawn in sequence
        patterns = [table[target.name].missing.tobytes() for target in targets]
        targets = [targets[j] for j in np.argsort([*map(patterns.index, patterns)], kind="stable")]
    return targets
