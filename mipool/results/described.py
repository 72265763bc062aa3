"""The rows to describe, whether they come as a frame, as imputations or in a result."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from mipool.data import Block, Roles, Table, as_frame, as_survey, inspect
from mipool.data.frame import misplaced_header
from mipool.engine import Imputations
from mipool.engine.storage.imputations import stored_table
from mipool.errors import DataError, Notes, OptionError
from mipool.imputers.predictors import wanted_columns
from mipool.kernels.linalg import Array
from mipool.results.manuscript import Labels
from mipool.results.pooled_results import PooledResults

_MAX_GROUPS = 20


@dataclass
class Described:
    """A private table, and its data sets with any survey weights.

    `draws` is empty if nothing is imputed. `analysed` has a result's columns, `discrete` those
    that it takes as factors, and `rows` masks the rows that its subset may include.
    """

    table: Table
    blocks: Iterable[Block]
    rows: Array
    draws: Collection[str] = ()
    n_imputations: int = 1
    analysed: tuple[str, ...] | None = None
    discrete: Collection[str] = ()

    @classmethod
    def of(cls, data: Any, design: Any = None) -> Described:
        """Read a frame, `Imputations` or a result."""
        if isinstance(data, PooledResults):
            return cls._of_result(data, design)
        stored = isinstance(data, Imputations)
        table = stored_table(data) if stored else Table(as_frame(data))
        if title := misplaced_header(table.source):
            raise DataError(title)
        if design is not None:
            as_survey(design).bind(table)
        blocks: Iterable[Block] = [Block.of(table)]
        m = data.n_imputations if stored else 1
        if stored:
            blocks = (data._stack.block(table, range(i, i + 1), None) for i in range(m))
        blocks = map(table.survey.weigh, blocks) if table.survey else blocks
        return cls(table, blocks, np.ones(table.n, bool), data._method.draws if stored else (), m)

    @classmethod
    def _of_result(cls, result: PooledResults, design: Any) -> Described:
        if (run := result._run) is None or design is not None:
            raise OptionError(
                "A result is described under its own design, and needs to come from a model "
                "function. Pass the data or the Imputations instead."
            )
        table, record = copy(run.table), run.record
        table.notes = Notes()
        rows = (
            ~table.excluded if record.subset_imputed or run.subset.rows is None else run.subset.rows
        )
        roles = run.analysis.roles
        return cls(
            table,
            run.completed(),
            rows,
            record.draws,
            record.n_imputations,
            roles.columns or None,
            roles.discrete,
        )

    @property
    def columns(self) -> list[str]:
        """The caller's columns that are of interest: a result's own, and never the design's."""
        names = self.table.keys if self.analysed is None else self.analysed
        design = self.table.survey.columns if self.table.survey else ()
        return [name for name in names if name in self.table.keys and name not in design]

    def usable(self, names: list[str]) -> list[str]:
        """Those of these columns that are not identifiers, dates or free text."""
        narrow = copy(self.table)
        narrow.survey = None  # its predictors are for imputers
        narrow.keys = {name: self.table.keys[name] for name in names}
        return names if self.analysed else wanted_columns(narrow, Roles())

    def unusable(self, usable: Collection[str]) -> list[str]:
        """The others."""
        return [name for name in self.columns if name not in usable]

    def warn(self, found: Notes) -> None:
        """Give the warnings of reading the columns, unless imputing has given them."""
        if not self.draws and self.analysed is None:
            Notes(self.table.notes | found).emit()


def groups_of(table: Table, by: str | None, words: Labels) -> tuple[Array, list[str]]:
    """The encoded groups in order, and the titles of the overall column and of theirs."""
    if by is None:
        return np.empty(0), ["Overall"]
    column = table[by]
    if len(column.support) > _MAX_GROUPS:
        raise DataError(
            f"by={by!r} has {len(column.support):,} values, and the limit is {_MAX_GROUPS}. Group "
            "them, as with pd.cut."
        )
    inspect(column, table.notes, True)
    groups = np.array(column.display, float) if column.labels else column.support
    return groups, ["Overall", *(words.title(column.name, column.label(g)) for g in groups)]
