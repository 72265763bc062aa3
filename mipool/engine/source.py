"""Completed data sets, block by block: resampled and imputed on demand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mipool.combiners import Needs, as_combiner
from mipool.data import Block, Fills, Roles, Scope, Table, block_size
from mipool.data.misread import warn_about_spellings
from mipool.engine.checks.clustering import modelled_groups
from mipool.engine.checks.combinations import check_order, check_size, choose_resampler
from mipool.engine.options import as_seed
from mipool.errors import OptionError
from mipool.imputers import Filler, Imputer, Request, Scores
from mipool.kernels.linalg import Array
from mipool.resamplers import Resampler, Sampler, Setting, Units

ORIGINAL, RESAMPLED, JACKKNIFED, PILOT = range(4)


class Task(NamedTuple):
    """A share of the work: these data sets or resamples, of one stage."""

    stage: int
    which: range


def split(stage: int, total: int, size: int) -> list[Task]:
    """Tasks of at most `size`."""
    return [Task(stage, range(first, min(first + size, total))) for first in range(0, total, size)]


@dataclass
class Source(ABC):
    """Where a run's completed data sets come from. `n_resamples` is 0 without resampling."""

    table: Table
    units: Units
    resampler: Resampler
    sampler: Sampler
    filler: Filler
    n_resamples: int
    n_imputations: int
    seed: int | None

    @property
    def default_pool(self) -> str:
        return self.resampler.pools[self.filler.deterministic]

    @property
    def size(self) -> int:
        return block_size(self.table.n)

    def tasks(self, stage: int) -> list[Task]:
        """The tasks whose data sets, in order, are the M originals or the B × M resamples."""
        b, m = self.n_resamples, self.n_imputations
        if stage == ORIGINAL:
            return split(stage, m, self.size)
        if self.resampler.imputes:
            return split(stage, b, max(self.size // m, 1))
        return split(stage, b * m, self.size)

    @abstractmethod
    def blocks(self, task: Task, fills: Fills) -> Iterator[Block]:
        """The task's completed data sets. `fills` holds the originals, once they are made."""

    def originals(self, fills: Fills) -> Iterator[tuple[range, Block]]:
        """The imputations of the original data again, from their filled cells."""
        for _, which in self.tasks(ORIGINAL):
            yield which, Block.of(self.table, len(which)).restore(fills, np.array(which))

    @property
    def modelled(self) -> tuple[str, ...]:
        """The columns within whose groups the imputer takes rows to be alike."""
        return modelled_groups(self.filler.imputer, self.table)

    def unfilled(self, name: str) -> Array:
        """The mask of the table's rows in which a column stays missing."""
        return self.table[name].missing & (name not in self.filler.columns)

    def scores(self, which: range, block: Block) -> Scores:
        """The imputer's scores for some of `originals`."""
        return self.filler.scores(block)


class Fresh(Source):
    """Each task has its own random stream, so its numbers do not depend on where it runs."""

    def blocks(self, task: Task, fills: Fills) -> Iterator[Block]:
        if task.stage == ORIGINAL and fills:
            yield Block.of(self.table, len(task.which)).restore(fills, np.array(task.which))
            return
        key = task.stage, task.which.start
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        if task.stage != RESAMPLED:
            block = Block.of(self.table, len(task.which))
            block.traces = {}
            self.filler.fill(block, rng)
            yield block
            return
        assert self.sampler.draw is not None
        drawn = self.sampler.draw(task.which, rng, fills)
        if not self.resampler.imputes:
            yield drawn
            return
        copies = np.repeat(np.arange(len(drawn)), self.n_imputations)
        for first in range(0, len(copies), self.size):
            chosen = copies[first : first + self.size]
            block = drawn.select(chosen)
            block.parents = np.searchsorted(chosen, chosen)
            self.filler.fill(block, rng)
            yield block

    @classmethod
    def plan(
        cls,
        table: Table,
        imputer: Imputer,
        roles: Roles,
        scope: Scope,
        options: Any,
        cluster: str | None,
    ) -> Fresh:
        """Resolve the defaults for resampling and imputing. `cluster` is the analysis' own."""
        resampler, needs = choose_resampler(options), Needs("")
        if options.get("pool") is not None:
            check_order(as_combiner(options["pool"]), resampler.name)
            needs = Needs.of(as_combiner(options["pool"]))
        b, m = options.get("n_resamples"), options.get("n_imputations")
        check_size(b or 0, m or 1)
        units = _units(table, imputer, options, cluster)
        filler = imputer.prepare(table, Request(roles, scope, needs.draw or resampler.draw))
        default_b, default_m = needs.sizes.get(resampler.name, resampler.size)
        m = 1 if filler.deterministic else int(m or default_m)
        if resampler.name is not None:
            units.check_resamplable()
        setting = Setting(
            units,
            scope,
            filler.columns,
            filler.derived_from,
            filler.deterministic,
            filler.missing_at_random,
            b,
            m,
        )
        sampler = resampler.prepare(setting)
        b = int(sampler.n_resamples or b or default_b)
        check_size(b, m)
        return cls(table, units, resampler, sampler, filler, b, m, as_seed(options.get("seed")))


def _units(table: Table, imputer: Imputer, options: Any, cluster: str | None) -> Units:
    own_strata, own_cluster = map(imputer.layout.get, ("group", "subject"))
    given = {name: options.get(name) for name in ("strata", "cluster")}
    named = {
        name: table.grouping(name, value) for name, value in given.items() if value is not None
    }
    if table.lists_columns(given["cluster"]) and len(given["cluster"]) > 1:
        _check_combined_clusters(table, named["cluster"], list(given["cluster"]))
    default = cluster or own_cluster
    if cluster and own_cluster and table.is_nested(cluster, own_cluster):
        default = own_cluster
    if cluster and "cluster" in named and not table.is_nested(cluster, named["cluster"]):
        raise OptionError(
            f"The model groups rows by {cluster!r}, and cluster={named['cluster']!r} would break "
            "its groups up. Leave cluster unset, or name a column that holds whole groups."
        )
    cluster = named.get("cluster", default)
    if own_strata and cluster and not table.is_nested(cluster, own_strata):
        own_strata = None  # clusters such as sites may span the arms
    for name in filter(None, (cluster, named.get("strata"))):
        warn_about_spellings(name, table[name].labels, table.notes)
    return Units(table, named.get("strata", own_strata), cluster)


def _check_combined_clusters(table: Table, combined: str, names: list[str]) -> None:
    if len(table[combined].support) == table.n:
        raise OptionError(
            f"cluster={names} means the combinations of those columns, and each is a single row. "
            "Crossed clusters cannot be resampled: name the column with the fewest."
        )
    if table.needs_frames:
        raise OptionError(
            "A cluster that is drawn twice needs one column to show it in completed frames. Make "
            f"that with data.groupby({names}).ngroup(), and name it in cluster=."
        )
