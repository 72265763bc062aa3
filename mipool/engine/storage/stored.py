"""Completed data sets that were made earlier, as a source for the engine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mipool.data import Block, Column, Fills, Table
from mipool.engine.source import RESAMPLED, Source, Task
from mipool.errors import OptionError, listing
from mipool.imputers import Filler, Scores
from mipool.kernels.linalg import Array


@dataclass(frozen=True)
class Method:
    """How a set of imputations was made. These fields are the long table's header."""

    n_imputations: int
    n_resamples: int = 0
    resample: str | None = None
    resample_label: str = "none"
    pool: str | None = None
    imputer_label: str = "made elsewhere"
    draws: tuple[str, ...] = ("posterior",)
    seed: int | None = None
    strata: str | list[str] | None = None
    cluster: str | None = None
    n_deleted: int = 0
    exhaustive: bool = False
    notes: dict[str, bool] = field(default_factory=dict)
    caveats: dict[str, dict[str, bool]] = field(default_factory=dict)
    trial: dict[str, Any] = field(default_factory=dict)
    derived: tuple[str, ...] = ()
    copied: tuple[str, ...] = ()
    modelled: tuple[str, ...] = ()
    unknown_when_added: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def layout(self) -> dict[str, Any]:
        """`trial`, in which a dict of arms is kept as pairs, since JSON's keys are only text."""
        return {k: dict(v) if isinstance(v, list) else v for k, v in self.trial.items()}

    @property
    def n_data_sets(self) -> int:
        """The M imputations of the original data, and then the B × M of the resamples."""
        return (self.n_resamples + 1) * self.n_imputations


@dataclass(frozen=True)
class Stack:
    """All data sets end to end. `cells` has the encoded values of the columns that change.

    `recomputed` names those of them that change in every row, such as estimated weights.
    """

    sizes: Array
    rows: Array
    repeats: Array | None
    cells: dict[str, Array]
    scores: Scores | None = None
    recomputed: tuple[str, ...] = ()

    def block(self, table: Table, which: range, cluster: str | None) -> Block:
        """Some consecutive data sets."""
        starts, sizes = (np.cumsum(self.sizes) - self.sizes)[which], self.sizes[which]
        live = np.arange(sizes.max()) < sizes[:, None]
        return self.at(table, starts[:, None] + np.arange(sizes.max()) * live, live, cluster)

    def at(self, table: Table, places: Array, live: Array, cluster: str | None) -> Block:
        """The block of these (R, n) places in the stack."""
        rows, repeats = self.rows[places], None if self.repeats is None else self.repeats[places]
        cells = {name: values[places] for name, values in self.cells.items()}
        gaps = {name: values != table[name].values[rows] for name, values in cells.items()}
        return Block(table, rows, None if live.all() else live, repeats, cluster, cells, gaps)


class Recomputed(Column):
    """A column that every data set has its own values of. The first one's stand as observed."""

    @cached_property
    def missing(self) -> Array:
        return np.ones(len(self.values), bool)

    @cached_property
    def observed(self) -> Array:
        return self.values[~np.isnan(self.values)]


class Recorded(Filler):
    """Stands for the imputer whose work was stored."""

    def __init__(self, method: Method, imputer: Any, columns: list[str], scored: bool) -> None:
        self.method, self.imputer, self.columns, self.scored = method, imputer, columns, scored
        self.label, self.draws = method.imputer_label, frozenset(method.draws)
        self.copied = tuple(method.copied)

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        raise AssertionError("stored data sets are already complete")

    def refresh(self, block: Block) -> None:
        if self.method.derived:
            raise OptionError(
                f"Stored imputations cannot recompute {listing(self.method.derived)} after a "
                "shift, as they are derived. Run the analysis on the incomplete data, with "
                "imputer=."
            )

    def score_obstacle(self) -> str | None:
        return (
            None
            if self.scored
            else "these imputations have no scores (impute with pool='robinswang')"
        )

    def caveats(self, congenial: bool) -> Any:
        return self.method.caveats.get("congenial" if congenial else "frequentist", {})


@dataclass
class Stored(Source):
    stack: Stack
    pool: str | None

    @property
    def default_pool(self) -> str:
        return self.pool or super().default_pool

    @property
    def modelled(self) -> tuple[str, ...]:
        assert isinstance(self.filler, Recorded)
        return (*self.filler.method.modelled, *super().modelled)

    def unfilled(self, name: str) -> Array:
        if name not in self.stack.cells:
            return self.table[name].missing
        return np.bincount(self.stack.rows, np.isnan(self.stack.cells[name]), self.table.n) > 0

    def blocks(self, task: Task, fills: Fills) -> Iterator[Block]:
        which, m = task.which, self.n_imputations
        if task.stage == RESAMPLED:
            copies = m if self.resampler.imputes else 1
            which = range(m + which.start * copies, m + which.stop * copies)
        for first in which[:: self.size]:
            block = self.stack.block(
                self.table, range(first, min(first + self.size, which.stop)), self.units.cluster
            )
            if task.stage != RESAMPLED:
                block.gaps.clear()  # those of the table, as `fills` needs
            yield block

    def scores(self, which: range, block: Block) -> Scores:
        assert self.stack.scores is not None
        return Scores(self.stack.scores.influence, self.stack.scores.imputed[which])
