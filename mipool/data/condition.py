"""A condition that picks rows: `subset`, or the `where` of a delta."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.block import Block
from mipool.data.formula.expression import ASKS_IF_MISSING, Expression
from mipool.data.formula.scope import Scope
from mipool.data.frame import level_codes
from mipool.data.misread import warn_about_spellings
from mipool.data.table import Table
from mipool.errors import DataError, Notes, listing
from mipool.kernels.linalg import Array

_QUOTED = "'[^']*'|\"[^\"]*\""


class Condition(Expression):
    """A condition on rows. It reads imputed values for imputed columns, and else the caller's.

    A comparison with a blank is false, so `!=` is true, as in pandas.

    Attributes
    ----------
    blank
        For each column that has blanks, their mask.
    flags
        Those of them with at most one value, such as "Y". A blank means no, and is never filled.
    filled
        The columns whose imputed values it reads.
    settled
        The columns of stored imputations that it only asks to be present, and that stay blank in
        the same rows of each.
    given
        Its values in the table, before any imputation.
    """

    def __init__(self, text: str, table: Table, scope: Scope, option: str) -> None:
        self._parse(text, table, scope, option)
        table.wanted.update(self.columns)
        self.blank: dict[str, Array] = {}
        self.flags: list[str] = []
        self.filled: list[str] = []
        self.settled: list[str] = []
        self._series: dict[str, pd.Series] = {}
        for name in self.columns:
            series = table.source[table.keys[name]].reset_index(drop=True)
            if self._asks_if_missing(name) and self._stays_blank(name):
                series = self._as_first_imputed(name)
            codes = level_codes(series)
            codes = np.arange(table.n) if codes is None else codes
            if name in table.supplied and name not in self.settled:
                self.blank[name] = table[name].missing
            elif (codes < 0).any() and name not in self.settled:
                self.blank[name] = codes < 0
                self.flags += [name] * (len(np.unique(codes)) <= 2)
            self._series[name] = self._comparable(series, codes < 0, name in self.flags)
            self._review_levels(name, series[codes >= 0])
        self.given = self._at_rows(np.arange(table.n), {})
        if not self.given.any():  # imputed values alone may meet it
            stored = {c: table.supplied[c][0] for c in self.blank if c in table.supplied}
            self.given = self._at_rows(np.arange(table.n), stored)

    def _asks_if_missing(self, name: str) -> int:
        """How many times it asks whether a column is missing."""
        return len(
            re.findall(rf"\b{re.escape(name)}`?\.({'|'.join(ASKS_IF_MISSING)})\b", self.text)
        )

    def _stays_blank(self, name: str) -> bool:
        return name in self.table.supplied and bool(np.isnan(self.table.supplied[name]).any())

    def _as_first_imputed(self, name: str) -> pd.Series:
        stored = self.table.supplied[name]
        only_asked = self._asks_if_missing(name) == len(
            re.findall(rf"\b{re.escape(name)}\b", self.text)
        )
        if only_asked and (np.isnan(stored) == np.isnan(stored[0])).all():
            self.settled.append(name)
        return pd.Series(self.table[name].decode(stored[0]))

    def _review_levels(self, name: str, present: pd.Series) -> None:
        """Warn of a level that is spelled in two ways, since the condition picks only one."""
        if pd.api.types.infer_dtype(present) not in ("string", "categorical"):
            return
        labels, notes = present.unique().tolist(), self.table.notes
        warn_about_spellings(name, labels, notes)
        compared = rf"\b{re.escape(name)}`?\s*(?:[=!]=|(?:not )?in\b)\s*(\[[^\]]*\]|{_QUOTED})"
        written = re.findall(_QUOTED, " ".join(re.findall(compared, self.text)))
        folded = {str(label).strip().lower(): label for label in labels}
        for text in (each[1:-1] for each in written):
            if text not in labels and text.strip().lower() in folded:
                notes.warn(
                    f"{self.option} compares {name!r} with {text!r}, which is not one of its "
                    f"values. Did you mean {folded[text.strip().lower()]!r}?"
                )

    def _comparable(self, series: pd.Series, blank: Array, is_flag: bool) -> pd.Series:
        """Convert to one dtype for each kind of content, so that blanks compare alike."""
        content = pd.api.types.infer_dtype(series[~blank])
        if content == "boolean":
            series = series.astype(object).mask(blank).astype("boolean")
            return series.fillna(False).astype(bool) if is_flag or not blank.any() else series
        if content in ("integer", "floating", "mixed-integer-float", "decimal"):
            numbers = series.astype(object).mask(blank, np.nan) if blank.any() else series
            if content == "integer" and not blank.any():
                return numbers.astype(np.int64)
            return numbers.astype(series.dtype if series.dtype == np.float32 else float)
        if blank.any() and re.search(r"""[=\[(,]\s*(''|"")""", self.text):
            return series.astype(object).mask(blank, "")  # how SAS and Stata write a blank
        return (series.astype(object) if content == "string" else series).mask(blank)

    def settle(self, imputed: Collection[str]) -> None:
        """Learn which columns the imputer fills."""
        fixed = (*self.flags, *self.settled)
        self.filled = [c for c in self.columns if c in imputed and c not in fixed]
        for name in self.filled:
            if self._asks_if_missing(name) and not self._stays_blank(name):
                raise DataError(
                    f"{self.option} is evaluated after imputation, when nothing is missing in "
                    f"{name!r}. To pick rows by what was observed, make that a column of the data "
                    "first."
                )

    def review_blanks(self, among: Array, imputed: Array, notes: Notes) -> None:
        """Note blanks that decide whether rows of `among` are picked, except in a plain flag."""
        table, unfilled = self.table, [name for name in self.blank if name not in self.filled]
        added = [name for name in unfilled if name in table.unknown_when_added]
        unseen = [
            name
            for name in unfilled
            if imputed.any() and self.blank[name][imputed].all() and not self.given[imputed].any()
        ]
        partial = [c for c in unfilled if c not in self.flags and (self.blank[c] & among).any()]
        if added:
            notes.warn(
                f"Column {listing(added)}, used in {self.option}, varies between a subject's "
                "visits, so it is blank on the rows that were added for absent visits. They may "
                f"not be {'analysed' if self.option == 'subset' else 'shifted'}, since a "
                "comparison with a blank is false. Give absent visits their own rows, with values."
            )
        elif unseen and not self.filled:
            notes.warn(
                f"{self.option} reads {listing(unseen)}, which is blank on every row that has an "
                "imputed value, and picks none of those rows. Fill it in there."
            )
        elif partial:
            count = (np.any([self.blank[name] for name in partial], axis=0) & among).sum()
            notes.note(
                f"{self.option} reads {listing(partial)}, which is missing in {count:,} rows and "
                "is not imputed: a comparison with a blank is false. Fill it in, or have it "
                "imputed, as with Chained(auxiliary=...)."
            )

    def mask(self, block: Block) -> Array:
        """The (R, n) mask of the rows that meet the condition."""
        if self.rowwise and not self.filled:
            return self.given.take(block.rows)
        if self.rowwise:
            cells = {name: block.values(name).ravel() for name in self.filled}
            return self._at_rows(block.rows.ravel(), cells).reshape(block.rows.shape)
        result = np.zeros(block.rows.shape, bool)
        for i in range(len(block)):
            kept = block.kept(i)
            cells = {name: block.values(name)[i, kept] for name in self.filled}
            result[i, kept] = self._at_rows(block.rows[i, kept], cells)
        return result

    def _at_rows(self, rows: Array, cells: dict[str, Array]) -> Array:
        columns: dict[str, Any] = {
            name: self.table[name].decode(cells[name])
            if name in cells
            else series.take(rows).reset_index(drop=True)
            for name, series in self._series.items()
        }
        values = self._evaluate(pd.DataFrame(columns, range(len(rows))))
        if values.dtype != bool and not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise DataError(
                f"{self.option}={self.text!r} must be True or False for each row, as in 'age > 50'."
            )
        return values == 1
