"""Completed data sets as the rows of an ADaM data set, within the limits of an XPT file."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from mipool.data import Table
from mipool.data.visits import named
from mipool.errors import DataError, OptionError

_LONGEST_NAME, _LONGEST_TEXT = 8, 200
_ANALYSIS_VALUES = ("AVAL", "CHG", "PCHG")


def adam_rows(frames: Iterable[pd.DataFrame], table: Table, drawn: Collection[str]) -> pd.DataFrame:
    """The frames stacked, numbered in IMPNUM, with DTYPE "MI" where a `drawn` column is filled."""
    if (key := named(table.source, "IMPNUM")) is not None:
        raise OptionError(f"The data have a column {key!r}, which would be overwritten. Rename it.")
    parts = list(frames)
    rows = pd.concat(parts, ignore_index=True)
    imputed = np.tile(table.incomplete_rows(drawn), len(parts))
    _derive(rows, imputed, {name.upper() for name in drawn})
    key = named(rows, "DTYPE") or "DTYPE"
    rows[key] = np.where(imputed, "MI", _text(rows[key]) if key in rows else "")
    rows["IMPNUM"] = np.repeat(np.arange(1.0, len(parts) + 1), table.n)
    names = _short_names([str(key) for key in rows])
    return pd.DataFrame({name: _plain(series) for name, (_, series) in zip(names, rows.items())})


def _derive(rows: pd.DataFrame, imputed: np.ndarray, drawn: set[str]) -> None:
    """Bring AVAL, CHG and PCHG into step with the one that was imputed."""
    keys = {name: key for name in (*_ANALYSIS_VALUES, "BASE") if (key := named(rows, name))}
    source = [name for name in _ANALYSIS_VALUES if name in drawn]
    if "BASE" not in keys or len(source) != 1:
        return
    base, value = rows[keys["BASE"]].astype(float), rows[keys[source[0]]].astype(float)
    change = {"AVAL": value - base, "CHG": value, "PCHG": value * base / 100}[source[0]]
    derived = {"AVAL": base + change, "CHG": change, "PCHG": 100 * change / base.mask(base == 0)}
    for name in keys.keys() & derived.keys() - drawn:
        rows[keys[name]] = derived[name].where(imputed, rows[keys[name]].astype(float))


def _short_names(names: list[str]) -> list[str]:
    """Distinct upper-case names of at most eight characters. Those that already are, stay."""
    valid = re.compile(rf"[A-Z_][A-Z0-9_]{{0,{_LONGEST_NAME - 1}}}")
    taken, short = {name for name in names if valid.fullmatch(name)}, []
    for name in names:
        stem = re.sub(r"^(?=\d|$)|[^A-Z0-9_]", "_", name.upper())[:_LONGEST_NAME]
        new, count = stem, 1
        while new in taken and new != name:
            count += 1
            new = f"{stem[: _LONGEST_NAME - len(str(count))]}{count}"
        taken.add(new)
        short.append(new)
    return short


def _text(series: pd.Series) -> pd.Series:
    return series.astype(object).map(str).where(series.notna(), "").astype(object)


def _plain(series: pd.Series) -> pd.Series:
    """A column as numbers, dates or text, which is all that the file can hold."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object).infer_objects()
    content = pd.api.types.infer_dtype(series)
    if content == "boolean":
        return _text(series.astype(object).map({True: "Y", False: "N"}))
    if content in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(series).astype(float)
    if content in ("datetime64", "datetime", "date"):
        return series
    text = _text(series)
    if max(len(each.encode()) for each in text.unique()) > _LONGEST_TEXT:
        raise DataError(
            f"Column {series.name!r} has text longer than XPT's {_LONGEST_TEXT} bytes. Shorten it, "
            "or leave it out of the data."
        )
    return text
