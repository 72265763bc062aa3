"""Find a total among its items: a column that is an exact linear function of others."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mipool.data import Table
from mipool.errors import listing
from mipool.kernels.linalg import Array, whiten

_MAX_ROWS = 2000


class Totals(NamedTuple):
    """`recipes` derive the totals that are missing with their items; `others` list their items."""

    recipes: dict[str, str]
    others: dict[str, set[str]]


def find_totals(table: Table, names: Iterable[str], analysed: Collection[str]) -> Totals:
    """Find totals, since as predictors they would hold their items at the starting values."""
    found = Totals({}, {})
    for tie in _ties(table, names):
        # Any member can be written in the others: prefer a sum, and one that is not analysed.
        members = sorted(tie, key=lambda c: (_is_sum(tie, c), c not in analysed))[::-1]
        members = [c for c in members if not table[c].is_binary]
        absent = table.incomplete_rows(tie)
        derivable = [c for c in members if np.array_equal(table[c].missing, absent)]
        if not members or not absent.any() or found.recipes.keys() & tie.keys():
            continue
        total, items = members[0], set(tie) - {members[0]}
        skips = len(items) > 1 and _skips(table, total, items)
        if derivable and not skips:
            found.recipes[derivable[0]] = _recipe(table, derivable[0], tie)
        elif skips or len(table.incomplete(items)) > 1:
            found.others[total] = items
    if found.others:
        table.notes.note(
            f"Columns {listing(found.others)} are totals of other columns, and have values where "
            "their items are missing. They were kept as they are, and not used to impute the "
            "items. To recompute them, give their recipes in Chained(derived=...)."
        )
    return found


def _ties(table: Table, names: Iterable[str]) -> Iterator[dict[str, float]]:
    """Weights that make a sum of columns constant, wherever all the numbers are observed."""
    numbers = [c for c in dict.fromkeys(names) if table[c].kind == "number" and c in table.keys]
    if not table.incomplete(numbers):
        return
    rows = np.flatnonzero(~table.incomplete_rows(numbers))[:_MAX_ROWS]
    if len(rows) < len(numbers) + 10:
        return
    x = np.array([table[c].values[rows] for c in numbers])
    x -= x.mean(axis=1, keepdims=True)
    for *others, last in whiten(x).aliases:
        if not others:
            continue
        weights = np.linalg.lstsq(x[others].T, x[last])[0]
        tie = {numbers[j]: float(w) for j, w in zip(others, weights)} | {numbers[last]: -1.0}
        parts = _parts(table, tie)
        if np.ptp(parts.sum(axis=0)) <= 1e-9 * np.abs(parts).max():
            yield tie


def _parts(table: Table, weights: dict[str, float]) -> Array:
    known = ~table.incomplete_rows(weights)
    return np.array([weight * table[c].values[known] for c, weight in weights.items()])


def _is_sum(tie: dict[str, float], total: str) -> bool:
    return all(weight * tie[total] < 0 for c, weight in tie.items() if c != total)


def _recipe(table: Table, total: str, tie: dict[str, float]) -> str:
    items = {c: -weight / tie[total] for c, weight in tie.items() if c != total}
    terms = [f"{weight:.12g} * `{c}`".removeprefix("1 * ") for c, weight in items.items()]
    parts = _parts(table, {total: 1.0} | {c: -weight for c, weight in items.items()})
    constant = parts.sum(axis=0).mean()
    if abs(constant) > 1e-9 * np.abs(parts).max():
        terms.append(f"{constant:.12g}")
    return " + ".join(terms)


def _skips(table: Table, total: str, items: set[str]) -> bool:
    """Whether the total is the sum or the mean of whichever items are observed, as in pandas."""
    rows = table.incomplete_rows(items) & ~table[total].missing
    values = np.array([table[c].values[rows] for c in sorted(items)])
    sums, counts = np.nansum(values, axis=0), np.isfinite(values).sum(axis=0)
    given = table[total].values[rows]
    return bool(rows.any()) and (np.allclose(given, sums) or np.allclose(given * counts, sums))
