"""Find columns that only recode another, such as an age group beside the age."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import combinations

import numpy as np

from mipool.data import Column, Table

_MAX_ROWS = 500


def find_recodings(
    table: Table, names: Iterable[str], analysed: Collection[str]
) -> dict[str, set[str]]:
    """For each incomplete column, those that are functions of it and go missing with it.

    As its predictors they would hold it at its starting value. Where each of two is a function of
    the other, the source is the one that is analysed, or else the first.
    """
    together: dict[bytes, list[str]] = {}
    for name in sorted(table.incomplete(names), key=lambda name: name not in analysed):
        together.setdefault(table[name].missing.tobytes(), []).append(name)
    found: dict[str, set[str]] = {}
    for group in together.values():
        for first, second in combinations(group, 2):
            if _follows(table[second], table[first]):
                found.setdefault(first, set()).add(second)
            elif _follows(table[first], table[second]):
                found.setdefault(second, set()).add(first)
    return found


def _follows(column: Column, source: Column) -> bool:
    """Whether it maps the source's levels, cuts its numbers into bands, or is monotone in them."""
    order = np.argsort(source.observed[:_MAX_ROWS])
    moves, changes = np.diff(source.observed[order]), np.diff(column.observed[order])
    if changes[moves == 0].any() or not changes.any():
        return False
    if source.labels:
        return True
    if column.labels:
        return bool(np.count_nonzero(changes) < len(column.support))
    return bool((changes >= 0).all() or (changes <= 0).all())
