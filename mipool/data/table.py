"""The caller's data, encoded column by column on first use."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.absent_rows import carry
from mipool.data.column import Column
from mipool.data.frame import empty_rows, is_flag, misplaced_header, named_columns
from mipool.data.layout import Layout
from mipool.data.stacked import refuse_stacked
from mipool.errors import ColumnError, DataError, Notes, suggestion
from mipool.kernels.linalg import Array

_AMOUNTS = ("weights", "offset", "exposure")
_GROUPINGS = ("groups", "strata", "psu")


class Table:
    """A read-only frame whose columns are looked up by name.

    Columns that nothing asks for are never looked at, so they may hold anything. `arrange` may
    add rows, and also gives each row's position among the caller's, or -1. `further` has, for
    columns of stored imputations, the levels that only those have, in their dtype.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        arrange: Callable[[pd.DataFrame], tuple[pd.DataFrame, Array]] | None = None,
        keep_empty: bool = False,
        layout: Mapping[str, Any] | None = None,
        further: Mapping[str, pd.Series] | None = None,
    ) -> None:
        refuse_stacked(frame)
        self.notes = Notes()
        self._given_index = frame.index
        self._kept = np.ones(len(frame), bool) if keep_empty else ~empty_rows(frame)
        if not self._kept.any():
            raise DataError("Every row of the data is empty. Check how the file was read.")
        if not self._kept.all():
            self.notes.note(f"Wholly empty rows were ignored: {(~self._kept).sum()}.")
            frame = frame[self._kept]
        self._origin: Array
        self.source, self._origin = arrange(frame) if arrange else (frame, np.arange(len(frame)))
        self.n = len(self.source)
        self.added = self._origin < 0
        """The mask of the rows that were added for absent visits."""
        self.excluded = np.zeros(self.n, bool)
        """The mask of the rows that the analysis never uses."""
        self.extrapolated: set[str] = set()
        """The columns whose imputed values are meant to leave the observed range."""
        self.supplied: dict[str, Array] = {}
        """The (M, n) values of the columns whose missing values stored imputations hold."""
        self.further = dict(further or {})
        self.varying: set[str] = set()
        """The grouping columns that differ between stored imputations. It has the first one's."""
        self.keys = {str(key): key for key in self.source.columns}
        self.columns: dict[str, Column] = {}
        self.layout = Layout.of(layout or {})
        self.survey: Any = None
        """The `SurveyDesign`, if the rows are a complex sample."""
        self.facts: dict[str, str | list[str]] = {}
        """Lines for the summary, by label. Of two texts, the first is for Rubin's rules."""
        self.wanted: set[str] = set()
        """Columns that are read straight from `source`, and that `detach` must keep."""
        self._dropped: set[str] = set()
        self._nested: dict[tuple[str, str], bool] = {}
        self.needs_frames = False
        """Set by whatever hands whole frames to the user, so that `detach` keeps every column."""

    def __contains__(self, name: object) -> bool:
        return name in self.keys or name in self.columns

    def __getitem__(self, name: Any) -> Column:
        name = str(name)
        if name not in self.columns:
            if name not in self.keys:
                raise self.unknown(name)
            self.columns[name] = self._read(name)
        return self.columns[name]

    def _read(self, name: str) -> Column:
        """A column of the source. In a trial, a blank in a flag that is otherwise "Y" means "N"."""
        series = self.source[self.keys[name]]
        flag = self.layout and not pd.api.types.is_numeric_dtype(series) and is_flag(series)
        if flag and name not in self.unknown_when_added:
            series = pd.Series(np.where(series.isin(["Y"]), "Y", "N"))
        if name not in self.further:
            return Column.read(name, series, self.notes)
        column = Column.read(name, self.with_further(name), self.notes)
        integer = column.kind == "number" and pd.api.types.is_integer_dtype(self.further[name])
        values, further = np.split(column.values, [self.n])
        return replace(column, values=values, further=further, integer=integer)

    def with_further(self, name: str) -> pd.Series:
        """A column of the source, followed by any `further` levels."""
        series, further = self.source[self.keys[name]], self.further.get(name)
        if further is None or further.empty:
            return series
        return pd.concat([series, further.astype(series.dtype)], ignore_index=True)

    def analysed(self, name: str, rows: Array | slice | None) -> Array:
        """A column's values in some rows, with the stored ones if it has `further` levels."""
        column = self[name]
        values = self.supplied[name] if len(column.further) else column.values
        return values[..., slice(None) if rows is None else rows]

    def unknown(self, name: str) -> ColumnError:
        """The error for a name that is not a column."""
        advice = suggestion(name, self.keys)
        longer = [key for key in self.keys if re.match(rf"{re.escape(name)}\W", key)]
        if name in self._dropped:
            advice = "The analysis did not use it, so it was not kept. Name it in auxiliary=."
        elif any(
            name in key and sum(map(key.count, ";\t|,")) >= len(self.keys) for key in self.keys
        ):
            advice = "The names have run together: read the file with the right sep=."
        elif title := misplaced_header(self.source, name):
            advice = title
        elif name in self.source.index.names:
            advice = "It is in the index: call reset_index() first."
        elif longer and longer[0].strip() != name:
            advice = f'Did you mean {longer[0]!r}? In a formula, write Q("{longer[0]}").'
        elif name == "Surv":
            advice = "Write the time as the outcome, and name the event's column in status=."
        elif re.search("[=<>]", name):
            advice = "Pass the values of a condition, as in data['a'] == 2, or make it a column."
        return ColumnError(f"The data have no column {name!r}. {advice}")

    def incomplete(self, names: Iterable[str]) -> list[str]:
        """Those of the columns that have missing values, each once."""
        return [name for name in dict.fromkeys(names) if self[name].n_missing]

    def incomplete_rows(self, names: Iterable[str]) -> Array:
        """The mask of the rows in which any of the columns is missing."""
        return np.any([np.zeros(self.n, bool), *(self[name].missing for name in names)], axis=0)

    def is_nested(self, inner: str, outer: str) -> bool:
        """Whether each value of one complete column goes with a single value of another."""
        if (inner, outer) not in self._nested:
            pairs = np.unique(self[inner].values + 1j * self[outer].values)
            self._nested[inner, outer] = len(pairs) == len(np.unique(pairs.real))
        return self._nested[inner, outer]

    def is_per_row(self, value: Any) -> bool:
        """Whether a value is an array with an entry for each of the caller's rows."""
        shape = getattr(value, "shape", ())  # a function, if the value is numpy itself
        listed = isinstance(value, list | tuple) or (isinstance(shape, tuple) and len(shape) > 0)
        return listed and len(value) == len(self._given_index)

    def adopt(self, name: str, values: Any) -> Column:
        """Make an array with an entry for each of the caller's rows a column."""
        if not self.is_per_row(values) or np.ndim(values) != 1:
            raise DataError(
                f"{name.removeprefix('given ')} must be a column's name, or have one value for "
                f"each of the {len(self._given_index)} rows of the data."
                + (" It cannot have several columns." if self.is_per_row(values) else "")
            )
        if isinstance(values, pd.Series) and not values.index.equals(self._given_index):
            raise DataError(
                f"The Series given for {name.removeprefix('given ')} has another index than the "
                "data, so its rows cannot be matched. Make it a column, or pass .to_numpy()."
            )
        series = pd.Series(values)[self._kept].reset_index(drop=True).reindex(self._origin)
        if self.added.any() and (carried := self._carry(series)) is not None:
            series = carried.infer_objects()
        self.columns[name] = Column.read(name, series, self.notes)
        return self.columns[name]

    def _carry(self, series: pd.Series) -> pd.Series | None:
        keys = (self[name] for name in (self.layout.subject, self.layout.visit) if name is not None)
        return carry(series, self.added, [key.codes(key.values) for key in keys])

    @cached_property
    def unknown_when_added(self) -> list[str]:
        """The columns for which the added rows have no value, since they vary within subjects."""
        if not self.added.any():
            return []
        return [str(key) for key, series in self.source.items() if self._carry(series) is None]

    def define(self, name: str, values: Any) -> str:
        """Add a working column of numbers under a free name like `name`, and return that name."""
        while name in self:
            name += "_"
        self.columns[name] = Column(name, values, "number")
        return name

    def reopen(self, name: str, rows: Array) -> None:
        """Count the masked cells as missing, for a filler to replace. They keep their values.

        Call it before any formula is read: for an imputer, in `extend`.
        """
        self.columns[name] = replace(self[name], replaced=rows)

    def append(self, name: str, values: Any) -> None:
        """Add a column that completed frames also show."""
        self.source = self.source.assign(**{name: values})
        self.keys[name] = name

    def complete(self, option: str, given: Any) -> str:
        """The name of the column that a per-row option refers to, which cannot be imputed.

        A weight, offset or exposure may be missing where it is not used, or is stored with the
        imputations. A grouping may differ between stored imputations, as matched sets do.
        """
        per_row = np.ndim(given) > 0
        column = self.adopt(f"given {option}", given) if per_row else self[given]
        if column.name in self.supplied and option.rstrip(" 2").endswith(_GROUPINGS):
            return self._as_first_imputed(column.name)
        missing = np.isnan(column.values)
        if option.endswith(_AMOUNTS):
            missing = missing & ~self.excluded & (column.name not in self.supplied)
        if missing.any():
            where = option if per_row else f"Column {column.name!r}, used as {option},"
            remedy = "Fill them in, or drop those rows."
            if missing[self.added].any():
                remedy = "It is unknown at absent visits: give them their own rows, with values."
            raise DataError(
                f"{where} has {missing.sum()} missing values, which cannot be imputed. {remedy}"
            )
        return column.name

    def _as_first_imputed(self, name: str) -> str:
        """Give planning the groups of the first imputation. Each fit still reads its own."""
        column, first = self[name], self.supplied[name][0]
        if name not in self.varying:
            first = np.where(np.isnan(first), column.support[0], first)
            further = np.setdiff1d(column.support, first)
            self.columns[name] = replace(
                column, values=first, replaced=column.missing, further=further
            )
            self.varying.add(name)
        return name

    def grouping(self, option: str, given: Any) -> str:
        """Like `complete`, but a list of columns stands for the combinations of their values."""
        if not self.lists_columns(given):
            return self.complete(option, given)
        columns = [self[self.complete(option, name)] for name in given]
        if len(columns) == 1:
            return columns[0].name
        values = np.column_stack([column.values for column in columns])
        found, codes = np.unique(values, axis=0, return_inverse=True)
        labels = tuple(" × ".join(str(c.label(v)) for c, v in zip(columns, row)) for row in found)
        name = " × ".join(column.name for column in columns)
        self.columns[name] = Column(
            name, 1.0 * codes.ravel(), "text", labels, tuple(range(len(labels)))
        )
        return name

    def lists_columns(self, given: Any) -> bool:
        """Whether an option is a list of names, and not a value for each row."""
        listed = isinstance(given, list | tuple) and len(given) > 0 and not self.is_per_row(given)
        return listed and all(isinstance(each, str) for each in given) and given[0] in self

    def detach(self) -> None:
        """Keep a private copy of what is in use, safe from the caller's later edits."""
        if not self.needs_frames and not self.layout:
            self._dropped = set(self.keys) - set(self.columns) - self.wanted
            self.keys = {name: key for name, key in self.keys.items() if name not in self._dropped}
        self.source = named_columns(self.source, self.keys).copy()
