"""What a piece of Python in a formula reads, and whether it looks across rows."""

from __future__ import annotations

import ast
import builtins
import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.table import Table
from mipool.errors import DataError

RESCALING = {"center", "standardize", "scale"}
STATEFUL = RESCALING | {"bs", "cr", "cc", "cs", "te", "poly"}
_CODINGS = {"C", "Treatment", "Sum", "Helmert", "Diff", "Poly", "contr"}
_ROWWISE_CALLS = {"I", "Q", "abs", "range", "list", "dict"} | STATEFUL | _CODINGS
_LOOKUPS = {"isin", "map", "replace", "digitize"}  # row by row, unless they look in a column
_ROWWISE_METHODS = (
    {"between", "astype", "clip", "abs", "round", "where", "mask", "fillna", "to_numpy"}
    | {"eq", "ne", "lt", "le", "gt", "ge", "add", "sub", "mul", "div", "pow", "mod"}
    | _LOOKUPS
)
_ROWWISE_FUNCTIONS = (
    *(np.where, np.clip, np.round, np.select, np.isin, np.digitize, np.timedelta64, np.datetime64),
    *(pd.Timestamp, pd.Timedelta, pd.to_datetime, pd.to_timedelta, pd.to_numeric),
)


def quote(name: str) -> str:
    """A column's name as a formula must write it."""
    plain = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"


@dataclass(frozen=True)
class Code:
    """One expression.

    Attributes
    ----------
    keys
        The columns it reads, as it writes them.
    variables
        The caller's variables that it reads.
    calls
        The names of the functions it calls, other than the caller's own.
    rowwise
        Whether each row's value is known to depend on that row alone.
    plain
        Whether it is just a column, perhaps inside `C()`.
    """

    text: str
    keys: tuple[Any, ...]
    variables: dict[str, Any]
    calls: frozenset[str]
    rowwise: bool
    plain: bool

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(map(str, self.keys))

    @property
    def wrapped(self) -> bool:
        """Whether it is a column inside `C()`."""
        return self.plain and "C" in self.calls

    @property
    def rescales(self) -> bool:
        """Whether it learns a mean or an SD from the data, and nothing else."""
        return bool(self.calls & RESCALING) and self.calls & STATEFUL <= RESCALING

    @classmethod
    def read(
        cls, text: str, table: Table, variables: Mapping[str, Any], provided: Mapping[str, Any]
    ) -> Code:
        """Analyse an expression. `provided` holds the names that the evaluator supplies."""
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except SyntaxError as error:
            raise DataError(
                f'{text!r} is not valid Python. Write a name with spaces or signs as Q("a b").'
            ) from error
        reader = _Reader(table, variables, provided)
        reader.visit(tree)
        inner = tree
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
            inner = tree.args[0]
        if isinstance(inner, ast.Name) and not reader.keys:
            raise table.unknown(inner.id)
        bare = isinstance(inner, ast.Name) or quoted(inner) is not None
        plain = bare and reader.rowwise and len(reader.keys) == 1
        return cls(
            text, tuple(reader.keys), reader.used, frozenset(reader.calls), reader.rowwise, plain
        )


def quoted(node: ast.AST) -> Any:
    """The name inside `Q()`, if that is what the node is."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and len(node.args) == 1:
        return node.args[0].value if isinstance(node.args[0], ast.Constant) else None
    return None


def _accessor(node: ast.AST) -> str | None:
    return node.attr if isinstance(node, ast.Attribute) else None


class _Reader(ast.NodeVisitor):
    def __init__(self, table: Table, variables: Mapping[str, Any], provided: Mapping[str, Any]):
        self.table, self.variables, self.provided = table, variables, provided
        self.keys: dict[Any, None] = {}
        self.used: dict[str, Any] = {}
        self.calls: set[str] = set()
        self.local: set[str] = set()
        self.rowwise = True

    def visit_Name(self, node: ast.Name) -> None:
        name = node.id
        if name in self.local:
            return
        if name not in self.table and self.table.is_per_row(self.variables.get(name)):
            if np.ndim(self.variables[name]) != 1:
                raise DataError(
                    f"{name!r} is a table outside the data, so it cannot be resampled with them. "
                    "Name columns of the data directly."
                )
            self.table.adopt(name, self.variables[name])
        if name in self.table:
            self.keys[name] = None
        else:
            self._look_up(name)

    def _look_up(self, name: str) -> Any:
        value = self.variables.get(name, self)
        # A variable named like one of the library's functions must not hide it.
        if value is not self and (callable(value) or not callable(self.provided.get(name))):
            self.used[name] = value
            return value
        if name in self.provided or hasattr(builtins, name):
            return self.provided.get(name)
        raise self.table.unknown(name)

    def visit_Call(self, node: ast.Call) -> None:
        key = quoted(node)
        if ast.unparse(node.func) == "Q" and key is None and len(node.args) == 1:
            key = self.variables.get(ast.unparse(node.args[0]))
            self.visit(node.args[0])
        if key is not None:
            self.table[key]
            self.keys[key] = None
            return
        self.rowwise &= self._is_rowwise(node.func) or self._cuts_at_fixed_edges(node)
        for argument in (*node.args, *node.keywords):
            self.visit(argument)
        if isinstance(node.func, ast.Attribute) and node.func.attr in _LOOKUPS:
            searched = node.args[self._module(node.func.value) is not None :]
            self.rowwise &= not any(map(self._reads_a_column, (*searched, *node.keywords)))

    def _reads_a_column(self, node: ast.AST) -> bool:
        return any(
            quoted(each) is not None or (isinstance(each, ast.Name) and each.id in self.table)
            for each in ast.walk(node)
        )

    def _module(self, node: ast.expr) -> Any:
        """NumPy or pandas, if the node names one."""
        name = ast.unparse(node)
        value = self.used.get(name, self.provided.get(name))
        return value if value is np or value is pd else None

    def _cuts_at_fixed_edges(self, node: ast.Call) -> bool:
        owner, _, name = ast.unparse(node.func).rpartition(".")
        if name != "cut" or self.used.get(owner) is not pd:
            return False
        bins = [*node.args[1:2], *(each.value for each in node.keywords if each.arg == "bins")]
        return any(
            isinstance(each, ast.List | ast.Tuple)
            or np.ndim(self.variables.get(ast.unparse(each), 0))
            for each in bins
        )

    def _is_rowwise(self, function: ast.expr) -> bool:
        if isinstance(function, ast.Name) and function.id not in self.local:
            value = self._look_up(function.id)
            home = str(getattr(value, "__module__", ""))
            if function.id not in self.used or home.startswith(("patsy", "formulaic")):
                self.calls.add(function.id)
            return _is_elementwise(value) or function.id in self.calls & _ROWWISE_CALLS
        self.visit(function)
        if not isinstance(function, ast.Attribute):
            return False
        self.calls.add(function.attr)
        if module := self._module(function.value):
            if module is np:
                self.calls.discard(function.attr)
            return _is_elementwise(getattr(module, function.attr, None))
        if _accessor(function.value) in ("str", "dt"):
            return function.attr not in ("cat", "get_dummies")
        return function.attr in _ROWWISE_METHODS or ast.unparse(function.value) == "contr"

    def visit_Attribute(self, node: ast.Attribute) -> None:
        self.rowwise &= node.attr not in {"size", "shape", "index"}
        if isinstance(node.value, ast.Attribute) and node.value.attr == "cat":
            # Only a column's own categories are fixed; others come from the rows at hand.
            owner = node.value.value
            self.rowwise &= isinstance(owner, ast.Name) or quoted(owner) is not None
        self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> None:
        self.rowwise &= _accessor(node.value) == "str"
        self.generic_visit(node)

    def _visit_scope(self, node: ast.AST) -> None:
        self.rowwise = False
        for child in ast.walk(node):
            if isinstance(child, ast.arg):
                self.local.add(child.arg)
            elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
                self.local.add(child.id)
        self.generic_visit(node)

    visit_Lambda = visit_ListComp = visit_GeneratorExp = visit_DictComp = _visit_scope


def _is_elementwise(function: Any) -> bool:
    if isinstance(function, np.ufunc):
        return function.signature is None
    return any(function is each for each in _ROWWISE_FUNCTIONS)
