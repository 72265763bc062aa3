"""Find columns that were computed from others, such as a square, a product or an age band.

They are then imputed through their sources, as if the formula had computed them. A chain that
drew each from the others could never move.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mipool.data import Column, Table
from mipool.kernels.linalg import Array

_MOST_PAIRS = 300

Basis = Callable[[list[Array]], list[Array]]


@dataclass(frozen=True)
class Tie:
    """A column as a function of the values of `columns`."""

    column: Column
    columns: tuple[str, ...]
    function: Callable[[list[Array]], Array]

    def values(self, given: Mapping[str, Array]) -> Array:
        return self.function([given[name] for name in self.columns])

    def at(self, given: Mapping[str, Array], n: int) -> Array:
        """As for a `Design`: a constant, and the column or its levels' indicators."""
        values = self.values(given)
        levels = self.column.support[1:, None]
        return np.vstack([np.ones(n), values == levels if self.column.labels else values])


def find_ties(table: Table, names: Sequence[str], candidates: Sequence[str]) -> dict[str, Tie]:
    """Those of the incomplete `candidates` that follow from other columns among `names`."""
    ties: dict[str, Tie] = {}
    for name in reversed(candidates):  # a square is usually written after its column
        if any(name in tie.columns for tie in ties.values()):
            continue
        seen = ~table[name].missing
        sources = [
            table[other]
            for other in names
            if other != name
            and other not in ties
            and not table[other].missing[seen].any()
            and (not table[other].labels or table[other].is_binary)
        ]
        if any(source.n_missing for source in sources):
            found = (*_bands(table[name], sources), *_formulas(table[name], sources))
            if found:
                ties[name] = found[0]
    return ties


def _bands(column: Column, sources: list[Column]) -> Iterator[Tie]:
    """Levels that are ranges of a number."""
    size = len(column.support)
    for source in sources if 10 * size < len(column.observed) else ():
        x = source.values[~column.missing]
        order = np.lexsort((column.observed, x))
        x, y = x[order], column.observed[order]
        steps = np.flatnonzero(np.diff(y))
        if source.n_missing and len(steps) < size < len(source.support) and np.diff(x)[steps].all():
            cuts, levels = (x[steps] + x[steps + 1]) / 2, y[np.append(steps, -1)]
            yield Tie(column, (source.name,), _lookup(cuts, levels))


def _lookup(cuts: Array, levels: Array) -> Callable[[list[Array]], Array]:
    return lambda values: levels.take(np.searchsorted(cuts, values[0]))


def _formulas(column: Column, sources: list[Column]) -> Iterator[Tie]:
    """A polynomial or logarithm of one column, a product or ratio of two, or a sum of any."""
    forms: list[tuple[Sequence[Column], Basis]] = []
    for source in sources:
        forms.append(([source], lambda v: [v[0], v[0] ** 2, v[0] ** 3]))
        forms.append(([source], lambda v: [np.log(v[0]), np.sqrt(v[0])]))
    pairs = [pair for pair in combinations(sources, 2) if any(each.n_missing for each in pair)]
    for pair in pairs[:_MOST_PAIRS]:
        forms.append((pair, lambda v: [v[0], v[1], v[0] * v[1]]))
        forms += [(each, lambda v: [v[0] / v[1], v[0] / v[1] ** 2]) for each in (pair, pair[::-1])]
    forms.append((sources, list))
    for used, basis in forms if not column.labels else ():
        if any(each.n_missing for each in used) and (function := _exact(column, used, basis)):
            yield Tie(column, tuple(each.name for each in used), function)
            return


def _exact(
    column: Column, used: Sequence[Column], basis: Basis
) -> Callable[[list[Array]], Array] | None:
    """The combination of the basis that gives every observed value, if there is one."""
    seen = np.flatnonzero(~column.missing)
    for rows in (seen[:: max(len(seen) // 100, 1)], seen):  # a few rows refute most forms
        with np.errstate(all="ignore"):
            x = np.column_stack(basis([each.values[rows] for each in used]))
        y = column.values[rows]
        if not np.isfinite(x).all() or len(y) < 2 * x.shape[1] + 10:
            return None
        centre, level, spread = x.mean(axis=0), y.mean(), x.std(axis=0) + 1e-300
        slopes = np.linalg.lstsq((x - centre) / spread, y - level)[0] / spread
        if np.abs(level + (x - centre) @ slopes - y).max() > 1e-5 * y.std():
            return None
    # A column that is mostly one value is too easily explained.
    if np.unique(y, return_counts=True)[1].max() > len(y) - 5:
        return None
    whole = not (y % 1).any()

    def function(values: list[Array]) -> Array:
        with np.errstate(all="ignore"):
            total = level + sum(b * (x - c) for b, x, c in zip(slopes, basis(values), centre))
        return np.round(total) if whole else total

    return function
