"""Indicator columns that together code one factor, and so must be imputed as one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from mipool.data import Column, Table
from mipool.kernels.linalg import Array


def dummy_groups(table: Table, names: Iterable[str]) -> list[tuple[str, ...]]:
    """The sets of incomplete 0/1 columns that go missing together and are never 1 together."""
    groups: list[tuple[str, ...]] = []
    for name in table.incomplete(names):
        if not _is_dummy(table[name]):
            continue
        # The latest set comes first, since a factor's columns are usually side by side.
        for i in reversed(range(len(groups))):
            if are_dummies(table, (*groups[i], name)):
                groups[i] += (name,)
                break
        else:
            groups.append((name,))
    return [group for group in groups if len(group) > 1]


def are_dummies(table: Table, names: Sequence[str]) -> bool:
    """Whether these columns are one such set."""
    columns = [table[name] for name in names]
    return (
        all(_is_dummy(c) and np.array_equal(c.missing, columns[0].missing) for c in columns)
        and np.sum([c.observed for c in columns], axis=0).max() == 1
    )


def factor_column(table: Table, names: Sequence[str]) -> Column:
    """The factor behind a set of dummies, which is not added to the table.

    Level i is where `names[i]` is 1. A last level is where none is, if there are such rows.
    """
    codes = factor_codes([table[name].values for name in names])
    labels = (*names, "none")[: int(np.nanmax(codes)) + 1]
    return Column(" + ".join(names), codes, "category", labels, tuple(range(len(labels))))


def factor_codes(dummies: Sequence[Array]) -> Array:
    """The level of `factor_column` for the dummies' values, and NaN where they are missing."""
    stacked = np.array(dummies)
    total = stacked.sum(axis=0)
    return np.where(np.isnan(total), np.nan, np.where(total, stacked.argmax(axis=0), len(stacked)))


def _is_dummy(column: Column) -> bool:
    return column.kind in ("number", "bool") and column.is_indicator
