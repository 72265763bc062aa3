"""The variables that margins and curves set or group by, and the labels of their values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Block, Column, Design
from mipool.engine import Run
from mipool.errors import ColumnError, DataError, Notes, OptionError, listing, suggestion
from mipool.kernels.linalg import Array

MAX_GROUPS = 50

Setting = dict[str, float]
"""An encoded value for each of some columns."""


def check_settable(design: Design, name: Any, others: Iterable[str] = ()) -> str:
    """The name of a predictor, or of one of the `others`, that can be set in every row."""
    known = [*design.columns, *others]
    if str(name) not in known:
        raise ColumnError(
            f"{name!r} is not a variable on the right of the formula. Name one column, and not a "
            f"term. {suggestion(name, known)}"
        )
    for text, code in design.factors.items():
        if str(name) in code.columns and not code.rowwise:
            raise OptionError(
                f"The term {text} looks across rows, so it has no value when {name!r} is set. Use "
                "center(), standardize() or fixed numbers in it."
            )
    return str(name)


def is_factor(design: Design, name: str) -> bool:
    """Whether a predictor has levels, as a number with only two values does."""
    return name in design.groups or design.table[name].is_binary


def levels(design: Design, name: str) -> list[float]:
    """The encoded values that occur in the analysed rows, in the formula's order."""
    column = design.table[name]
    if column.labels:
        return [float(code) for code in design.evaluator.levels[name]]
    values = design.table.analysed(column.name, design.rows)
    return np.unique(values[~np.isnan(values)]).tolist()


def encoded(design: Design, name: str, given: Any) -> list[float]:
    """The distinct values that a user gave for a column."""
    column = design.table[name]
    series = pd.Series(list(given) if pd.api.types.is_list_like(given) else [given])
    values = column.encode(series)
    if not len(values) or not np.isfinite(values).all():
        raise DataError(f"at= needs one or more values of {name!r}, none of them missing.")
    if name in design.groups and not set(values) <= set(known := levels(design, name)):
        raise DataError(
            f"The model was fitted only to rows whose {name!r} is "
            f"{listing(map(column.label, known))}. Choose from those."
        )
    return list(dict.fromkeys(values.tolist()))


def groups_in(blocks: Iterable[Block], names: tuple[str, ...]) -> list[Setting]:
    """The combinations of these columns' values that occur in live rows, in level order."""
    if not names:
        return [{}]
    found: set[tuple[float, ...]] = set()
    for block in blocks:
        rows = np.column_stack([block.values(name)[block.weight > 0] for name in names])
        found |= set(map(tuple, np.unique(rows, axis=0).tolist()))
        if len(found) > MAX_GROUPS:
            raise OptionError(
                f"{listing(names)} would make more than {MAX_GROUPS} groups. Use a column with "
                "fewer values, such as one made by pd.cut."
            )
    orders = [block.table[name].display for name in names]

    def position(values: tuple[float, ...]) -> list[float]:
        return [order.index(int(v)) if order else v for order, v in zip(orders, values)]

    return [dict(zip(names, values)) for values in sorted(found, key=position)]


def check_filled(run: Run, names: Iterable[str]) -> None:
    """Refuse to group by a column that stays missing in analysed rows."""
    for name in names:
        if name not in run.table:
            raise ColumnError(
                f"The result has no column {name!r} to group by. Check its spelling; if the fit "
                "did not use it, add it to the formula, or unless the imputations were stored name "
                "it in auxiliary=."
            )
        if (run.job.source.unfilled(run.table[name].name) & ~run.table.excluded).any():
            raise DataError(
                f"Column {name!r} has missing values that were not imputed, so it cannot group the "
                "rows. Add it to the formula, or give its missing values a level of their own."
            )


def members(block: Block, group: Setting) -> Array:
    """The (R, n) mask of a group's rows."""
    inside = np.ones(block.rows.shape, bool)
    for name, value in group.items():
        inside &= block.values(name) == value
    return inside


def with_values(block: Block, setting: Mapping[str, Any]) -> Block:
    """The block with some columns set. Name them to `Design.matrix`, too."""
    cells = {name: np.broadcast_to(each, block.rows.shape) for name, each in setting.items()}
    return replace(block, cells=block.cells | cells)


def shown(column: Column, value: float) -> Any:
    """One value as the user knows it."""
    return column.label(value) if column.labels else int(value) if value % 1 == 0 else value


def label(values: Mapping[str, Any]) -> str:
    """A level on its own, or else pairs such as "sex=male, age=40"."""
    texts = {k: f"{v:.10g}" if isinstance(v, float) else str(v) for k, v in values.items()}
    if len(values) == 1 and isinstance(only := next(iter(values.values())), str):
        return only
    return ", ".join(f"{name}={text}" for name, text in texts.items())


def warn_of_copies(design: Design, name: str, notes: Notes) -> None:
    """Warn of a power, log or product of a predictor that was made as a column of its own."""
    table = design.table
    numbers = [each for each in design.columns if table[each].kind in ("number", "bool")]
    if name not in numbers:
        return
    rows = np.flatnonzero(design.rows & ~table.incomplete_rows(numbers))[:2000]
    others = {each: table[each].values[rows] for each in numbers}
    x = others.pop(name)
    if len(rows) < 10 or not others:
        return
    with np.errstate(all="ignore"):
        made = [x**2, x**3, np.log(x), np.sqrt(x), *(x * z for z in others.values())]
        tied = np.abs(np.corrcoef([*others.values(), *made])[: len(others), len(others) :])
    np.fill_diagonal(tied[:, 4:], 0)  # a column resembles its own product with a near constant
    if copies := [each for each, row in zip(others, tied) if (row > 1 - 1e-9).any()]:
        notes.warn(
            f"{listing(copies)} can be computed from {name!r}, but would stay as it is when "
            f"{name!r} is changed, which distorts the effect. Write it in the formula, as in "
            f"I({name}**2) or {name}:x."
        )
