"""Find what the observed values say nothing about, so that an imputer would make it up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mipool.data import Roles, Table
from mipool.errors import DataError, listing

_FAR_SHARE, _FAR_ROWS = 0.05, 20
"""How many rows may lie beyond those with an outcome, as some do by chance."""


def check_overlap(table: Table, roles: Roles, predictors: Mapping[str, set[str]]) -> None:
    """Refuse columns that are never observed with the `predictors` that impute them."""
    pairs = {
        tuple(sorted((name, other)))
        for name, others in predictors.items()
        for other in table.incomplete(others)
        if np.isnan(table[name].values + table[other].values).all()
    }
    analysed = {*roles.outcome, *(roles.design.columns if roles.design else ())}
    for first, second in sorted(pairs):
        if {first, second} <= analysed:
            raise DataError(
                f"Columns {first!r} and {second!r} are never observed together, so the data say "
                "nothing about how they are related. Leave one of them out."
            )
    if pairs:
        table.notes.warn(
            f"The pairs of columns {listing(sorted(pairs))} are never observed together, so how "
            "they are related in the imputed data is arbitrary. Leave one of each pair out."
        )
    outcomes = [name for name in roles.outcome if name in predictors]
    _check_levels(table, roles, outcomes)
    _check_ranges(table, roles, outcomes)


def _has_levels(table: Table, roles: Roles, name: str) -> bool:
    return bool(table[name].labels or table[name].is_binary or name in roles.discrete)


def _check_ranges(table: Table, roles: Roles, outcomes: list[str]) -> None:
    if not (outcomes and roles.design) or roles.restricted:
        return
    has_outcome, unseen = ~table.incomplete_rows(outcomes), []
    for name in roles.design.columns:
        column = table[name]
        seen = column.values[has_outcome & ~column.missing]
        if _has_levels(table, roles, name) or not len(seen):
            continue
        for side, end, beyond in (("<", seen.min(), np.less), (">", seen.max(), np.greater)):
            count = beyond(column.observed, end).sum()
            if count >= max(_FAR_SHARE * len(has_outcome), _FAR_ROWS):
                unseen.append(f"{name} {side} {end:g} ({count:,} rows)")
    if unseen:
        table.notes.warn(
            f"The outcome is never observed where {listing(unseen)}. Its values there are "
            "extrapolated, and the intervals do not allow for that being wrong. Use subset= to "
            "leave those rows out."
        )


def _check_levels(table: Table, roles: Roles, outcomes: list[str]) -> None:
    factors = roles.design.factors.values() if roles.design and not roles.restricted else ()
    empty = []
    for name in dict.fromkeys(code.columns[0] for code in factors if code.plain):
        column = table[name]
        if _has_levels(table, roles, name):
            for outcome in outcomes:
                unseen = np.setdiff1d(
                    column.observed, column.values[~np.isnan(table[outcome].values)]
                )
                empty += [f"{name} = {column.label(value)}" for value in unseen]
    if empty:
        table.notes.warn(
            f"The outcome is never observed where {listing(dict.fromkeys(empty))}, so the effects "
            "of those levels come from the imputer and not from the data. Merge them with others."
        )
