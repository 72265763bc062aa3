"""How many columns a formula will give, found before any of them is built."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.formula.backends import Library
from mipool.data.formula.evaluator import Evaluator
from mipool.data.formula.python_code import RESCALING, Code
from mipool.data.formula.text import MAX_COLUMNS
from mipool.errors import DataError
from mipool.kernels.linalg import Array

MAX_CELLS = 500_000_000


def check_size(evaluator: Evaluator, library: Library) -> None:
    """Refuse a formula with no columns or too many."""
    computed = any(not code.plain for code in evaluator.factors.values())
    n = len(evaluator.observed(()))
    frame = evaluator.frame(evaluator.template(), n) if computed else {}
    widths = {
        text: _width(code, evaluator, frame, library.provided)
        for text, code in evaluator.factors.items()
    }
    size = sum(math.prod(widths[text] for text in term) for term in library.terms)
    if not library.terms or size > MAX_COLUMNS:
        raise DataError(
            f"The formula {evaluator.text!r} gives about {size:,} columns; it needs at least one, "
            f"and the limit is {MAX_COLUMNS:,}. Change its terms, or merge levels."
        )
    if size * n > MAX_CELLS:
        raise DataError(
            f"The formula {evaluator.text!r} gives about {size:,} columns of {n:,} rows, and the "
            f"limit is {MAX_CELLS:,} cells. Use fewer terms, or merge levels."
        )


class _TooWide(Exception):
    """Raised when one spline or polynomial alone has too many columns."""


def _width(code: Code, evaluator: Evaluator, frame: Any, provided: Mapping[str, Any]) -> int:
    if code.plain:
        column = evaluator.table[code.columns[0]]
        if not (column.labels or code.wrapped):
            return 1
        values = evaluator.table.analysed(column.name, evaluator.rows)
        return len(pd.unique(values[~np.isnan(values)])) - 1
    stand_ins = {name: _STAND_INS[name] for name in code.calls & _STAND_INS.keys()}
    columns = {str(key): frame[key] for key in code.keys}
    names = {**provided, **code.variables, **stand_ins, **columns, "Q": frame.__getitem__}
    try:
        with warnings.catch_warnings(action="ignore"):
            value = eval(code.text.strip(), names)
        if np.ndim(value) > 1:
            return int(np.shape(value)[1])
        value = pd.Series(value)
        if isinstance(value.dtype, pd.CategoricalDtype):
            return len(value.cat.categories) - 1
        return 1 if pd.api.types.is_numeric_dtype(value) else value.nunique() - 1
    except _TooWide as wide:
        return int(wide.args[0])
    except Exception:  # the library will meet the same error, and it is reported then
        return 1


def _basis(x: Any, width: int) -> Array:
    if width > MAX_COLUMNS:
        raise _TooWide(width)
    return np.broadcast_to(0.0, (len(x), width))


def _spline(x: Any, df: Any = None, knots: Any = None, *rest: Any, **options: Any) -> Array:
    inner = 0 if knots is None else len(knots)
    return _basis(x, df or inner + options.get("degree", 3))


def _polynomial(x: Any, degree: int = 1, *rest: Any, **options: Any) -> Array:
    return _basis(x, degree)


def _tensor(*bases: Array, **options: Any) -> Array:
    return _basis(bases[0], math.prod(basis.shape[1] for basis in bases))


def _categorical(data: Any, *rest: Any, levels: Any = None, **options: Any) -> Any:
    return pd.Categorical(data) if levels is None else pd.Categorical([], levels)


def _unchanged(x: Any, *rest: Any, **options: Any) -> Any:
    return x


_STAND_INS: dict[str, Any] = {
    **dict.fromkeys(("bs", "cr", "cc", "cs"), _spline),
    **dict.fromkeys(RESCALING, _unchanged),
    "poly": _polynomial,
    "te": _tensor,
    "C": _categorical,
}
