"""The one loop over a source's blocks, whether they are to be fitted or kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mipool.data import Block, Fills, Table
from mipool.engine.options import Settings
from mipool.engine.parallel import in_order, one_thread
from mipool.engine.progress import progress_bar
from mipool.engine.source import ORIGINAL, REFITTED, RESAMPLED, Source, Task, split
from mipool.errors import DataError, MipoolError, Notes
from mipool.kernels.linalg import Array

T = TypeVar("T")
Blocks = Callable[[Task], Iterable[Block]]


@dataclass
class Loop:
    """Applies some work to each block, perhaps in other processes, and yields results in order.

    It collects the blocks' `notes`, and the `fills` and `traces` of the original data.
    """

    source: Source
    settings: Settings
    notes: Notes
    fills: Fills = field(default_factory=dict)
    traces: dict[str, Array] = field(default_factory=dict)
    _bar: Any = None

    @contextmanager
    def running(self, done: int = 0) -> Iterator[None]:
        """Show progress, given the number of resamples that are `done` already."""
        total = (self.source.n_resamples - done + 1) * self.source.n_imputations
        self._bar = progress_bar(total, self.settings.progress)
        with warning_on_error(self.source.table), one_thread(), self._bar:
            yield

    def originals(self, work: Callable[[Block], T]) -> list[T]:
        """Work on the M imputations of the original data. Those in `fills` are not drawn again."""
        source, tasks = self.source, self.source.tasks(ORIGINAL)
        # A few imputations are not worth sending the data to workers for.
        n_jobs = 1 if source.n_resamples and len(tasks) <= 2 else self.settings.n_jobs
        work_and_keep = partial(_with_cells, work, source.filler.columns)
        blocks = partial(source.blocks, fills=self.fills)
        results, fills, traces = zip(*self._each(blocks, work_and_keep, tasks, n_jobs))
        self.fills, self.traces = _stacked(fills), _stacked([self.traces, *traces])
        return list(results)

    def resamples(self, work: Callable[[Block], T], first: int = 0) -> Iterator[T]:
        """Work on the completed resamples, from number `first`. `originals` must come before."""
        blocks, tasks = (
            partial(self.source.blocks, fills=self.fills),
            self.source.tasks(RESAMPLED, first),
        )
        return self._each(blocks, work, tasks, self.settings.n_jobs)

    def parts(
        self, work: Callable[[Block], T], keep: Callable[[range], Array], count: int
    ) -> Iterator[T]:
        """Work on `count` parts of the first imputation, whose rows `keep` masks."""
        blocks = partial(_restricted, self.source, self.fills, keep)
        tasks = split(REFITTED, range(count), self.source.size)
        return self._each(blocks, work, tasks, self.settings.n_jobs)

    def _each(
        self, blocks: Blocks, work: Callable[[Block], T], tasks: list[Task], n_jobs: int | None
    ) -> Iterator[T]:
        for task, done in zip(
            tasks, in_order(partial(_work_on, blocks, work), tasks, n_jobs), strict=True
        ):
            for result, count, notes in done:
                self.notes.update(notes)
                if task.stage != REFITTED:
                    self._bar.update(count)
                yield result


@contextmanager
def warning_on_error(table: Table) -> Iterator[None]:
    """Give the warnings so far if a call fails, since they often explain why."""
    try:
        yield
    except MipoolError:
        table.notes.emit()
        raise
    except MemoryError as error:
        raise DataError(
            f"This needs more than the machine's memory, which is the limit here ({error}). Use "
            "fewer terms, levels, imputations or n_jobs."
        ) from error


def _work_on(blocks: Blocks, work: Callable[[Block], T], task: Task) -> list[tuple[T, int, Notes]]:
    return [(work(block), len(block), block.notes) for block in blocks(task)]


def _with_cells(
    work: Callable[[Block], T], columns: list[str], block: Block
) -> tuple[T, Fills, dict[str, Array]]:
    result = work(block)
    fills = {name: block.filled(name).reshape(len(block), -1) for name in columns}
    return result, fills, {k: np.column_stack(means) for k, means in (block.traces or {}).items()}


def _restricted(
    source: Source, fills: Fills, keep: Callable[[range], Array], task: Task
) -> Iterator[Block]:
    yield source.restored(fills, [0] * len(task.which)).restrict(keep(task.which))


def _stacked(parts: Any) -> dict[str, Array]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.vstack([part[name] for part in parts if name in part]) for name in names}
