"""The names, types and levels that a file may lose, and how a long table gets them back."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.frame import is_blank
from mipool.errors import DataError, Notes

_MAX_LISTED = 200
_TRUTH = {"true": 1.0, "false": 0.0}
_TYPES = {
    "boolean": "bool",
    "floating": "float",
    "integer": "int",
    "string": "text",
    "datetime64": "time",
    "datetime": "time",
}


def describe(frame: pd.DataFrame) -> dict[str, Any]:
    """The header's entries: each column's type, and the levels that a reader would alter."""
    types, levels, widths = {}, {}, {}
    for key, series in frame.items():
        name = str(key)
        types[name] = _TYPES.get(pd.api.types.infer_dtype(series), "other")
        if isinstance(series.dtype, pd.CategoricalDtype):
            labels, ordered = series.cat.categories.tolist(), bool(series.cat.ordered)
            levels[name] = {"labels": labels, "ordered": ordered}
        elif types[name] == "text":
            labels = sorted(label for label in series.dropna().unique() if not is_blank(label))
            if len(labels) <= _MAX_LISTED and any(_as_number(each) is not None for each in labels):
                levels[name] = {"labels": labels, "ordered": False}
            elif len(set(map(len, labels))) == 1 and labels[0].isdigit():
                widths[name] = len(labels[0])
    return {"types": types, "levels": levels, "widths": widths}


def restore_names(long: pd.DataFrame, header: dict[str, Any]) -> pd.DataFrame:
    """Undo the changes that Stata and R make to names such as "blood pressure"."""

    def plain(name: Any) -> str:
        return re.sub(r"^(_|X(?=\d))", "", re.sub(r"\W", "_", str(name)))[:31]

    types, present = header.get("types", {}), set(map(str, long.columns))
    lost = [name for name in types if name not in present]
    unique = {plain(a): a for a in lost if sum(plain(a) == plain(b) for b in lost) == 1}
    others = [key for key in long.columns if str(key) not in types and str(key)[:1] != "."]
    return long.rename(columns={k: unique.pop(plain(k)) for k in others if plain(k) in unique})


def restore(values: pd.DataFrame, header: dict[str, Any]) -> pd.DataFrame:
    """Give columns their types again, unless their values show that they were recoded."""
    for key in values.columns:
        name = str(key)
        kind, series = header.get("types", {}).get(name), values[key]
        if kind == "text":  # Stata writes missing text as empty
            values[key] = series = series.mask(series.isin([""]))
        if kind == "float":
            _check_precision(series)
        if name in header.get("levels", {}):
            series = _with_levels(series, **header["levels"][name])
            values[key] = series.astype(object) if kind == "text" else series
        elif _TYPES.get(pd.api.types.infer_dtype(series)) != kind:
            with suppress(TypeError, ValueError):
                values[key] = _with_type(series, kind, header.get("widths", {}).get(name, 0))
    return values


def _check_precision(series: pd.Series) -> None:
    if not pd.api.types.is_float_dtype(series) or not 0 < series.std() < 1e-7:
        return
    steps = series.dropna() * 1e10
    if np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
        Notes(
            {
                f"Column {series.name!r} has tiny values that seem to be rounded to 10 decimals, "
                "as to_json does. Write the table with double_precision=15, or as Parquet.": True
            }
        ).emit()


def _with_type(series: pd.Series, kind: str | None, width: int) -> pd.Series:
    numeric = pd.api.types.is_numeric_dtype(series)
    if kind == "bool":
        truth = series if numeric else series.map(_as_number, na_action="ignore")
        if truth.count() == series.count():
            return truth.astype(float).astype("boolean")
    if kind == "float" and numeric:
        return series.astype(float)
    if kind == "int" and numeric:
        return series.astype("Int64")
    if kind == "text" and numeric:
        return series.astype("Int64").astype("string").str.zfill(width)
    if kind == "time":  # JSON counts milliseconds
        return pd.to_datetime(series, unit="ms") if numeric else pd.to_datetime(series)
    return series


def _as_number(label: Any) -> float | None:
    """The number that a reader may turn a label into."""
    try:
        number = float(_TRUTH.get(str(label).lower(), label))
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


def _with_levels(series: pd.Series, labels: list[Any], ordered: bool) -> pd.Series:
    codes, found = pd.factorize(series)
    by_text = {str(label): code for code, label in enumerate(labels)}
    numbers = [_as_number(label) for label in labels]
    mapped = []
    for value in found:
        number = _as_number(value)
        if number is not None and not isinstance(value, str) and numbers.count(number) > 1:
            raise DataError(
                f"The levels of {series.name!r} were read as numbers, which merges some of them. "
                f"Read the file with dtype={{{series.name!r}: str}}."
            )
        if str(value) in by_text or is_blank(value):
            mapped.append(by_text.get(str(value), -1))
        elif number is not None and number in numbers:
            mapped.append(numbers.index(number))
        else:
            return series
    levels = pd.Categorical.from_codes(np.array([*mapped, -1])[codes], pd.Index(labels), ordered)
    return pd.Series(levels, series.index)
