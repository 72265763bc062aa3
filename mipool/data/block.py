"""Many data sets at once: row indexes into a table, and the cells filled so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mipool.data.column import Column
from mipool.data.table import Table
from mipool.errors import DataError, Notes
from mipool.kernels.linalg import Array

Fills = dict[str, Array]
"""Imputations of the original data: for each column, (M, its missing cells in row order)."""

_CELLS = 40_000
_MAX_DATA_SETS = 256


def block_size(n: int) -> int:
    """How many data sets of n rows go in a block. It decides the random streams, so is fixed."""
    return int(np.clip(_CELLS // n, 1, _MAX_DATA_SETS))


class Scaled(NamedTuple):
    """A column's filled cells on the scale of the model that drew them, such as a log rate.

    `cells` maps other such values to the cells of every column that follows from them. It uses
    the same random numbers each time.
    """

    values: Array
    cells: Callable[[Array], dict[str, Array]]


@dataclass(eq=False)
class Block:
    """R data sets of n rows each.

    Attributes
    ----------
    rows
        (R, n) indexes into the table.
    live
        (R, n) mask of the rows that count, or None for all. The others are padding after
        clusters of unequal size, or lie outside the analysis' subset.
    repeats, cluster
        Which copy of its cluster each row is in, from 0, and the column that names clusters.
    case_weights
        (R, n) how many times each live row counts, which need not be whole; or None for once.
    has_sampling_weights
        Whether `case_weights` include a survey's weights, which analyses use and imputers do not.
    cells, masks
        What `values` and `missing` give, for the columns that have been asked for or set.
    parents
        For each data set, the first one that it was a copy of before imputation; or None.
    failures
        Why a data set could not be imputed, by its position. Its cells must still be finite.
    traces
        For each iterated column, the (R,) means of its filled cells after each iteration.
        None where they are not wanted.
    scaled
        For each of the filler's `scales`, what a delta is added to.
    """

    table: Table
    rows: Array
    live: Array | None = None
    repeats: Array | None = None
    cluster: str | None = None
    cells: dict[str, Array] = field(default_factory=dict)
    masks: dict[str, Array] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    traces: dict[str, list[Array]] | None = None
    parents: Array | None = None
    case_weights: Array | None = None
    has_sampling_weights: bool = False
    scaled: dict[str, Scaled] = field(default_factory=dict)
    _codes: dict[str, Array] = field(default_factory=dict, init=False)
    _positions: dict[str, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, table: Table, count: int = 1) -> Block:
        """Copies of the original data."""
        rows = np.broadcast_to(np.arange(table.n), (count, table.n))
        return cls(table, rows, parents=np.zeros(count, np.intp))

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def weight(self) -> Array:
        """How many times each row counts: 0 unless it is live, and 1 without `case_weights`."""
        weight = np.ones(self.rows.shape) if self.live is None else self.live.astype(float)
        return weight if self.case_weights is None else weight * self.case_weights

    def weighted(self, weights: Array) -> Block:
        """The same cells with these (R, n) case weights. Rows of weight 0 are no longer live."""
        return replace(self.restrict(weights != 0), case_weights=weights)

    def values(self, name: str) -> Array:
        """A column's (R, n) current values. Change them only through `fill`."""
        if name not in self.cells:
            self.cells[name] = self.table[name].values.take(self.rows)
        return self.cells[name]

    def missing(self, name: str) -> Array:
        """The (R, n) mask of the cells that were missing, whether or not they are filled now."""
        if name not in self.masks:
            self.masks[name] = self.table[name].missing.take(self.rows)
        return self.masks[name]

    def holes(self, name: str) -> Array:
        """The flat positions of `missing`."""
        if name not in self._positions:
            self._positions[name] = np.flatnonzero(self.missing(name))
        return self._positions[name]

    def filled(self, name: str) -> Array:
        """The current values at `holes`."""
        return self.values(name).take(self.holes(name))

    def fill(self, name: str, values: Array | float) -> None:
        """Set the cells at `holes`."""
        self.values(name).reshape(-1)[self.holes(name)] = values
        self._codes.pop(name, None)

    def on_scale(self, name: str) -> Array:
        """What a delta is added to at `holes`: the values, unless their model has its own scale."""
        return self.scaled[name].values if name in self.scaled else self.filled(name)

    def fill_on_scale(self, name: str, values: Array) -> None:
        """Set `on_scale`, and the cells that follow from it."""
        cells = {name: values}
        if name in self.scaled:
            self.scaled[name] = self.scaled[name]._replace(values=values)
            cells = self.scaled[name].cells(values)
        for column, filled in cells.items():
            self.fill(column, filled)

    def fill_one(self, index: int, name: str, values: Array | float) -> None:
        """Set one data set's missing cells from values for all of its live rows."""
        if not np.isfinite(values).all():
            raise DataError(
                f"Column {name!r} still has missing or infinite values after imputation. "
                "Have the imputer fill every column that the analysis uses."
            )
        completed = np.full(self.rows.shape[1], self.table[name].observed[0])
        completed[self.kept(index)] = values
        np.copyto(self.values(name)[index], completed, where=self.missing(name)[index])
        self._codes.pop(name, None)

    def trace(self, name: str) -> None:
        """Record where a chain over copies of the original data has got to.

        For levels, that is the share of the last one.
        """
        if self.traces is not None:
            column, values = self.table[name], self.filled(name).reshape(len(self), -1)
            means = (values == column.display[-1] if column.labels else values).mean(axis=1)
            self.traces.setdefault(name, []).append(means)

    def codes(self, name: str) -> Array:
        """A completed column's (R, n) positions in its support."""
        if name not in self._codes:
            self._codes[name] = self.table[name].codes(self.values(name))
        return self._codes[name]

    def labels(self, name: str) -> Array:
        """Codes of a grouping column, under which a cluster drawn twice counts as two."""
        if self.repeats is None or not self.table.is_nested(name, str(self.cluster)):
            return self.codes(name)
        return self.codes(name) + self.repeats * len(self.table[name].support)

    def select(self, which: Array) -> Block:
        """A new block of these data sets, which may repeat."""
        return Block(
            self.table,
            self.rows[which],
            None if self.live is None else self.live[which],
            None if self.repeats is None else self.repeats[which],
            self.cluster,
            {name: values[which] for name, values in self.cells.items()},
            {name: mask[which] for name, mask in self.masks.items()},
            {i: self.failures[old] for i, old in enumerate(which) if old in self.failures},
            case_weights=None if self.case_weights is None else self.case_weights[which],
            has_sampling_weights=self.has_sampling_weights,
        )

    def restrict(self, mask: Array) -> Block:
        """The same cells with fewer live rows."""
        return replace(self, live=mask if self.live is None else mask & self.live)

    def restore(self, fills: Fills, which: Array) -> Block:
        """Fill from the original data's imputations. `which` picks one a data set, or one a row."""
        which = np.broadcast_to(which.reshape(len(self), -1), self.rows.shape)
        for name, values in fills.items():
            missing = self.missing(name)
            slots = np.cumsum(self.table[name].missing) - 1
            self.fill(name, values[which[missing], slots[self.rows[missing]]])
        return self

    def with_missing(self, masks: dict[str, Array]) -> Block:
        """This completed block with other cells missing."""
        cells = {name: np.where(mask, np.nan, self.values(name)) for name, mask in masks.items()}
        return replace(self, cells=cells, masks=dict(masks))

    def kept(self, index: int) -> Any:
        """An indexer for the live rows of one data set."""
        return slice(None) if self.live is None else self.live[index]

    def frame(self, index: int, distinct: bool = False) -> pd.DataFrame:
        """One data set as a separate frame, with the caller's columns, index and dtypes.

        With `distinct`, an index that has repeats is replaced by a plain one.
        """
        table, kept = self.table, self.kept(index)
        rows = self.rows[index, kept]
        frame = table.source.take(rows)
        for name in {**self.cells, **self.masks}:
            if name in table.keys and (table[name].n_missing or name in self.masks):
                key, values = table.keys[name], self.values(name)[index, kept]
                # The full mechanism counts some cells as observed that the source lacks.
                missing = self.missing(name)[index, kept] | table[name].missing[rows]
                source = table.with_further(name)
                frame[key] = _completed(table[name], source, rows, values, missing, frame.index)
                if name in table.further:
                    frame[key] = frame[key].astype(table.further[name].dtype)
        if self.cluster is not None and self.repeats is not None:
            for name in table.keys.keys() & {self.cluster, table.layout.subject}:
                key = table.keys[name]
                frame[key] = _relabelled(frame[key], self.repeats[index, kept], table[name])
        return frame.reset_index(drop=True) if distinct and frame.index.has_duplicates else frame


def _completed(
    column: Column, source: pd.Series, rows: Array, values: Array, missing: Array, index: pd.Index
) -> pd.Series:
    """A completed column in the caller's dtype, with observed cells copied from the source."""
    if isinstance(source.dtype, np.dtype) and source.dtype.kind == "f":
        return pd.Series(values.astype(source.dtype), index)
    if isinstance(source.dtype, np.dtype) and source.dtype.kind in "iu" and not column.labels:
        exact = np.nan_to_num(values).astype(source.dtype)  # such cells were replaced, not NaN
        return pd.Series(exact if (exact == values).all() else values, index)
    filled = missing & ~np.isnan(values)
    positions = np.where(missing, -1, rows)
    if column.labels:
        known = column.encode(source) if len(column.further) else column.values
        codes, first = np.unique(known, return_index=True)
        positions[filled] = first[np.searchsorted(codes[:-1], values[filled])]
    array = source.array.take(positions, allow_fill=True)
    if column.kind == "bool":  # it has both levels, though the source may show only one
        array[filled] = values[filled] > 0
    elif not column.labels and filled.any():
        whole = pd.api.types.is_integer_dtype(source.dtype)
        if whole and (values[filled] % 1).any():
            array, whole = array.astype("Float64"), False
        array[filled] = values[filled].astype(np.int64) if whole else values[filled]
    return pd.Series(array, index, dtype=object if source.dtype == object else None)


def _relabelled(labels: pd.Series, repeats: Array, column: Column) -> Any:
    if column.kind == "number":
        return labels.to_numpy() + repeats * (int(np.ptp(column.values)) + 1)
    return [f"{label}#{copy + 1}" if copy else str(label) for label, copy in zip(labels, repeats)]
