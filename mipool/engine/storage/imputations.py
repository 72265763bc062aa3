"""Imputations that are kept, to be analysed later or elsewhere."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Grouping, Table
from mipool.engine.storage import long_table
from mipool.engine.storage.stored import Method, Recorded, Stack, Stored
from mipool.errors import OptionError, listing
from mipool.resamplers import Sampler, Units, as_resampler

_SETTLED = ("imputer", "auxiliary", "resample", "n_imputations", "n_resamples", "strata", "cluster")


class Imputations:
    """Completed data sets: pass them to a model function as its data, or iterate over them.

    Make them with `impute` or `from_frame`. After resampling, `len` and iteration cover the
    B × M resampled data sets, with the imputations of each resample together.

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
        self, frame: pd.DataFrame, stack: Stack, method: Method, imputer: Any = None
    ) -> None:
        self._frame, self._stack, self._method, self.imputer = frame, stack, method, imputer
        self._table = method.table(frame)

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
        if self.n_resamples or set(self._method.draws) & {"ml", "mean"}:
            frame.attrs["mipool"] = "not for Rubin's rules"  # `combine` looks for this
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

    def to_frame(self) -> pd.DataFrame:
        """The long table, to write to a file with pandas."""
        return long_table.write(self._table, self._stack, self._method)

    @classmethod
    def from_frame(cls, long: Any) -> Imputations:
        """Read a long table: mipool's own, or mice's, Stata's, SAS's or SPSS's.

        Parameters
        ----------
        long
            A frame with every completed data set, and a column that numbers them.
        """
        return cls(*long_table.read(long))


def stored_table(imputations: Imputations) -> Table:
    """A table of the original data, for one analysis to work on."""
    method, stack = imputations._method, imputations._stack
    table = method.table(imputations._frame)
    table.notes.update(dict.fromkeys(imputations.notes, False))
    table.facts.update(method.facts)
    table.unknown_when_added = list(method.unknown_when_added)
    table.supplied = {table[name].name for name in stack.cells}
    for name in stack.recomputed:
        table.reopen(name, np.ones(table.n, bool))
    for name in stack.cells.keys() & set(method.replaced):
        originals = stack.cells[name][: method.n_imputations * table.n].reshape(-1, table.n)
        table.reopen(name, (originals != table[name].values).any(axis=0))
    return table


def stored_source(
    imputations: Imputations, table: Table, options: Any, cluster: str | None
) -> Stored:
    """The imputations as the source of a run. `cluster` is the analysis' own grouping."""
    method, stack = imputations._method, imputations._stack
    if settled := [name for name in _SETTLED if options.get(name) is not None]:
        raise OptionError(
            f"{listing(settled)} cannot change once the data are imputed. Pass them to impute()."
        )
    resampled = method.n_resamples > 0
    grouping = Grouping.stored(table, cluster, method.cluster, method.strata, resampled)
    units = Units(table, grouping.strata, grouping.cluster)
    left_out = np.flatnonzero(units.stratum_sizes[units.stratum] > 1) if method.exhaustive else None
    sampler = Sampler(
        method.resample_label, None, method.n_resamples, method.n_deleted, left_out, method.weighted
    )
    filler = Recorded(method, imputations.imputer, list(stack.cells), stack.scores is not None)
    sizes = method.n_resamples, method.n_imputations
    return Stored(
        table,
        grouping,
        units,
        as_resampler(method.resample).traits,
        sampler,
        filler,
        *sizes,
        method.seed,
        stack,
        method.pool,
    )
