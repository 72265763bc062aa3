"""When a table is too wide for one joint model of its columns."""

from __future__ import annotations

from collections.abc import Iterable

from mipool.data import Roles, Table
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.columns.shrinkage import ROWS_PER_COEFFICIENT

_MOST_COLUMNS = 30


def why_too_wide(table: Table, roles: Roles, auxiliary: Iterable[str]) -> str | None:
    """Why `Compatible` would be slow, or its chains would not agree; None if neither."""
    names = [*(roles.design.columns if roles.design else ()), *auxiliary]
    names = [c for c in dict.fromkeys(names) if c not in roles.per_row.values()]
    if not table.incomplete([*names, *roles.outcome]):
        return None
    levels = {c: len(table[c].support) for c in names if table[c].labels or c in roles.discrete}
    for name, count in levels.items():
        if count > MAX_IMPUTED_LEVELS:
            return f"{name!r} has {count} levels, and the limit is {MAX_IMPUTED_LEVELS}"
    if (count := len(table.incomplete(names))) > _MOST_COLUMNS:
        return f"{count} columns are incomplete, and the limit is {_MOST_COLUMNS}"
    size = sum(levels.get(name, 2) - 1 for name in names)
    if size > max(_MOST_COLUMNS, table.n / ROWS_PER_COEFFICIENT):
        return f"its columns need {size} coefficients, from {table.n:,} rows"
    return None
