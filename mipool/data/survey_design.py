"""A survey's design in one table: its weights, its variance formula and its replicates."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mipool.data.block import Block
from mipool.data.roles import Roles
from mipool.data.table import Table
from mipool.errors import DataError
from mipool.kernels.linalg import Array

_MOST_STRATA, _ROWS_PER_STRATUM = 50, 15  # for the strata to be a factor in imputation models


class SurveyDesign:
    """What `Survey.bind` makes. A replicate is a multiplier for each row's weight.

    Attributes
    ----------
    description
        The `Survey`.
    weights, strata, psu
        Columns of the table, or None. No two strata share a label of `psu`.
    of_row, stratum
        Each row's primary unit, and each unit's stratum.
    sizes, fractions
        Each stratum's number of units, and the share of its population that they are.
    replicates
        The survey's own, (R, n), or None.
    """

    def __init__(self, description: Any, table: Table, strata: str | None, psu: str | None) -> None:
        self.description, self.table, self.strata, self.psu = description, table, strata, psu
        self.of_row = table[psu].codes(table[psu].values) if psu else np.arange(table.n)
        self.stratum = np.zeros(self.of_row.max() + 1, np.intp)
        if strata:
            self.stratum[self.of_row] = table[strata].codes(table[strata].values)
        self.sizes = np.bincount(self.stratum)
        self.fractions = np.zeros(len(self.sizes))
        self.weights: str | None = None
        self.replicates: Array | None = None

    @property
    def columns(self) -> list[str]:
        """The caller's columns that it names."""
        given = self.description
        names = given.weights, given.strata, given.psu, given.fpc, *(given.replicates or ())
        return [str(name) for name in names if name is not None]

    @cached_property
    def df(self) -> int:
        """The whole sample's degrees of freedom."""
        return self.df_within(slice(None))

    def df_within(self, rows: Array | slice) -> int:
        """A domain's degrees of freedom, as in R's survey package.

        They are the units that hold its rows less their strata (Korn and Graubard 1999), or one
        less than the rank of its replicate weights.
        """
        if self.replicates is None:
            units = np.flatnonzero(np.bincount(self.of_row[rows]))
            return len(units) - len(np.unique(self.stratum[units]))
        replicates = self.replicates[:, rows]
        values = np.linalg.eigvalsh(replicates @ replicates.T)
        return max(int((values > 1e-10 * values[-1]).sum()) - 1, 1)

    @property
    def varies(self) -> bool:
        """Whether the units or strata differ between stored imputations, as matched sets do."""
        given = self.description
        return self.replicates is None and bool(
            self.table.varying & {str(given.psu), str(given.strata)}
        )

    def of_data_set(self, block: Block, index: int) -> SurveyDesign:
        """The design of one imputation of the original data."""
        if not self.varies:
            return self
        given, n = self.description, self.table.n
        strata = np.zeros(n) if given.strata is None else block.values(str(given.strata))[index]
        units = np.arange(n) if given.psu is None else block.values(str(given.psu))[index]
        known = ~np.isnan(strata + units)
        if (block.weight[index, ~known] > 0).any():
            raise DataError(
                "The design's units or strata are missing in some imputations. Give those rows a "
                "weight of 0, or leave them out with subset=."
            )
        own = copy(self)
        own.of_row = np.zeros(n, np.intp)  # the other rows add nothing to any unit
        pairs, own.of_row[known] = np.unique((strata + 1j * units)[known], return_inverse=True)
        own.stratum = np.unique(pairs.real, return_inverse=True)[1]
        own.sizes = np.bincount(own.stratum)
        own.fractions = np.zeros(len(own.sizes))
        if own.sizes.min() < 2:
            raise DataError(
                "In some imputations a stratum has only one primary unit, which gives no variance. "
                "Merge it with a similar one."
            )
        return own

    @property
    def label(self) -> str:
        """A phrase for the summary."""
        given = self.description
        units = f"{len(self.stratum):,} units of {given.psu}" if self.psu else "rows as units"
        units += f" in {len(self.sizes):,} strata of {self.strata}" if self.strata else ""
        if self.varies:
            units = "units or strata that differ between imputations"
        units += f", fpc {given.fpc}" if given.fpc is not None else ""
        if self.replicates is not None:
            units = f"{len(self.replicates)} replicate weights"
        weights = "equal weights" if self.weights is None else "weights from the fpc"
        weights = weights if given.weights is None else f"weights {given.weights}"
        zeros = f", 0 in {self.weightless.sum():,} rows" * bool(self.weightless.any())
        return f"{weights}{zeros}; {units}" + f"; {self.df:,} df" * (not self.varies)

    @property
    def weightless(self) -> Array:
        """The mask of the rows whose weight is 0 in every data set."""
        if self.weights is None or self.weights in self.table.supplied:
            return np.zeros(self.table.n, bool)
        return self.table[self.weights].values == 0

    @cached_property
    def predictors(self) -> dict[str, str]:
        """The columns through which imputers learn of the design, by their role."""
        table, found = self.table, {}
        rows = (~table.excluded).sum()
        if self.strata and 1 < len(self.sizes) <= min(_MOST_STRATA, rows / _ROWS_PER_STRATUM):
            found["design_strata"] = self.strata
        if self.weights and not (found and table.is_nested(str(self.strata), self.weights)):
            values = table[self.weights].values
            logs = np.log(np.maximum(values, values[values > 0].min()))
            if np.ptp(logs[~table.excluded]) > 1e-6:
                found["design_weight"] = table.define("log_weight", logs - logs.mean())
        return found

    def informing(self, roles: Roles) -> Roles:
        """An analysis' roles, with the design among what the imputer predicts from."""
        added, columns = self.predictors, roles.columns
        return replace(
            roles,
            columns=columns and tuple(dict.fromkeys([*columns, *added.values()])),
            per_row=roles.per_row | added,
            discrete=roles.discrete.union({self.strata} & {*added.values()}),  # type: ignore[arg-type]
        )

    def weigh(self, block: Block) -> Block:
        """The block with the sampling weights, times any replicate's, as its case weights."""
        if block.has_sampling_weights:
            return block
        weights = block.weight * (1.0 if self.weights is None else block.values(self.weights))
        if self.weights in self.table.supplied and not (weights >= 0).all():
            raise DataError(
                f"Column {self.weights!r}, used as Survey's weights, is negative or missing in "
                "some imputations. Correct it."
            )
        return replace(block.weighted(weights), has_sampling_weights=True)

    def totals(self, influence: Array, rows: Array) -> Array:
        """Sum one data set's (k, n) values within units."""
        units = self.of_row[rows]
        return np.array([np.bincount(units, each, len(self.stratum)) for each in influence])

    @property
    def factors(self) -> Array:
        """What a unit's squared deviation from its stratum's mean counts for, by stratum."""
        return (1 - self.fractions) * self.sizes / np.maximum(self.sizes - 1, 1)

    def covariance(self, totals: Array) -> Array:
        """The covariance of the sums of (k, units) values, from their spread within strata."""
        means = np.array([np.bincount(self.stratum, each) for each in totals]) / self.sizes
        centred = totals - means[:, self.stratum]
        return (centred * self.factors[self.stratum]) @ centred.T

    def bootstrap(self, count: int, rng: np.random.Generator) -> Array:
        """(count, n) replicates of Rao and Wu: n - 1 of each stratum's n units, rescaled."""
        order, sizes = np.argsort(self.stratum, kind="stable"), self.sizes
        of_draw = np.repeat(np.arange(len(sizes)), sizes - 1)
        within = (rng.random((count, len(of_draw))) * sizes[of_draw]).astype(np.intp)
        drawn = order[(np.cumsum(sizes) - sizes)[of_draw] + within]
        times = np.array([np.bincount(each, minlength=len(order)) for each in drawn])
        inflation = (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        shrinkage = np.sqrt(1 - self.fractions)[self.stratum]
        return (1 + shrinkage * (inflation * times - 1))[:, self.of_row]

    @cached_property
    def _deletable(self) -> Array:
        return np.flatnonzero(self.fractions[self.stratum] < 1)

    def fixed(self, which: range) -> Array:
        """Some of the survey's own replicates; or else of the jackknife's, each without a unit."""
        if self.replicates is not None:
            return self.replicates[which]
        unit = self._deletable[which][:, None]
        size, beside = self.sizes[self.stratum[unit]], self.stratum == self.stratum[unit]
        kept = np.arange(len(self.stratum)) != unit
        return (kept * np.where(beside, size / (size - 1), 1.0))[:, self.of_row]

    @property
    def scales(self) -> Array:
        """What the squared deviation of each `fixed` replicate counts for in a variance."""
        if self.replicates is not None:
            return np.full(len(self.replicates), self.description.scale, float)
        return ((1 - self.fractions) * (1 - 1 / self.sizes))[self.stratum[self._deletable]]
