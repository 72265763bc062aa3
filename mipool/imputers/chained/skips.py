"""Skip logic: which rows each column applies to, from `where=` and `otherwise=`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Block, Condition, Scope, Table, split_formula
from mipool.data.formula.expression import ASKS_IF_MISSING
from mipool.data.formula.text import columns_read
from mipool.errors import DataError, OptionError, listing
from mipool.imputers.columns.shrinkage import FEW
from mipool.kernels.linalg import Array


class Skip:
    """One column's condition, in one table.

    Attributes
    ----------
    inputs
        The incomplete columns that decide it, and are to be imputed.
    known
        The mask of the rows in which they are observed.
    outer
        The skips of the columns that it reads.
    """

    def __init__(self, model: Any, table: Table, scope: Scope) -> None:
        self.table, self.otherwise = table, model.otherwise
        self.name = _column_of(model, table, scope)
        self.condition = condition = Condition(model.where, table, scope, "where")
        asked = rf"`?\.({'|'.join(ASKS_IF_MISSING)})\b"
        self.as_given = [
            name
            for name in condition.blank
            if name in condition.flags
            or re.search(rf"\b{re.escape(name)}{asked}", condition.text)
            or table[name].kind == "time"
        ]
        self.inputs = [name for name in condition.blank if name not in self.as_given]
        condition.rowwise |= not self.inputs  # the original data then settle it for each row
        if not condition.rowwise or self.name in condition.columns:
            raise OptionError(
                f"where={model.where!r} must depend on the other columns of each row: not on "
                f"{self.name!r} itself, nor on other rows. Make it a column first."
            )
        self.known = ~table.incomplete_rows(self.inputs)
        self.outer: list[Skip] = []

    def fill_known(self) -> bool:
        """Put `otherwise` in the table where the condition is known to fail. Says if any was."""
        table = self.table
        rows = table[self.name].missing & self.known & ~self.condition.given
        if self.otherwise is None or not rows.any():
            return False
        column, series = table[self.name], table.source[table.keys[self.name]]
        if isinstance(self.otherwise, str) and column.kind in ("number", "bool"):
            raise OptionError(
                f"otherwise={self.otherwise!r} is text, and {self.name!r} is not. Give a value of "
                "the column's own kind."
            )
        if column.kind == "category" and self.otherwise not in series.cat.categories:
            if column.ordered:
                raise OptionError(
                    f"otherwise={self.otherwise!r} is not a level of {self.name!r}, whose levels "
                    "are ordered. Add it to the categories, in its place."
                )
            series = series.cat.add_categories([self.otherwise])
        value = bool(self.otherwise) if column.kind == "bool" else self.otherwise
        try:
            table.append(self.name, series.mask(rows, value))
        except (TypeError, ValueError) as error:
            raise OptionError(
                f"Column {self.name!r}, of type {series.dtype}, cannot hold otherwise={value!r}. "
                "Give a value of the column's own kind."
            ) from error
        del table.columns[self.name]
        return True

    def read_answers(self) -> None:
        """Find what the observed values say of the rows' eligibility, and check them."""
        column, given, text = self.table[self.name], self.condition.given, self.condition.text
        seen, code = ~np.isnan(column.values), self._code()
        answered, inside = seen & (column.values != code), self.known & given
        if not (seen & inside).any():
            raise DataError(
                f"None of the {seen.sum():,} rows in which {self.name!r} is observed meets "
                f"where={text!r}, so there is nothing to impute it from. Check the condition's "
                "values and spelling."
            )
        ambiguous = (seen & inside & ~answered).any()
        self.says_yes = answered & ~self.known
        self.says_no = seen & ~answered & ~self.known & ~ambiguous
        self.contradicts = answered & self.known & ~given
        fitted = (inside | ~self.known) & (answered | ambiguous)
        self.usable = fitted | column.missing
        self.stand_in = column.values[answered | inside & seen][0] if np.isnan(code) else code
        if np.isnan(code) and not column.labels:
            self.stand_in = float(np.quantile(column.values[seen & fitted], 0.5, method="lower"))
        # The model sees no skipped row, so their code may be outside its scale, as 0 is for a log.
        self.view = copy(self.table)
        values = np.where(fitted, column.values, np.nan)
        self.view.columns = {**self.table.columns, self.name: replace(column, values=values)}

    def _code(self) -> float:
        if self.otherwise is None:
            return np.nan
        return float(self.table[self.name].encode(pd.Series([self.otherwise]))[0])

    def tell_outer(self) -> None:
        """An answer to a follow-up of a follow-up shows that both were asked."""
        for outer in self.outer:
            unasked = Block.of(self.table)
            for name in self.inputs:
                unasked.fill(name, self.table[name].observed[0])
            unasked.fill(outer.name, outer.stand_in)
            needs = outer.otherwise is None or ~self.condition.mask(unasked)[0]
            outer.says_yes |= self.says_yes & needs & self.table[outer.name].missing & ~outer.known

    @property
    def predictors(self) -> list[str]:
        """The columns of the condition that a model can use."""
        columns = [self.table[c] for c in self.condition.columns if c not in self.as_given]
        plain = [c.name for c in columns if c.kind != "time" and len(c.labels) <= FEW]
        return [*self.inputs, *plain]

    def report(self) -> None:
        """Say how many observed values contradict the condition."""
        count, notes = self.contradicts.sum(), self.table.notes
        self.condition.review_blanks(self.table[self.name].missing, np.zeros(0, bool), notes)
        other = "" if self.otherwise is None else f" other than {self.otherwise!r}"
        if count:
            (notes.warn if other else notes.note)(
                f"Column {self.name!r} has observed values{other} in {count:,} rows that do not "
                f"meet where={self.condition.text!r}. They were kept, and not used to impute it. "
                "If they are errors, set them to NaN."
            )

    @property
    def varies(self) -> bool:
        return bool(self.condition.filled)

    def mask(self, block: Block) -> Array:
        """The (R, n) mask of eligible rows. None is, where a column that decides is left blank."""
        mask = self.condition.mask(block)
        for outer in self.outer:
            if outer.otherwise is None:
                mask = mask & (outer.mask(block) | ~block.missing(outer.name))
        return mask


def fill_known(models: Iterable[Any], table: Table, scope: Scope) -> None:
    """Give skipped cells their value where that is certain, since they are not missing."""
    waiting = [model for model in models if model.otherwise is not None]
    # One filled column may decide the next.
    while sum(Skip(model, table, scope).fill_known() for model in waiting) and len(waiting) > 1:
        pass


def _column_of(model: Any, table: Table, scope: Scope) -> str:
    left = split_formula(model.formula)[0]
    names = [left] if left in table else list(dict.fromkeys(columns_read(left, table, scope)))
    incomplete = table.incomplete(names) or names[:1]
    if len(incomplete) != 1:
        raise OptionError(
            f"where= needs a model for one column, and {left!r} has {listing(incomplete)}. Make "
            "them one column."
        )
    return incomplete[0]
