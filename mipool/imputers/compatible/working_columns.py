"""Computed terms of complete columns, made into columns, so that both spellings impute alike."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mipool.data import Block, Design, Scope, Table
from mipool.errors import DataError
from mipool.kernels.linalg import Array


class WorkingColumns(NamedTuple):
    """The column that stands for each model of a formula, and those of them that hold levels."""

    columns: dict[str, str]
    discrete: frozenset[str]

    def among(self, design: Design, names: list[str], kept: set[str]) -> list[str]:
        """The `names`, with working columns for those that only they read, unless `kept`."""
        read = [
            name
            for text, code in design.factors.items()
            for name in ([self.columns[text]] if text in self.columns else code.columns)
        ]
        others = [name for name in names if name not in design.columns or name in kept]
        return list(dict.fromkeys([*read, *others]))


def working_columns(design: Design, table: Table, scope: Scope, rows: Array) -> WorkingColumns:
    """Add a working column for each model that gives one number, or one level, for a row."""
    columns, discrete = {}, set()
    for text, code in design.factors.items():
        if code.plain or table.incomplete(code.columns):
            continue
        with suppress(DataError):  # undefined outside the analysis' subset
            alone = Design(f"0 + {text}", table, scope, rows, display=False)
            matrix = alone.matrix(Block.of(table).restrict(rows[None]))[0]
            if alone.categorical or len(matrix) == 1:
                values = matrix.argmax(axis=0) * 1.0 if alone.categorical else matrix[0]
                columns[text] = table.define(text, np.where(rows, values, values[rows.argmax()]))
                discrete |= {columns[text]} if alone.categorical else set()
    return WorkingColumns(columns, frozenset(discrete))
