"""Other programs' layouts of imputations, to and from the long table."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import as_frame
from mipool.data.frame import empty_rows, misplaced_header
from mipool.data.stacked import imputation_column, repetition, repetitions
from mipool.engine.storage.header import OURS, WHOLE
from mipool.engine.storage.stored import Method
from mipool.errors import (
    ArgumentError,
    ColumnError,
    DataError,
    OptionError,
    check_choice,
    listing,
    suggestion,
)

NOT_FOR_RUBIN = "not for Rubin's rules"
"""Marks a frame, in its `attrs`, that must not be pooled as an ordinary imputation."""

STYLES = {
    "mice": {".imp": ".imp", ".id": ".id"},
    "stata": {".imp": "_mi_m", ".id": "_mi_id"},
    "sas": {".imp": "_Imputation_"},
    "spss": {".imp": "Imputation_"},
}

# R puts an X before a name that starts with an underscore.
_WIDE = re.compile(r"X?_(\d+)_(.+)")
_ROW_NAMES = re.compile(r"Unnamed: 0|X|\.\.\.1|")


def suits_rubin(method: Method) -> bool:
    """Whether the completed data sets are ordinary, proper imputations."""
    return not method.n_resamples and not {"ml", "mean"} & set(method.draws)


def check_style(style: str, method: Method) -> None:
    """Refuse a style that is unknown, or that would lead to a wrong analysis."""
    check_choice("style", style, [*STYLES, "adam"])
    if not suits_rubin(method):
        raise OptionError(
            f"With style={style!r}, these would be pooled by Rubin's rules, which do not suit "
            "resamples or improper draws. Leave out style=, or impute without resample=, pool= "
            "and draw=."
        )


def in_style(long: pd.DataFrame, style: str) -> pd.DataFrame:
    """Our long table as another program has it."""
    names = STYLES[style]
    if taken := [key for key in long if key in names.values() and key not in names]:
        raise DataError(f"That style needs the column names {listing(taken)}. Rename yours.")
    if style == "sas":  # PROC MIANALYZE would take the original for one more imputation
        long = long[long[".imp"] > 0].reset_index(drop=True)
    kept = [key for key in long if key in names or not OURS.fullmatch(str(key))]
    return long[kept].rename(columns=names)


def as_long(given: pd.DataFrame, imputation: Any = None, row: Any = None) -> pd.DataFrame:
    """A table in any known layout, with every row of every imputation."""
    if ".mipool" in given:
        return given
    given = given[~empty_rows(given)].reset_index(drop=True)
    for key, name in ((imputation, ".imp"), (row, ".id")):
        if key is not None and key not in given:
            raise ColumnError(f"The table has no column {key!r}. {suggestion(key, given.columns)}")
        if key is not None:
            given = given.assign(**{name: given[key]})
    if imputation not in (None, ".imp"):
        given = given.drop(columns=imputation)
    named = _by_plain_name(given)
    if {"_mi_m", "_mi_id"} <= named.keys():
        return _from_mlong(given, named["_mi_m"], named["_mi_id"], named.get("_mi_miss"))
    if "imp" in named:  # Amelia's, after R's row names
        given = _without_row_names(given)
    counter = imputation_column(given)
    if counter is None and "imp" in named and given[named["imp"]].value_counts().nunique() == 1:
        counter = named["imp"]
    if counter is None:
        if (long := _from_wide(given)) is not given:
            return long
        found = [each for each in repetitions(given) if each.distinctive]
        if len(found) != 1:
            return given
        counter = found[0].counter
    return _numbered_by(given, counter)


def _numbered_by(given: pd.DataFrame, counter: Any) -> pd.DataFrame:
    """A table whose imputations are numbered in a column of any name, and may be mlong."""
    named, found = _by_plain_name(given), repetition(given, counter)
    if found and given[counter].astype(str).str.fullmatch(r"\D+\d+\D*").all():  # as in "imp3"
        given = given.assign(**{counter: given[counter].astype(str).str.extract(r"(\d+)")[0]})
    if str(counter).strip().lower() == "mi_m" or "mi_miss" in named:  # Stata's, after mi unset
        given = given.drop(columns=named.get("mi_miss", []))
        given = given.rename(columns={named.get("mi_id"): ".id"} if ".id" not in given else {})
    if found and found.row is not None:
        given = given if ".id" in given else given.assign(**{".id": given[found.row]})
        given = given.drop(columns=[key for key in [named.get("mi_id")] if key in given])
        given = _from_mlong(given, counter, ".id", None)
    known = imputation_column(given[[counter]]) is not None
    return given if known else given.rename(columns={counter: ".imp"})


def _without_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame without the first column that R's `write.csv` adds."""
    first = frame.columns[0]
    added = _ROW_NAMES.fullmatch(str(first)) and frame[first].is_unique
    return frame.drop(columns=first) if added and frame[first].dtype.kind != "f" else frame


def unknown_layout(given: pd.DataFrame) -> DataError:
    """The error for a table in which nothing numbers the imputations."""
    advice = (
        "Name it in imputation=, unless it is .imp (as in mice), _mi_m (Stata), _Imputation_ "
        "(SAS), Imputation_ (SPSS) or imp (Amelia)."
    )
    if given.shape[1] == 1:
        advice = "The table has only one column: read the file with the right sep= and skiprows=."
    return DataError(f"No column numbers the imputations. {misplaced_header(given) or advice}")


def _by_plain_name(frame: pd.DataFrame) -> dict[str, Any]:
    return {re.sub("^x(?=_)", "", str(key).strip().lower()): key for key in frame.columns}


def _from_mlong(given: pd.DataFrame, counter: Any, row: Any, flag: Any) -> pd.DataFrame:
    """In Stata's mlong style, an imputation has only the rows that were incomplete."""
    parts = dict(list(given.groupby(counter, dropna=False)))
    original = parts.pop(0, None)
    if original is None or not parts or len(next(iter(parts.values()))) == len(original):
        return given
    incomplete = original[flag] == 1 if flag is not None else original.isna().any(axis=1)
    expected = set((original[incomplete] if flag is not None else next(iter(parts.values())))[row])
    whole = all(set(part[row]) == expected for part in parts.values())
    if not whole or not expected <= set(original[row][incomplete]):
        raise DataError(
            "The table is truncated or unbalanced: its imputations have neither all the rows, as "
            f"in Stata's flong style, nor just the incomplete ones, as in mlong. {WHOLE}"
        )
    rest = original[~original[row].isin(expected)]
    return pd.concat([given, *(rest.assign(**{counter: m}) for m in parts)], ignore_index=True)


def _from_wide(given: pd.DataFrame) -> pd.DataFrame:
    """In Stata's wide style, _2_bmi is the second imputation of bmi."""
    found = {key: _WIDE.fullmatch(str(key).strip()) for key in given.columns}
    keys = {str(key).strip(): key for key in given.columns}
    copies = {(int(m[1]), keys[m[2]]): key for key, m in found.items() if m and m[2] in keys}
    if not copies:
        return given
    names, count = list(dict.fromkeys(name for _, name in copies)), max(copies)[0]
    wanted = [(m, name) for m in range(1, count + 1) for name in names]
    if absent := [f"_{m}_{name}" for m, name in wanted if (m, name) not in copies]:
        raise DataError(f"The wide table lacks the columns {listing(absent)}. {WHOLE}")
    original = given.drop(columns=list(copies.values()))
    frames = [
        original.assign(**{name: given[copies[m, name]] for name in names})
        for m in range(1, count + 1)
    ]
    return stacked(frames, original)[0]


def stacked(frames: Any, original: Any = None) -> tuple[pd.DataFrame, pd.Index]:
    """A long table of frames whose rows are matched by id or by index, and the first's index."""
    if isinstance(frames, pd.DataFrame | str) or not np.iterable(frames):
        raise ArgumentError("from_frames takes a list of frames. For one table, use from_frame.")
    given = list(frames.values() if isinstance(frames, Mapping) else frames)
    if not given:
        raise DataError("from_frames was given no frames. Check the pattern of the files' names.")
    parts = [as_frame(each) for each in ([] if original is None else [original]) + given]
    if any(each.attrs.get("mipool") == NOT_FOR_RUBIN for each in parts):
        raise OptionError(
            "These are resampled data, or imputations that Rubin's rules do not suit. Change "
            "their Imputations with assign or map instead."
        )
    parts = [_without_bookkeeping(each) for each in parts]
    if any(set(part.columns) != set(parts[0].columns) for part in parts):  # as Amelia writes them
        shared = set.intersection(*(set(part.columns) for part in parts))
        parts = [p if p.columns[0] in shared else _without_row_names(p) for p in parts]
    for part in parts:
        if odd := set(part.columns) ^ set(parts[0].columns):
            raise DataError(
                f"Only some frames have the columns {listing(sorted(odd, key=str))}. Give all "
                "the same ones."
            )
        if len(part) != len(parts[0]):
            raise DataError(
                f"The frames have {len(parts[0]):,} and {len(part):,} rows. Give each every row; "
                "to analyse some of them, use subset=."
            )
    parts = [aligned(part, parts[0].index) for part in parts]
    if original is not None:
        parts[0] = _rounded_like(parts[0], parts[1])
    long = end_to_end(parts)
    first, n = int(original is None), len(parts[0])
    numbers = np.repeat(np.arange(first, first + len(parts)), n)
    return long.assign(**{".imp": numbers}), parts[0].index


def _rounded_like(original: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    """The original with the completed data's digits, so that a file's rounding is no imputation."""
    original = original.copy()
    for key in original.select_dtypes("floating"):
        if pd.api.types.is_float_dtype(completed[key]):
            ours, theirs = (f[key].to_numpy(float, na_value=np.nan) for f in (original, completed))
            if (near := np.isclose(ours, theirs, rtol=1e-6, atol=0) & (ours != theirs)).any():
                original[key] = np.where(near, theirs, ours)
    return original


def _without_bookkeeping(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that is indexed by any row id that a program gave it, and has no other mark."""
    named = _by_plain_name(frame)
    if (row := named.get("_mi_id", named.get(".id"))) is not None:
        frame = frame.set_index(row)
    counter = imputation_column(frame)
    marks = [counter] if counter is not None and frame[counter].nunique() == 1 else []
    return frame.drop(columns=marks + [named[key] for key in {"_mi_miss"} & named.keys()])


def aligned(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The frame in the order of an index, if it has just those labels; otherwise as it is."""
    comparable = index.is_unique and frame.index.is_unique and len(frame) == len(index)
    if comparable and not frame.index.equals(index) and frame.index.isin(index).all():
        return frame.reindex(index)
    return frame


def end_to_end(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate frames, keeping the order of a category's levels though some frames lack one."""
    long = pd.concat(frames, ignore_index=True)
    for key in long.columns[long.dtypes != "category"]:
        kinds = [each[key].dtype for each in frames]
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            kinds.sort(key=lambda kind: -len(kind.categories))
            levels = list(dict.fromkeys(level for kind in kinds for level in kind.categories))
            long[key] = pd.Categorical(long[key], levels, kinds[0].ordered)
    return long
