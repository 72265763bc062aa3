"""Whether an imputer ignores the clusters that a call has."""

from __future__ import annotations

import re
from typing import Any

from mipool.data import Table


def modelled_groups(imputer: Any, table: Table) -> tuple[str, ...]:
    """The columns within whose groups the imputer takes rows to be alike."""
    while hasattr(imputer, "inner"):
        imputer = imputer.inner
    formulas = [getattr(each, "formula", "") for each in getattr(imputer, "models", [imputer])]
    factors = [
        name
        for name, column in table.columns.items()
        if formulas and all(_is_factor(name, bool(column.labels), str(f)) for f in formulas)
    ]
    own = table.layout.get("subject"), getattr(imputer, "by", None)
    return (*factors, *(str(name) for name in own if name is not None))


def _is_factor(name: str, has_levels: bool, formula: str) -> bool:
    opening = r"(?<!\w)" if has_levels else r"\bC\((Q\(.|`)?"
    return bool(re.search(rf"{opening}{re.escape(name)}(?!\w)", formula.partition("~")[2]))
