"""The rows that an analysis uses."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.data import Block, Expression, Scope, Table
from mipool.errors import DataError


class Subset:
    """`rows` masks the table's rows that are known to be in it, or is None for all."""

    def __init__(self, given: Any, table: Table, scope: Scope) -> None:
        self.expression, self.rows = None, None
        self.columns: tuple[str, ...] = ()
        self.text = given if isinstance(given, str) else "a mask"
        if isinstance(given, str):
            self.expression = Expression(given, table, scope, "subset")
            self.columns = self.expression.columns
            known, values = self.expression.observed()
            self.rows = np.zeros(table.n, bool)
            self.rows[known] = self.expression.as_mask(values)
        elif given is not None:
            column = table.adopt("given subset", given)
            if column.kind != "bool" or column.n_missing:
                raise DataError(
                    "subset must be True or False for every row, including any that the imputer "
                    "adds. Pass a condition as a string instead, such as subset='age > 50'."
                )
            self.rows = column.values > 0
        if self.rows is not None and not self.rows.any():
            raise DataError(
                f"No observed row is in subset={self.text!r}. Check its values and spelling."
            )

    def __call__(self, block: Block) -> Block:
        """The block with only the subset's rows live."""
        if self.expression is not None:
            return block.restrict(self.expression.mask(block))
        return block if self.rows is None else block.restrict(self.rows.take(block.rows))
