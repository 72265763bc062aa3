"""A `DataFrame.eval` string, evaluated on each data set of a block."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.block import Block
from mipool.data.formula.python_code import Code
from mipool.data.formula.scope import Scope
from mipool.data.table import Table
from mipool.errors import ArgumentError, DataError
from mipool.kernels.linalg import Array

_FUNCTIONS = {
    name: getattr(np, name)
    for name in (
        "log",
        "log1p",
        "log10",
        "exp",
        "expm1",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "tanh",
        "floor",
        "ceil",
    )
}
_TOKEN = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|@(\w+)""")
_LOCAL = "local_variable_"

ASKS_IF_MISSING = ("isna", "notna", "isnull", "notnull")


class Expression:
    """A derived column, computed from completed values. `option` names it in messages."""

    def __init__(self, text: str, table: Table, scope: Scope, option: str) -> None:
        if self._parse(text, table, scope, option).calls.intersection(ASKS_IF_MISSING):
            raise DataError(
                f"{option} is evaluated after imputation, when nothing is missing. To use what "
                "was observed, make that a column of the data first."
            )
        self._fixed = None
        if self.rowwise and not table.incomplete(self.columns):
            self._fixed = self.at({name: table[name].values for name in self.columns}, table.n)

    def _parse(self, text: str, table: Table, scope: Scope, option: str) -> Code:
        if not isinstance(text, str):
            raise ArgumentError(f"{option} must be a string for DataFrame.eval, not {text!r}.")
        self.text, self.table, self.option = text, table, option
        marked = {match[3] for match in _TOKEN.finditer(text) if match[3]}
        for name in marked:
            if scope.variables.get(name, self) is self or table.is_per_row(scope.variables[name]):
                raise DataError(
                    f"@{name} in {option} must be one of your variables, and not a value for "
                    "each row. Make such values a column."
                )
        self._locals = {name: scope.variables[name] for name in marked}
        python = _TOKEN.sub(lambda m: m[1] or (f"Q({m[2]!r})" if m[2] else _LOCAL + m[3]), text)
        provided = _FUNCTIONS | {"np": np} | {_LOCAL + k: v for k, v in self._locals.items()}
        code = Code.read(python, table, {}, provided)
        # pandas 2 cannot look into a module, so NumPy's names are passed in one by one.
        self._evaluated = re.sub(r"\bnp\.(\w+)", r"np_\1", text)
        self._numpy = {
            f"np_{name}": getattr(np, name, None) for name in re.findall(r"\bnp\.(\w+)", text)
        }
        self.columns, self.rowwise = code.columns, code.rowwise
        return code

    def at(self, values: dict[str, Array], n: int) -> Array:
        """Evaluate on n rows of complete, encoded values."""
        columns = {name: self.table[name].decode(values[name]) for name in self.columns}
        return self._evaluate(pd.DataFrame(columns, range(n)))

    def _evaluate(self, frame: pd.DataFrame) -> Array:
        try:
            with np.errstate(all="ignore"):
                result: Any = frame.eval(
                    self._evaluated,
                    engine="python",
                    resolvers=[self._numpy],
                    local_dict=self._locals,
                )
            if isinstance(result, pd.Series) and result.hasnans:
                result = result.astype(object).mask(result.isna(), np.nan)
            array = np.broadcast_to(result, len(frame))
            return array if array.dtype == bool else array.astype(float)
        except Exception as error:
            raise DataError(
                f"{self.option}={self.text!r} could not be evaluated: {error}. Write it as for "
                "DataFrame.eval, giving numbers or True and False."
            ) from error

    def observed(self) -> tuple[Array, Array]:
        """The mask of the table's rows whose inputs are all observed, and the values there."""
        known = ~self.table.incomplete_rows(self.columns)
        if self._fixed is not None:
            return known, self._fixed
        return known, self.at({c: self.table[c].values[known] for c in self.columns}, known.sum())

    def __call__(self, block: Block) -> Array:
        """The (R, n) values of a `rowwise` expression, in a block whose inputs are completed."""
        if self._fixed is not None:
            return self._fixed.take(block.rows)
        values = {name: block.values(name).ravel() for name in self.columns}
        return self.at(values, block.rows.size).reshape(block.rows.shape)
