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
    """Weights that make a sum of columns constant, wherever all of them are observed."""
    numbers = [c for c in dict.fromkeys(names) if table[c].kind == "number" and c in table.keys]
    if not table.incomplete(numbers):
        return
    seen: set[frozenset[str]] = set()
    enough = (~table.incomplete_rows(numbers)).sum() >= len(numbers) + 10
    for group in [numbers] if enough else _likely_groups(table, numbers):
        for tie in _ties_among(table, group):
            if frozenset(tie) not in seen:
                seen.add(frozenset(tie))
                yield tie


def _likely_groups(table: Table, numbers: list[str]) -> list[list[str]]:
    """Where few rows are complete, the sets of columns that may hold a total and its items."""
    x = np.array([table[c].values for c in numbers])[:, :_MAX_ROWS]
    missing = np.isnan(x)
    # A total that is missing with any of its items is observed only where they all are.
    within = missing @ (1.0 - missing.T) == 0
    groups = {tuple(np.flatnonzero(within[:, j])) for j in np.flatnonzero(missing.any(axis=1))}
    if x.shape[1] > len(x) + 10:
        # One that skips missing items still follows them closely, given all the other columns.
        x = np.where(missing, 0.0, x - [[table[c].observed.mean()] for c in numbers])
        x = np.vstack([x, missing[missing.any(axis=1)]]) if x.shape[1] > 3 * len(x) else x
        x -= x.mean(axis=1, keepdims=True)
        x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-300)
        inverse = np.linalg.inv(x @ x.T + 1e-6 * np.eye(len(x)))[: len(numbers), : len(numbers)]
        sizes = np.diag(inverse)
        partial = np.abs(inverse) / np.sqrt(np.outer(sizes, sizes))
        groups |= {tuple(np.flatnonzero(partial[j] > 0.3)) for j in np.flatnonzero(sizes > 10)}
    ordered = sorted(groups, key=lambda group: (len(group), group))
    return [[numbers[j] for j in group] for group in ordered if len(group) > 1]


def _ties_among(table: Table, numbers: list[str]) -> Iterator[dict[str, float]]:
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
