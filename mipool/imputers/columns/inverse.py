"""Solve a formula's term for one of its columns, by undoing its operations from the outside in."""

from __future__ import annotations

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from mipool.data import Column, Scope, Table
from mipool.kernels.linalg import Array

_UNDO_CALL: dict[str, Callable[[Array], Array]] = {
    "I": np.asarray,
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": partial(np.power, 10.0),
    "sqrt": np.square,
    "arcsinh": np.sinh,
    "arctanh": np.tanh,
    "logit": expit,
    "reciprocal": np.reciprocal,
}
_RESCALING = {"center", "standardize", "scale"}


@dataclass(frozen=True)
class _Undo:
    """Undoes one operation. `other` is its other operand, for each row of the table."""

    operation: str
    other: Array | None = None
    on_left: bool = True

    def __call__(self, value: Array, rows: Array) -> Array:
        if self.other is None:
            return _UNDO_CALL[self.operation](value)
        other = self.other.take(rows)
        match self.operation:
            case "Add":
                return value - other
            case "Sub":
                return value + other if self.on_left else other - value
            case "Mult":
                return value / other
            case "Div":
                return value * other if self.on_left else other / value
        return np.abs(value) ** (1 / other)


@dataclass(frozen=True)
class Inverse:
    """Gives the column's values from the term's, at some rows of the table."""

    steps: tuple[_Undo, ...]

    def __call__(self, values: Array, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            for step in self.steps:
                values = step(values, rows)
        return values


def invert(text: str, raw: Column, term: Column, table: Table, scope: Scope) -> Inverse | None:
    """The inverse of a term in `raw`, if one is found that gives back the observed values."""
    node, steps = ast.parse(text.strip(), mode="eval").body, []
    while not _is_column(node, raw.name):
        if isinstance(node, ast.Call) and len(node.args) == 1 and _called(node) in _UNDO_CALL:
            steps.append(_Undo(_called(node)))
            node = node.args[0]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            steps.append(_Undo("Mult", np.full(table.n, -1.0)))
            node = node.operand
        elif isinstance(node, ast.BinOp):
            on_left = any(_is_column(each, raw.name) for each in ast.walk(node.left))
            other = _evaluate(node.right if on_left else node.left, table, scope)
            # A power above 1 has no root for a negative draw, and a negative draw is likely.
            if other is None or (isinstance(node.op, ast.Pow) and np.abs(other).max() > 1):
                return None
            steps.append(_Undo(type(node.op).__name__, other, on_left))
            node = node.left if on_left else node.right
        else:
            return None
    inverse = Inverse(tuple(steps))
    found = inverse(np.nan_to_num(term.values, nan=term.observed.mean()), np.arange(table.n))
    seen = ~np.isnan(raw.values)
    matches = np.allclose(found[seen], raw.observed, 1e-7, 1e-7 * np.ptp(raw.observed))
    return inverse if matches and np.isfinite(found).all() else None


def without_rescaling(text: str) -> str:
    """A term without an outer `center` or `standardize`, which change no imputation."""
    node = ast.parse(text.strip(), mode="eval").body
    if isinstance(node, ast.Call) and node.args and _called(node) in _RESCALING:
        inner = node.args[0]
        return ast.unparse(inner) if isinstance(inner, ast.Call) else f"I({ast.unparse(inner)})"
    return text


def _called(node: ast.Call) -> str:
    return ast.unparse(node.func).rpartition(".")[2]


def _is_column(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Name | ast.Call) and ast.unparse(node) in (name, f"Q({name!r})")


def _evaluate(node: ast.expr, table: Table, scope: Scope) -> Array | None:
    """Part of a formula's own code for each row, or None if it is more than plain numbers."""
    used = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    names = {n: scope.variables[n] for n in used if n not in table and n in scope.variables}
    names |= {name: table[name].values for name in used if name in table}
    names |= {"I": np.asarray, "Q": lambda name: table[name].values}
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(eval(ast.unparse(node), names), table.n).astype(float)
    except Exception:
        return None
    return values if np.isfinite(values).all() else None
