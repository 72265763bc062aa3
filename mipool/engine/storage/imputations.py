"""Imputations that are kept, to be analysed later or elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Survey, Table
from mipool.data.diagnostics import Diagnostics, Imputed
from mipool.engine.storage import long_table
from mipool.engine.storage.adam_rows import adam_rows
from mipool.engine.storage.layouts import NOT_FOR_RUBIN, check_style, in_style, stacked, suits_rubin
from mipool.engine.storage.mapping import check_grouping, mapped
from mipool.engine.storage.stored import Method, Stack
from mipool.errors import OptionError, listing
from mipool.kernels.linalg import Array


class Imputations(Diagnostics):
    """Completed data sets: pass them to a model function as its data, or iterate over them.

    Make them with `impute`, `from_frame` or `from_frames`. After resampling, `len` and iteration
    cover the B × M resampled data sets, with the imputations of each resample together.

    Attributes
    ----------
    imputer
        The imputer with its defaults resolved; None after `from_frame`.

    Examples
    --------
    >>> import mipool
    >>> imps = mipool.impute(mipool.simulation.insulin(seed=1), n_imputations=5, seed=1)
    >>> again = mipool.Imputations.from_frame(imps.to_frame())
    >>> len(again), int(again[0].isna().sum().sum())
    (5, 0)
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        stack: Stack,
        method: Method,
        imputer: Any = None,
        traces: dict[str, Array] | None = None,
    ) -> None:
        self._frame, self._stack, self._method, self.imputer = frame, stack, method, imputer
        self._table, self._traces = method.table(frame, stack), traces or {}

    @property
    def n_imputations(self) -> int:
        """M."""
        return self._method.n_imputations

    @property
    def n_resamples(self) -> int:
        """B, or 0 without resampling."""
        return self._method.n_resamples

    @property
    def seed(self) -> int | None:
        """The seed that reproduces them, if it is known."""
        return self._method.seed

    @property
    def design(self) -> Survey | None:
        """The `Survey` that they were imputed under, which analyses of them follow."""
        return self._table.survey and self._table.survey.description

    @property
    def notes(self) -> list[str]:
        """What was noticed while imputing."""
        return list(self._method.notes)

    def __len__(self) -> int:
        return max(self.n_resamples, 1) * self.n_imputations

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        number = range(self._method.n_data_sets)[-len(self) :][index]
        block = self._stack.block(self._table, range(number, number + 1), self._method.cluster)
        frame = block.frame(0)
        if not suits_rubin(self._method):
            frame.attrs["mipool"] = NOT_FOR_RUBIN  # `combine` looks for this
        return frame

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        method = self._method
        resamples = f" of each of {method.n_resamples} resamples ({method.resample_label})" * bool(
            method.n_resamples
        )
        return (
            f"<Imputations: {method.n_imputations}{resamples}; {self._table.n} rows; "
            f"filled {listing(self._stack.cells) or 'nothing'}; {method.imputer_label}>"
        )

    def _imputed(self) -> Imputed:
        table, stack, m = stored_table(self), self._stack, self.n_imputations
        fills = {
            name: cells[: m * table.n].reshape(m, -1)[:, table[name].missing]
            for name, cells in stack.cells.items()
            if name not in stack.recomputed and table[name].n_missing
        }
        if not fills:
            raise OptionError("These data sets have no imputed values to plot.")
        return Imputed(table, fills, {k: v for k, v in self._traces.items() if k in fills})

    def map(self, func: Callable[[pd.DataFrame], Any]) -> Imputations:
        """New imputations, from applying a function to each completed data set.

        Parameters
        ----------
        func
            Takes a frame and returns one. It may add or change columns; and, except after
            resampling or with a design, filter or reshape every data set alike. It is also tried
            on the incomplete data, to tell which new cells count as missing.

        Returns
        -------
        Imputations
        """
        parts = mapped(func, self._table, self._stack, self._method)
        return type(self)(*parts, self.imputer, self._traces)

    def assign(self, **columns: Any) -> Imputations:
        """New imputations, with columns that are computed in each completed data set.

        Parameters
        ----------
        **columns
            As for `DataFrame.assign`: functions of the frame, or a value for each original row.

        Returns
        -------
        Imputations
        """
        per_row = [name for name, value in columns.items() if np.ndim(value)]
        if not per_row:
            return self.map(lambda frame: frame.assign(**columns)) if columns else self
        # Such a column joins the original data, so that resamples take their own rows of it.
        items, name = list(columns.items()), per_row[0]
        place = list(columns).index(name)
        done = self.assign(**dict(items[:place]))
        check_grouping(done._table, done._method, set(done._frame) - {name})
        frame, stack = done._frame.assign(**{name: columns[name]}), done._stack.without(name)
        widened = type(self)(frame, stack, done._method, self.imputer, self._traces)
        return widened.assign(**dict(items[place + 1 :]))

    def to_frame(self, style: str | None = None) -> pd.DataFrame:
        """The long table, to write to a file with pandas.

        Parameters
        ----------
        style
            "mice", "stata", "sas" or "spss", for that program's layout; or "adam", for an XPT
            file's completed rows, numbered in IMPNUM and with DTYPE "MI" where imputed. Only
            mipool's own, the default, records how the imputations were made, and any design.

        Returns
        -------
        DataFrame
        """
        if style is not None:
            check_style(style, self._method)
        if style == "adam":
            known = (*self._method.copied, *self._method.derived * bool(self._method.trial))
            drawn = [name for name in self._stack.cells if name not in known]
            return adam_rows(self, stored_table(self), drawn)
        long = long_table.write(self._table, self._stack, self._method)
        if style is None:
            return long
        # Other programs take a cell that the original has for observed, and so for the same in all.
        table = stored_table(self)
        for name in self._stack.cells:
            imputed = np.append(table[name].missing, np.zeros(len(long) - table.n, bool))
            long[table.keys[name]] = long_table.blanked(long[table.keys[name]], imputed)
        return in_style(long, style)

    @classmethod
    def from_frame(cls, long: Any, imputation: Any = None, row: Any = None) -> Imputations:
        """Read a table of imputations: mipool's own, or mice's, Amelia's, Stata's, SAS's or SPSS's.

        Parameters
        ----------
        long
            A frame with every completed data set. Stata's may be flong, mlong or wide.
        imputation, row
            The columns that number the imputations and identify the rows, if they have other
            names than those programs give them. Imputation 0 is the incomplete original.

        Returns
        -------
        Imputations
        """
        return cls(*long_table.read(long, imputation, row))

    @classmethod
    def from_frames(cls, frames: Iterable[Any], original: Any = None) -> Imputations:
        """Take separate completed frames as proper imputations.

        Parameters
        ----------
        frames
            They have the same rows, which are matched by index or else by position.
        original
            The incomplete data. Without it, the cells that differ count as the missing ones.

        Returns
        -------
        Imputations
        """
        long, index = stacked(frames, original)
        frame, stack, method = long_table.read(long)
        return cls(frame.set_axis(index), stack, method)


def stored_table(imputations: Imputations) -> Table:
    """A table of the original data, for one analysis to work on."""
    method, stack = imputations._method, imputations._stack
    table = method.table(imputations._frame, stack)
    table.notes.update(dict.fromkeys(imputations.notes, False))
    table.facts.update(method.facts)
    table.unknown_when_added = list(method.unknown_when_added)
    for name in stack.cells:
        table[name]  # read, so that `detach` keeps it
    for name in stack.recomputed:
        table.reopen(name, np.ones(table.n, bool))
    for name in stack.cells.keys() & set(method.replaced):
        table.reopen(name, (table.supplied[name] != table[name].values).any(axis=0))
    return table
