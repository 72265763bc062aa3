"""Completed data sets that were made earlier, as a source for the engine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.combiners import FOR_SCORES
from mipool.data import Block, Fills, Survey, Table
from mipool.engine.source import ORIGINAL, RESAMPLED, Source, Task
from mipool.errors import OptionError, listing
from mipool.imputers import Filling, Scores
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
    replaced: tuple[str, ...] = ()
    weighted: bool = False
    scales: dict[str, str] = field(default_factory=dict)
    design: dict[str, Any] | None = None
    account: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Source, pool: str | None, strata: Any) -> Method:
        """Describe a source, given the default combiner's name and the option `strata`."""
        table, filler, sampler = source.table, source.filler, source.sampler
        return cls(
            n_imputations=source.n_imputations,
            n_resamples=source.n_resamples,
            resample=source.traits.name,
            resample_label=sampler.label,
            pool=pool,
            imputer_label=filler.label,
            draws=tuple(sorted(filler.draws)),
            seed=source.seed,
            strata=list(strata) if table.lists_columns(strata) else source.units.strata,
            cluster=None if table.survey else source.units.cluster,
            n_deleted=sampler.n_deleted,
            exhaustive=sampler.left_out is not None,
            notes=dict(table.notes),
            caveats={
                "congenial": dict(filler.caveats(True)),
                "frequentist": dict(filler.caveats(False)),
            },
            trial=table.layout.plain(),
            derived=tuple(filler.derived_from),
            copied=filler.copied,
            modelled=filler.modelled,
            unknown_when_added=tuple(table.unknown_when_added),
            facts=table.facts,
            replaced=tuple(c for c in filler.columns if table[c].replaced is not None),
            weighted=sampler.weighted,
            scales=dict(filler.scales),
            design=table.survey and asdict(table.survey.description),
        )

    def table(self, frame: pd.DataFrame, stack: Stack) -> Table:
        """A table of the original data."""
        table = Table(frame, keep_empty=True, layout=self.trial, further=stack.further)
        table.supplied = {
            name: cells[: self.n_imputations * table.n].reshape(-1, table.n)
            for name, cells in stack.cells.items()
        }
        if self.design:
            Survey(**self.design).bind(table)
        return table

    @property
    def n_data_sets(self) -> int:
        """The M imputations of the original data, and then the B × M of the resamples."""
        return (self.n_resamples + 1) * self.n_imputations


@dataclass(frozen=True)
class Stack:
    """All data sets end to end. `cells` has the encoded values of the columns that change.

    `recomputed` names those of them that change in every row, such as estimated weights.
    `weights` are the resamples' case weights. `further` is as for a `Table`.
    """

    sizes: Array
    rows: Array
    repeats: Array | None
    cells: dict[str, Array]
    scores: Scores | None = None
    recomputed: tuple[str, ...] = ()
    weights: Array | None = None
    further: dict[str, pd.Series] = field(default_factory=dict)

    def without(self, name: str) -> Stack:
        """The same, with one column no longer changing."""
        return replace(
            self,
            cells={key: each for key, each in self.cells.items() if key != name},
            recomputed=tuple(key for key in self.recomputed if key != name),
            further={key: each for key, each in self.further.items() if key != name},
        )

    def block(self, table: Table, which: range, cluster: str | None) -> Block:
        """Some consecutive data sets."""
        starts, sizes = (np.cumsum(self.sizes) - self.sizes)[which], self.sizes[which]
        live = np.arange(sizes.max()) < sizes[:, None]
        return self.at(table, starts[:, None] + np.arange(sizes.max()) * live, live, cluster)

    def at(self, table: Table, places: Array, live: Array, cluster: str | None) -> Block:
        """The block of these (R, n) places in the stack."""
        rows, repeats = self.rows[places], None if self.repeats is None else self.repeats[places]
        cells = {name: values[places] for name, values in self.cells.items()}
        masks = {name: values != table[name].values[rows] for name, values in cells.items()}
        block = Block(table, rows, None if live.all() else live, repeats, cluster, cells, masks)
        if self.weights is not None and (self.weights[places] != 1).any():
            block.case_weights = self.weights[places]
        return block


class Recorded(Filling):
    """What is known of the imputer whose work was stored."""

    def __init__(self, method: Method, imputer: Any, columns: list[str], scored: bool) -> None:
        self.method, self.imputer, self.columns, self.scored = method, imputer, columns, scored
        self.label, self.draws = method.imputer_label, frozenset(method.draws)
        self.copied, self.modelled = tuple(method.copied), tuple(method.modelled)
        self.scales = method.scales
        self.missing_at_random = method.account.get("at_random", True)
        self.structural = tuple(method.account.get("structural", ()))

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
            else f"these imputations have no scores (impute with pool={FOR_SCORES!r})"
        )

    def caveats(self, congenial: bool) -> Any:
        return self.method.caveats.get("congenial" if congenial else "frequentist", {})


@dataclass
class Stored(Source):
    """Reads blocks from a stack. `pool` names the combiner that it was made for, if any."""

    stack: Stack
    pool: str | None

    @property
    def default_combiner(self) -> str:
        return self.pool or super().default_combiner

    def unfilled(self, name: str) -> Array:
        if name not in self.stack.cells:
            return self.table[name].missing
        return np.bincount(self.stack.rows, np.isnan(self.stack.cells[name]), self.table.n) > 0

    def blocks(self, task: Task, fills: Fills) -> Iterator[Block]:
        which, m = task.which, self.n_imputations
        if task.stage == RESAMPLED:
            copies = 1 if self.traits.imputes_first else m
            which = range(m + which.start * copies, m + which.stop * copies)
        for first in which[:: self.size]:
            block = self.stack.block(
                self.table, range(first, min(first + self.size, which.stop)), self.units.cluster
            )
            if task.stage != RESAMPLED:
                block.masks.clear()  # `Fills` has an entry for each cell that the table lacks
            yield block

    def scores(self, fills: Fills) -> Iterator[Scores]:
        assert self.stack.scores is not None
        influence, imputed = self.stack.scores
        return (Scores(influence, imputed[which]) for _, which in self.tasks(ORIGINAL))
