"""The rows that an analysis uses."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mipool.data import Block, Condition, Scope, Table
from mipool.errors import DataError, OptionError
from mipool.imputers import Filling
from mipool.kernels.linalg import Array

_MAX_PREDICTIVE_LEVELS = 50


class Subset:
    """Restricts blocks to the rows that `subset=` picks.

    Attributes
    ----------
    rows
        The mask of the table's rows that are in it before imputation, or None for all.
    excluded
        The mask of those that no imputation can bring into it.
    columns
        The imputed columns that it depends on.
    partial
        The analysis' columns that stay missing in some rows outside it.
    """

    def __init__(self, given: Any, table: Table, scope: Scope) -> None:
        self.table, self.condition, self.rows = table, None, None
        self.columns: list[str] = []
        self.partial: list[str] = []
        self.text = given if isinstance(given, str) else "a mask"
        if isinstance(given, str):
            self.condition = Condition(given, table, scope, "subset")
            self.rows = self.condition.given
        elif given is not None:
            column = table.adopt("given subset", given)
            if column.kind != "bool" or column.missing[table.added].any():
                raise DataError(
                    "subset must be True or False for every row, including any that the imputer "
                    "adds. Pass a condition as a string instead, such as subset='age > 50'."
                )
            self.rows = column.values > 0
        if self.rows is not None and not self.rows.any():
            raise DataError(
                f"No observed row is in subset={self.text!r}. Check its values and spelling."
            )
        if table.survey and table.survey.weightless.any():
            self._leave_out(table.survey.weightless)
        self.excluded = np.zeros(table.n, bool) if self.rows is None else ~self.rows
        for name in self.imputable:
            self.excluded &= ~table[name].missing
        if table.survey:
            self.excluded |= table.survey.weightless

    def _leave_out(self, weightless: Array) -> None:
        self.text = "weight above 0" if self.rows is None else self.text
        self.rows = ~weightless if self.rows is None else self.rows & ~weightless
        if not self.rows.any():
            raise DataError(f"Every row in subset={self.text!r} has a weight of 0. Widen it.")

    @property
    def imputable(self) -> list[str]:
        """The incomplete columns that it reads, and that an imputer may fill."""
        condition = self.condition
        return [c for c in condition.blank if c not in condition.flags] if condition else []

    def predictors(self) -> list[str]:
        """Complete columns that tell an imputer who is in it."""
        condition, table = self.condition, self.table
        if condition is None:
            return []
        incomplete = (*condition.blank, *condition.settled)
        complete = [table[name] for name in condition.columns if name not in incomplete]
        flags = [name for name in condition.flags if not condition.blank[name].all()]
        return [
            *(
                c.name
                for c in complete
                if c.kind != "time" and len(c.labels) <= _MAX_PREDICTIVE_LEVELS
            ),
            *(table.define(f"{name}_given", 1.0 * ~condition.blank[name]) for name in flags),
        ]

    def settle(self, filler: Filling) -> None:
        """Learn what the imputer fills."""
        if self.condition is not None:
            self.condition.settle(filler.columns)
            drawn = [name for name in filler.columns if name not in filler.copied]
            self.columns = [name for name in self.condition.filled if name in drawn]
            imputed = self.table.incomplete_rows(drawn)
            self.condition.review_blanks(~self.excluded, imputed, self.table.notes)

    def __call__(self, block: Block) -> Block:
        """The block with only the subset's rows live, and with a survey's weights."""
        if self.table.survey:
            block = self.table.survey.weigh(block)
        if self.rows is None:
            return block
        mask = self.condition.mask(block) if self.condition else self.rows.take(block.rows)
        block = block.restrict(mask)
        return self._with_stand_ins(block) if self.partial else block

    def _with_stand_ins(self, block: Block) -> Block:
        """Put finite values in the missing cells outside the subset, since 0 × NaN is NaN."""
        cells = dict(block.cells)
        for name in self.partial:
            values = block.values(name)
            if (np.isnan(values) & (block.weight > 0)).any():
                raise OptionError(
                    f"Column {name!r} is still missing in rows that imputation brings into "
                    f"subset={self.text!r}. Have it imputed there too."
                )
            cells[name] = np.where(np.isnan(values), self._stand_in(name), values)
        return replace(block, cells=cells)

    def _stand_in(self, name: str) -> float:
        column = self.table[name]
        return float(np.append(column.values[~column.missing & self.rows], column.observed)[0])
