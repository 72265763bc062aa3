"""Search a table for sets of columns of which one is a function of the others.

Cheap screens propose a few sets, and `fit_function` decides on each.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mipool.data.derived.functions import Form, Function, central_rows, fit_function
from mipool.data.table import Table
from mipool.kernels.linalg import Array

_SCREENED_ROWS = 500
_SPARE_ROWS = 10
_MOST_PAIRED = 60
"""Among more columns, products are found only through their logarithms."""

_UNEXPLAINED = 0.25
"""A set is tried if it leaves less than this share of a column's variation."""


class Relation:
    """Columns that determine one another. The first is the one that was found to follow."""

    def __init__(self, table: Table, names: Sequence[str], form: Form) -> None:
        self.table, self.names, self.form = table, tuple(names), form
        self._functions: dict[str, Function | None] = {}

    def others(self, name: str) -> tuple[str, ...]:
        return tuple(each for each in self.names if each != name)

    def solved_for(self, name: str) -> Function | None:
        """One column as a function of the `others`, if it is one."""
        if name not in self._functions:
            form, column = self.form, self.table[name]
            # Indicators that add up to 1 are a factor, and are imputed as one.
            suits = form == "curve" or not (column.labels or (form == "sum" and column.is_binary))
            sources = [self.table[each] for each in self.others(name)]
            self._functions[name] = fit_function(column, sources, form) if suits else None
        return self._functions[name]


def find_relations(table: Table, names: Sequence[str]) -> list[Relation]:
    """The relations that involve an incomplete column, those of fewest columns first."""
    search = _Search(table)
    for pair in _dependent_pairs(table, names):
        search.holds(pair, "curve")
    numbers = [c for c in names if not table[c].labels or table[c].is_binary]
    numbers.sort(key=lambda name: table[name].n_missing > 0)
    for group in _groups(table, numbers):
        rows = _spread(np.flatnonzero(~table.incomplete_rows(group)), 4 * len(group))
        if len(group) > 2 and len(rows) >= len(group) + _SPARE_ROWS:
            search.among(group, np.array([table[name].values[rows] for name in group]))
    return sorted(search.found, key=lambda relation: len(relation.names))


class _Search:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.found: list[Relation] = []
        self._tried: set[tuple[tuple[str, ...], Form]] = set()

    def holds(self, names: Sequence[str], form: Form) -> bool:
        """Whether these columns hold a relation: one that is known, or the first as this form."""
        if any(set(each.names) <= set(names) for each in self.found):
            return True
        if (tuple(names), form) in self._tried or not self.table.incomplete(names):
            return False
        self._tried.add((tuple(names), form))
        relation = Relation(self.table, names, form)
        if relation.solved_for(names[0]):
            self.found.append(relation)
        return relation in self.found

    def among(self, names: list[str], x: Array) -> None:
        """Look for sums and products in the (k, n) values of complete rows."""
        central = central_rows(x)
        for values in (x, central):
            self._linear(names, values, "sum")
        nonzero = np.flatnonzero((x == 0).mean(axis=1) < 0.05)
        logs = np.log(np.abs(x[nonzero][:, (x[nonzero] != 0).all(axis=0)]))
        if len(logs) > 2 and logs.shape[1] >= len(logs) + _SPARE_ROWS:
            self._linear([names[j] for j in nonzero], central_rows(logs), "product")
        if len(names) <= _MOST_PAIRED:
            for members in _products_of_pairs(central):
                self.holds([names[j] for j in members], "product")

    def _linear(self, names: list[str], x: Array, form: Form) -> None:
        """Regress each column on the earlier ones, less those that were found to follow."""
        n, z = x.shape[1], _standardised(x)
        correlations, root = z @ z.T, np.zeros((len(z), len(z)))
        kept: list[int] = []
        for j in np.flatnonzero(z.any(axis=1)):
            k = len(kept)
            inverse = root[:k, :k]  # of the Cholesky factor of the kept columns' correlations
            b = inverse.T @ (inverse @ correlations[kept, j])
            left = float(((z[j] - b @ z[kept]) ** 2).sum())
            if left * n / (n - k) < _UNEXPLAINED:
                se = np.sqrt((inverse**2).sum(axis=0) * max(left, 1e-14) / (n - k))
                weights = {kept[i]: abs(b[i]) for i in np.flatnonzero(np.abs(b) > 4 * se)} | {j: 1}
                # The column of most weight is the one that rounding disturbs least.
                members = [names[i] for i in sorted(weights, key=lambda i: -weights[i])]
                if len(members) > 1 and self.holds(members, form):
                    continue
            if left > 1e-10:
                root[k, : k + 1] = np.append(-b, 1) / np.sqrt(left)
                kept.append(int(j))


def _spread(rows: Array, least: int = 0) -> Array:
    """Enough of the rows for a screen, from all parts of the table."""
    return rows[:: max(len(rows) // max(_SCREENED_ROWS, least), 1)]


def _standardised(x: Array) -> Array:
    """Rows of mean 0 and length 1; or of zeros, if they are constant or not finite."""
    x = np.where(np.isfinite(x).all(axis=1, keepdims=True), x, 0.0)
    centred = x - x.mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(length > 1e-13 * np.abs(x).max(axis=1, keepdims=True), length, np.inf)


def _dependent_pairs(table: Table, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each column with any source of which it is nearly a function, by Chatterjee's (2021) xi."""
    from scipy.stats import rankdata

    rows = _spread(np.arange(table.n))
    x = np.array([table[name].values[rows] for name in names])
    ranks = rankdata(x, axis=1, nan_policy="omit").astype(np.float32)
    shuffled = ranks[:, np.random.default_rng(0).permutation(len(rows))]
    chance = _mean_step(shuffled)
    for source, values in zip(names, x):
        order = np.argsort(values)[: np.isfinite(values).sum()]
        for j in np.flatnonzero(_mean_step(ranks[:, order]) < 2 * _UNEXPLAINED * chance).tolist():
            if names[j] != source:
                yield names[j], source


def _mean_step(ranks: Array) -> Array:
    """The mean distance between neighbours that are both observed; NaN if under five are."""
    steps = np.abs(np.diff(ranks, axis=1))
    counts = np.isfinite(steps).sum(axis=1)
    return np.nansum(steps, axis=1) / np.where(counts < 5, np.nan, counts)


def _products_of_pairs(x: Array) -> Iterator[tuple[int, int, int]]:
    """For each column, the pair whose product, and the pair whose ratio, explains most of it."""
    z = _standardised(x)
    a, b = np.triu_indices(len(x), 1)
    # Orthogonalise each pair's second column, and then its product, on what comes before.
    second = _standardised(z[b] - np.vecdot(z[a], z[b])[:, None] * z[a])
    product = _standardised(z[a] * z[b])
    for earlier in (z[a], second):
        product = product - np.vecdot(product, earlier)[:, None] * earlier
    length = np.linalg.norm(product, axis=1, keepdims=True)
    gain = (product / np.where(length > 1e-6, length, np.inf) @ z.T) ** 2
    left = 1 - (z[a] @ z.T) ** 2 - (second @ z.T) ** 2
    yield from _best(a, b, np.where(left > 1e-9, 1 - gain / np.maximum(left, 1e-9), 1))
    a, b = np.append(a, b), np.append(b, a)
    with np.errstate(all="ignore"):
        ratios = _standardised(x[a] / x[b])
    yield from _best(a, b, 1 - (ratios @ z.T) ** 2)


def _best(a: Array, b: Array, left: Array) -> list[tuple[int, int, int]]:
    """The best pair for each column, from the (pairs, columns) shares that are `left`."""
    left[np.arange(len(a)), a] = left[np.arange(len(a)), b] = 1.0
    best, least = left.argmin(axis=0), left.min(axis=0)
    return [(j, a[best[j]], b[best[j]]) for j in np.argsort(least) if least[j] < 0.1]


def _groups(table: Table, numbers: list[str]) -> list[list[str]]:
    """All the columns; or where few rows are complete, the sets that may hold a relation."""
    if not table.incomplete(numbers):
        return []
    if _has_ample_rows(table, numbers):
        return [numbers]
    rows = _spread(np.arange(table.n), 4 * _SCREENED_ROWS)
    x = np.array([table[c].values[rows] for c in numbers])
    missing = np.isnan(x)
    # A column that is missing with any of its sources is observed only where they all are.
    within = missing @ (1.0 - missing.T) == 0
    groups = {tuple(np.flatnonzero(within[:, j])) for j in np.flatnonzero(missing.any(axis=1))}
    groups.add(tuple(np.arange(len(numbers))))
    if x.shape[1] > len(x) + _SPARE_ROWS:
        # One that skips missing items still follows them closely, given all the other columns.
        x = np.where(missing, 0.0, x - [[table[c].observed.mean()] for c in numbers])
        x = np.vstack([x, missing[missing.any(axis=1)]]) if x.shape[1] > 3 * len(x) else x
        x = _standardised(x)
        inverse = np.linalg.inv(x @ x.T + 1e-6 * np.eye(len(x)))[: len(numbers), : len(numbers)]
        sizes = np.diag(inverse)
        partial = np.abs(inverse) / np.sqrt(np.outer(sizes, sizes))
        groups |= {tuple(np.flatnonzero(partial[j] > 0.3)) for j in np.flatnonzero(sizes > 2)}
    ordered = [[numbers[j] for j in group] for group in sorted(groups, key=lambda g: (len(g), g))]
    ample = [set(group) for group in ordered if _has_ample_rows(table, group)]
    return [group for group in ordered if not any(set(group) < other for other in ample)]


def _has_ample_rows(table: Table, names: list[str]) -> bool:
    return bool((~table.incomplete_rows(names)).sum() >= 2 * len(names) + 5 * _SPARE_ROWS)
