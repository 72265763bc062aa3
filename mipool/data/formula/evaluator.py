"""A formula's library, fed with decoded columns and taught its levels and transforms."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.formula.backends import LIBRARIES, FactorLevels, Library, Structure
from mipool.data.formula.python_code import STATEFUL, Code
from mipool.data.formula.rescaling import stacked
from mipool.data.formula.text import evaluating
from mipool.data.formula.treatment import TreatmentCoded
from mipool.data.misread import MAX_LEVELS
from mipool.data.table import Table
from mipool.kernels.linalg import Array

_CHECK_TERMS = "Check its terms against the columns' types and ranges."


@dataclass(eq=False)
class Evaluator:
    """Learns from the table's `rows`, and then builds terms for any encoded values.

    Attributes
    ----------
    levels
        The codes of each labelled column that occur in those rows, in the formula's order.
    completed
        Completed values, which `center` and its kin learn from in place of the observed ones.
    """

    text: str
    engine: str
    factors: dict[str, Code]
    variables: dict[str, Any]
    table: Table
    rows: Array | slice
    levels: dict[str, list[int]]
    completed: dict[str, Array] = field(default_factory=dict)

    def observed(self, names: Any) -> Array:
        """Which of the rows to learn from have these columns observed."""
        return ~self.table.incomplete_rows(names)[self.rows]

    def template(self) -> dict[str, Array]:
        """The rows to learn from, with observed values standing in for the missing ones."""
        rng, values = np.random.default_rng(0), {}
        for name in dict.fromkeys(c for code in self.factors.values() for c in code.columns):
            values[name] = self.table[name].values[self.rows]
            missing = self.table[name].missing[self.rows]
            if len(self.table[name].further):  # observed values would lack those levels
                stored = self.table.analysed(name, self.rows)[0]
                values[name], missing = stored, np.isnan(stored)
            if missing.any():
                donors = self.table[name].observed if missing.all() else values[name][~missing]
                values[name] = values[name].copy()
                values[name][missing] = rng.choice(donors, missing.sum())
        return values

    def frame(self, values: dict[str, Array], n: int) -> pd.DataFrame:
        """Decode values for the library: in the caller's dtypes, and factors with fixed levels."""
        columns = {}
        for key in {key for code in self.factors.values() for key in code.keys}:
            if (name := str(key)) not in values:
                continue
            column = self.table[name]
            if name in self._as_given:
                columns[key] = column.decode(values[name])
            else:
                columns[key] = column.as_factor(values[name], self.levels.get(name))
        return pd.DataFrame(columns, pd.RangeIndex(n), copy=False)

    @cached_property
    def _as_given(self) -> set[str]:
        codes = self.factors.values()
        computed = {name for code in codes if not code.plain for name in code.columns}
        # As a factor, a category's unused levels would be columns of zeros.
        factors = {code.columns[0] for code in codes if code.plain}
        factors -= {name for code in codes if ".cat." in code.text for name in code.columns}
        return computed - {name for name in factors if self.table[name].kind == "category"}

    def learn(self, library: Library) -> tuple[Array, Structure]:
        """Freeze the formula on the template, and return its matrix and structure."""
        values, n = self.template(), len(self.observed(()))
        coded = TreatmentCoded.of(library.terms, self.factors, self.table, self.levels, values)
        if coded and self.engine == "patsy":
            self._library, every = coded, list(range(len(coded.terms)))
            return self.build(values, n, every, _CHECK_TERMS), coded.structure()
        extra = max(map(len, self.completed.values()), default=0)
        teachers = {
            text: np.append(self.observed(code.columns), np.zeros(extra, bool))
            for text, code in self.factors.items()
            if (code.calls & STATEFUL or not code.rowwise)
            and (extra or self.table.incomplete(code.columns))
        }
        if extra:
            values = {name: np.append(values[name], self.completed[name]) for name in values}
            rescaled = [text for text, code in self.factors.items() if code.rescales]
            teachers |= dict.fromkeys(rescaled, np.arange(n + extra) >= n)
        with evaluating(self.text, _CHECK_TERMS), stacked(None):
            matrix, layout = library.learn(self.frame(values, n + extra), self.variables, teachers)
        self._library = library
        return matrix[:, :n], layout

    @cached_property
    def _library(self) -> Library | TreatmentCoded:
        self.learn(LIBRARIES[self.engine](self.text))
        return vars(self)["_library"]

    def __getstate__(self) -> dict[str, Any]:
        # patsy's designs do not pickle. Learning is deterministic, so it is redone on demand.
        return {name: value for name, value in vars(self).items() if name != "_library"}

    def build(self, values: dict[str, Array], n: int, terms: list[int], remedy: str) -> Array:
        """The columns of these terms, in the frozen coding."""
        with evaluating(self.text, remedy):
            if isinstance(self._library, TreatmentCoded):
                return self._library.build(values, n, terms)
            return self._library.build(self.frame(values, n), terms)

    def factor_levels(self) -> FactorLevels:
        """The levels of each categorical factor."""
        return self._library.levels()

    def afresh(self, values: dict[str, Array], n: int) -> Array:
        """The matrix that these rows would give if they were all the data."""
        keys = {key for code in self.factors.values() for key in code.keys}
        columns = {key: self.table[key].decode(values[str(key)]) for key in keys}
        frame = pd.DataFrame(columns, pd.RangeIndex(n))
        for key in frame.select_dtypes("category"):
            if len(frame[key].cat.categories) > MAX_LEVELS:  # every other group's identifiers
                frame[key] = frame[key].cat.remove_unused_categories()
        with evaluating(self.text, _CHECK_TERMS):
            return LIBRARIES[self.engine](self.text).learn(frame, self.variables, {})[0]
