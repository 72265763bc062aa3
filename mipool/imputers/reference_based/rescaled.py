"""Columns that restate a trial's outcome, as ADaM's AVAL, CHG and PCHG do given BASE."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from mipool.data import Design, Table
from mipool.data.absent_rows import donors
from mipool.data.formula.linearity import is_linear
from mipool.data.visits import Schedule
from mipool.errors import DataError
from mipool.kernels.linalg import Array

_ROUNDING = 0.03
"""The largest error, in a column's standard deviations, that rounding may explain."""
_LEAST_ROWS = 10


class Rescaled(NamedTuple):
    """A column that is linear in the outcome y: with a baseline b, in y ± b, y / b or y × b."""

    baseline: str | None
    form: str
    params: Array

    def __call__(self, y: Array, b: Array | float) -> Array:
        return _terms(self.form, y, b) @ self.params


def _terms(form: str, y: Array, b: Array | float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        terms: dict[str, list[Array | float]] = {
            "plain": [1, y],
            "sum": [1, y, b],
            "ratio": [1, y / b],
            "product": [b, y * b],
        }
    return np.stack(np.broadcast_arrays(*terms[form]), axis=-1)


def rescaled_columns(
    table: Table, schedule: Schedule, outcome: str, names: Iterable[str]
) -> dict[str, Rescaled]:
    """Those of the columns that follow from the outcome wherever both are observed."""
    names = [name for name in names if name != outcome]
    if not names or table[outcome].kind != "number" or table[outcome].is_binary:
        return {}
    numbers = {
        name: values
        for name, key in table.keys.items()
        if pd.api.types.is_numeric_dtype(series := table.source[key]) and name != outcome
        if not np.isinf(values := series.to_numpy(float, na_value=np.nan)).any()
    }
    y, found = table[outcome].values, {}
    baselines = [c for c, v in numbers.items() if donors(v, [schedule.subject]) is not None]
    forms: list[tuple[str | None, str]] = [(None, "plain")]
    forms += [(name, form) for name in baselines for form in ("sum", "ratio", "product")]
    for name in (each for each in names if each in numbers):
        for baseline, form in forms:
            if baseline == name:
                continue
            x = _terms(form, y, numbers[baseline] if baseline else 1.0)
            if (params := _exact_fit(x, numbers[name])) is not None:
                found[name] = Rescaled(baseline, form, params)
                break
    return found


def _exact_fit(x: Array, z: Array) -> Array | None:
    rows = np.flatnonzero(np.isfinite(x).all(axis=1) & ~np.isnan(z))
    x, z = x[rows], z[rows]
    if len(rows) < _LEAST_ROWS or not np.ptp(z):
        return None
    params = np.linalg.lstsq(x, z)[0]
    error = np.abs(z - x @ params).max()
    if error > _ROUNDING * z.std() or np.std(x[:, 1] * params[1]) < _ROUNDING * z.std():
        return None
    # A threshold such as PCHG <= -10 needs 100, and not an estimate of it.
    rounded = params.round(2)
    return rounded if np.abs(z - x @ rounded).max() <= 2 * error + 1e-9 * z.std() else params


def analysed_scale(design: Design, name: str) -> str:
    """How a computed outcome depends on a column: "plain", "log" or "other".

    A threshold counts as plain, since the score is the thing to impute.
    """
    table = design.table
    if design.categorical or not design.rowwise or table[name].kind != "number":
        return "plain"
    if len(np.unique(design.complete_rows[-1])) <= 2:
        return "plain"
    with suppress(DataError):  # it may be undefined for a mixture of different rows' values
        if is_linear(design.at, table, design.columns, [name]):
            return "plain"
        rows = np.flatnonzero(~table.incomplete_rows(design.columns))[:200]
        values = {each: table[each].values[rows] for each in design.columns}
        low, middle, high = (
            design.at(values | {name: values[name] * factor}, len(rows)) for factor in (1, 2, 4)
        )
        if (table[name].observed > 0).all() and np.allclose(high - middle, middle - low):
            return "log"
    return "other"
