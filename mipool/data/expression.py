"""A `DataFrame.eval` string, evaluated on each data set of a block."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.block import Block
from mipool.data.code import Code
from mipool.data.scope import Scope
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


class Expression:
    """A subset, a condition or a derived column. `option` names it in messages."""

    def __init__(self, text: str, table: Table, scope: Scope, option: str) -> None:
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
        if code.calls & {"isna", "notna", "isnull", "notnull"}:
            raise DataError(
                f"{option} is evaluated after imputation, when nothing is missing. To pick rows "
                "by what was observed, make that a column of the data first."
            )
        # pandas 2 cannot look into a module, so NumPy's names are passed in one by one.
        self._evaluated = re.sub(r"\bnp\.(\w+)", r"np_\1", text)
        self._numpy = {
            f"np_{name}": getattr(np, name, None) for name in re.findall(r"\bnp\.(\w+)", text)
        }
        self.columns, self.rowwise = code.columns, code.rowwise
        self._fixed = None
        if self.rowwise and not table.incomplete(self.columns):
            self._fixed = self.at({name: table[name].values for name in self.columns}, table.n)

    def at(self, values: dict[str, Array], n: int) -> Array:
        """Evaluate on n rows of complete, encoded values."""
        frame = pd.DataFrame(
            {name: self.table[name].decode(values[name]) for name in self.columns}, range(n)
        )
        try:
            with np.errstate(all="ignore"):
                result: Any = frame.eval(
                    self._evaluated,
                    engine="python",
                    resolvers=[self._numpy],
                    local_dict=self._locals,
                )
            array = np.broadcast_to(result, n)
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
        """The (R, n) values in a block whose inputs are completed."""
        if self._fixed is not None:
            return self._fixed.take(block.rows)
        if self.rowwise:
            values = {name: block.values(name).ravel() for name in self.columns}
            return self.at(values, block.rows.size).reshape(block.rows.shape)
        result = None
        for i in range(len(block)):
            kept = block.kept(i)
            values = {name: block.values(name)[i, kept] for name in self.columns}
            part = self.at(values, len(block.rows[i, kept]))
            result = np.zeros(block.rows.shape, part.dtype) if result is None else result
            result[i, kept] = part
        return np.asarray(result)

    def mask(self, block: Block) -> Array:
        """The values of a condition."""
        return self.as_mask(self(block))

    def as_mask(self, values: Array) -> Array:
        if values.dtype != bool and not np.isin(values, (0, 1)).all():
            raise DataError(
                f"{self.option}={self.text!r} must be True or False for each row, as in 'age > 50'."
            )
        return values.astype(bool)
