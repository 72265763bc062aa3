"""Which rows the joint model describes, and which columns it draws."""

from __future__ import annotations

import numpy as np

from mipool.data import Roles, Scope, Table
from mipool.imputers.columns.dummies import dummy_groups
from mipool.imputers.columns.targets import Scale, Target
from mipool.imputers.compatible.ties import Tie, find_ties
from mipool.imputers.defaults import default_targets
from mipool.kernels.linalg import Array

_LEAST_OBSERVED = 10
_FEW_VALUES = 13  # a term with fewer, such as a band, is imputed through the number behind it


def modelled_rows(table: Table, subset: Array, used: list[str], selectors: list[str]) -> Array:
    """The analysis describes its subset alone, so other rows are left out where they can be.

    They cannot if imputation decides who is in it, or if a column is hardly observed within it.
    """
    inside = [(subset & ~table[name].missing).sum() for name in table.incomplete(used)]
    return np.ones(table.n, bool) if selectors or min(inside) < _LEAST_OBSERVED else subset


def choose_targets(
    table: Table, names: list[str], roles: Roles, scope: Scope
) -> tuple[list[Target], dict[str, Tie]]:
    """The incomplete covariates that are drawn, and those that follow from them.

    Levels are drawn first. Once a number has adapted to a wrong level, a chain is slow to leave it.
    """
    assert roles.design is not None
    incomplete, codes = table.incomplete(names), roles.design.factors.values()
    taken = {name for group in dummy_groups(table, incomplete) for name in group}
    taken |= {name for code in codes if not code.plain for name in code.columns}
    ties = find_ties(table, names, [name for name in incomplete if name not in taken])
    plain = {*roles.outcome, *(name for tie in ties.values() for name in tie.columns)}
    plain |= {name for code in codes if len(code.columns) > 1 for name in code.columns}
    drawn = [name for name in incomplete if name not in ties]
    targets = [
        Target(table[name])
        if isinstance(target, Scale) and len(target.column.support) < _FEW_VALUES
        else target
        for name, target in default_targets(table, drawn, roles, scope, False, plain).items()
    ]
    return sorted(targets, key=lambda target: len(target.column.support)), ties
