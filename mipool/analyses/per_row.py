"""Arguments with a value for each row, made columns so that they follow subsets and resamples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses.base import Context
from mipool.analyses.models.base import Model
from mipool.analyses.options import FitOptions
from mipool.data import Table, as_frame
from mipool.data.frame import empty_rows
from mipool.errors import DataError, OptionError

MAX_EXPANDED_ROWS = 10_000_000

_GROUPINGS = ("groups", "cov_groups", "strata", "dep_data")
_PER_ROW = ("subset", "offset", "exposure", "var_weights", "cluster", "strata", "groups", "time")
_SEVERAL = ("cov_groups", "dep_data")  # their further columns are "cov_groups 2" and so on
_NOT_FOR_FIT = (
    *("groups", "cluster", "weights", "var_weights", "freq_weights", "offset", "exposure", "time"),
    *("status", "entry", "strata", "ties", "family", "cov_struct", "dep_data", "subset"),
    *("re_formula", "vc_formula", "distr", "loglike_method", "M", "q"),
)


def is_grouping(option: str) -> bool:
    """Whether an argument's values are labels, and not numbers."""
    return option.split()[0] in _GROUPINGS


def adopt_rows(model: Model, context: Context) -> FitOptions:
    """Fill `model.columns`, and return the options without their per-row values."""
    options, given = context.options, dict(model.given)
    cov_kwds, fit_kwds = dict(options.cov_kwds), dict(options.fit_kwds)
    for key in ("groups", "time"):
        if cov_kwds.get(key) is not None:
            given[f"cov_{key}"], cov_kwds[key] = cov_kwds[key], None
    if model.fit_takes_groups and "groups" in fit_kwds and "groups" not in given:
        given["groups"] = fit_kwds.pop("groups")
    if misplaced := [key for key in _NOT_FOR_FIT if key in fit_kwds]:
        raise OptionError(
            f"{misplaced[0]!r} does not belong in fit_kwds. Give it as an argument "
            "of its own to a model that takes it, or give clusters as cov_type='cluster', "
            "cov_kwds={'groups': 'column'}."
        )
    for option, value in given.items():
        parts = _columns_of(value, context.table) if option in _SEVERAL else [value]
        if option == "cov_groups" and len(parts) > 2:
            raise OptionError("Clusters can be one-way or two-way. Give at most two columns.")
        for i, part in enumerate(parts):
            key = f"{option} {i + 1}" if i else option
            model.columns[key] = context.table.complete(key.replace("cov_", "cov_kwds' "), part)
            _check(key, model.columns[key], context)
    model.given = {}
    return replace(options, cov_kwds=cov_kwds, fit_kwds=fit_kwds)


def _columns_of(value: Any, table: Table) -> list[Any]:
    """Split a frame, a matrix, or a list of names or of arrays."""
    if isinstance(value, pd.DataFrame):
        return [column for _, column in value.items()]
    if isinstance(value, list | tuple) and not table.is_per_row(value) and 0 < len(value) < 10:
        return list(value)
    return list(np.asarray(value).T) if np.ndim(value) == 2 else [value]


def _check(option: str, name: str, context: Context) -> None:
    column = context.table[name]
    if is_grouping(option) or (option == "cov_time" and column.ordered):
        return
    if column.kind not in ("number", "bool"):
        raise DataError(f"Column {name!r}, used as {option}, must hold numbers. Convert it.")
    values = column.values if context.rows is None else column.values[context.rows]
    # Imputers read these columns in every row, and not only in the subset.
    if "weights" in option and (column.values < 0).any():
        raise DataError(f"Column {name!r}, used as {option}, has negative values. Correct them.")
    if option == "exposure" and (column.values[~column.missing] <= 0).any():
        raise DataError(f"Column {name!r}, used as exposure, must be positive. Drop other rows.")
    if "weights" in option and (values == 0).any():
        context.table.notes.warn(
            "As in statsmodels, and unlike in R, rows with a weight of 0 count as data, "
            "which can make standard errors too small. Leave them out with subset=."
        )


def expanded(data: Any, counts: Any, given: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each subject that frequency weights count, to be imputed and resampled apart.

    Also the call's other arguments, in which any value for each row is repeated likewise.
    """
    if hasattr(data, "n_imputations"):
        raise OptionError(
            "These imputations gave the same value to every subject that a row stands for, so "
            "freq_weights cannot be used. Pass the incomplete data to glm instead."
        )
    frame = as_frame(data)
    table = Table(frame)
    values = table[table.complete("freq_weights", counts)]
    if values.labels or (values.values < 0).any() or (values.values % 1).any():
        raise DataError(
            "freq_weights must be whole numbers of subjects. For sampling weights, use "
            "var_weights= with cov_type='HC0'."
        )
    if not 0 < values.values.sum() <= MAX_EXPANDED_ROWS:
        raise DataError(
            f"freq_weights count {values.values.sum():,.0f} subjects, and must count from 1 to "
            f"{MAX_EXPANDED_ROWS:,}. For sampling weights, use var_weights= with cov_type='HC0'."
        )
    rows = np.flatnonzero(~empty_rows(frame)).repeat(values.values.astype(np.intp))

    def repeated(option: str, value: Any) -> Any:
        if option == "cov_kwds" and isinstance(value, Mapping):
            return {key: repeated(key, each) for key, each in value.items()}
        if option not in _PER_ROW or not table.is_per_row(value) or table.lists_columns(value):
            return value
        if isinstance(value, pd.Series):
            table.adopt(f"given {option}", value)  # refuses another index
        return value.take(rows) if hasattr(value, "iloc") else np.asarray(value)[rows]

    return frame.take(rows), {option: repeated(option, value) for option, value in given.items()}
