"""Find what the observed values say nothing about, so that an imputer would make it up."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from mipool.data import Roles, Table
from mipool.errors import DataError, listing

_FAR_SHARE, _FAR_ROWS = 0.05, 20
"""How many rows may lie beyond those with an outcome, as some do by chance."""

_FEW_LEVELS, _BY_CHANCE = 12, 1e-6


def check_overlap(
    table: Table, roles: Roles, predictors: Mapping[str, set[str]], explained: Collection[str] = ()
) -> None:
    """Refuse columns that are never observed with the `predictors` that impute them.

    The user has written the models of the `explained` ones, and so has said where they apply.
    """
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
    others = {c: own for c, own in predictors.items() if c not in (*outcomes, *explained)}
    _check_applicable(table, others)


def check_extreme_outcome(table: Table, roles: Roles) -> None:
    """Name a row whose outcome varies far more than all the others together, as a total does."""
    if roles.family != "number" or roles.computed or roles.status or not roles.design:
        return
    column = table[roles.outcome[0]]
    rows = np.flatnonzero(roles.design.rows & ~column.missing)
    if len(rows) < _FAR_ROWS or len(column.support) < _FAR_ROWS:
        return
    squares = (column.values[rows] - np.median(column.values[rows])) ** 2
    if squares.max() > 0.95 * squares.sum():
        row = rows[squares.argmax()]
        table.notes.warn(
            f"Row {table.source.index[row]} has {column.name} = {column.values[row]:g}, far beyond "
            "every other, and it alone can decide the estimates. If it is a total or an error, "
            "drop it."
        )


def _check_applicable(table: Table, predictors: Mapping[str, set[str]]) -> None:
    """Warn of a column that is never observed at a level of another, as if it did not apply."""
    factors = {name for own in predictors.values() for name in own if name in table.keys}
    factors = {name for name in factors if len(table[name].support) <= _FEW_LEVELS}
    found = []
    for name, own in predictors.items():
        observed, worst = ~table[name].missing, (_BY_CHANCE, "")
        for other in (table[each] for each in sorted(own & factors)):
            rows = ~other.missing & ~table.excluded
            if not rows.any():
                continue
            codes = other.codes(other.values[rows])
            sizes, seen = (np.bincount(codes, each, 1) for each in (None, observed[rows]))
            size = np.where(seen == 0, sizes, 0).max()
            # A bound on the probability that so many rows hold none of the observed values.
            chance = (1 - seen.sum() / len(codes)) ** size
            level = other.label(other.support[np.where(seen == 0, sizes, 0).argmax()])
            worst = min(worst, (chance, f"{name!r} where {other.name} = {level} ({size:,} rows)"))
        found += [worst[1]] if worst[1] else []
    if found:
        table.notes.warn(
            f"Some columns are never observed at a level of another: {'; '.join(found)}. The "
            "values imputed there are made up. If the column does not apply there, leave it out, "
            "or give it a model with where=, such as Chained(PMM('x ~ z', where='sex == 1'))."
        )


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
