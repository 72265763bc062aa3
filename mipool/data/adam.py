"""The conventions of ADaM's data sets: which records are not observations at scheduled visits."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.frame import is_blank
from mipool.data.layout import Layout
from mipool.data.table import Table
from mipool.data.visits import named, visit_numbers
from mipool.errors import DataError, Notes, listing
from mipool.kernels.linalg import Array

_CARRIED = re.compile(r"\w*[OV]CF|LOV|ENDPOINT", re.IGNORECASE)
_UNSCHEDULED = re.compile(
    r".*unsch.*|\D*(end.of.(treat|study|trial)|\beo[ts]\b|\bet\b|endpoint|early.(term|disc|with)"
    r"|last|final)\D*",
    re.IGNORECASE,
)
_BASELINE = re.compile(r"\s*(baseline|screening).*|.*\(baseline\)\s*", re.IGNORECASE)
_XPT_ZERO = 16.0**-65


def decoded(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without `pd.read_sas`'s quirks: bytes for text, and 5e-79 for 0."""
    dtypes = dict(zip(frame.columns.tolist(), frame.dtypes))
    for key in (key for key, dtype in dtypes.items() if dtype == np.float64):
        if (zero := frame[key].to_numpy() == _XPT_ZERO).any():
            frame = frame.copy(deep=False)
            frame[key] = frame[key].mask(zero, 0.0)
    objects = (key for key, dtype in dtypes.items() if dtype == np.object_)
    for key in [key for key in objects if pd.api.types.infer_dtype(frame[key]) == "bytes"]:
        frame = frame.copy(deep=False)
        try:
            frame[key] = frame[key].str.decode("utf-8")
        except UnicodeDecodeError:
            frame[key] = frame[key].str.decode("latin-1")
    return frame


def check_records(table: Table, outcome: str, layout: Layout, undecoded: bool) -> None:
    """Refuse records that are not observations of one parameter at scheduled visits.

    The message has one filter that leaves them all out. It would not match `undecoded` bytes.
    """
    frame, notes, found = table.source, table.notes, {}
    subject, visit = named(frame, layout.subject), named(frame, layout.visit)
    keys = [key for key in (subject, visit) if key is not None]

    def repeats(rows: pd.DataFrame) -> bool:
        return subject is not None and bool(rows.duplicated(keys).any())

    rest, valued = frame, frame[table.keys[outcome]].notna()
    if (key := named(frame, "PARAMCD")) and frame[key].nunique() > 1 and repeats(frame):
        codes = frame[key].dropna().unique().tolist()
        found[f"{key} == {codes[-1]!r}"] = (
            f"column {key!r} has several parameters ({listing(codes)}), of which you choose one"
        )
        rest = frame[frame[key] == codes[-1]]
    if (key := named(frame, "DTYPE")) and (carried := _matching(frame[key][valued], _CARRIED)):
        found[f"{key} not in {carried}"] = (
            f"column {key!r} marks values that were carried forward, and would count as observed"
        )
        rest = rest[~rest[key].isin(carried)]
    if visit is not None:
        unscheduled = _unscheduled(frame, visit, notes)
        found |= unscheduled
        rest = rest.query(" and ".join(unscheduled)) if unscheduled else rest
    if (key := named(frame, "ANL01FL")) and repeats(rest) and not repeats(rest[rest[key] == "Y"]):
        found[f"{key} == 'Y'"] = f"column {key!r} picks one of several records for a visit"
    if found:
        raise DataError(
            f"Some records are not for this analysis: {'; '.join(found.values())}. "
            + "Read the file with encoding='utf-8'. " * undecoded
            + f'Filter before the call, with data.query("{" and ".join(found)}").'
        )


def _matching(series: pd.Series, pattern: re.Pattern[str]) -> list[str]:
    return [v for v in series.unique() if isinstance(v, str) and pattern.fullmatch(v)]


def _unscheduled(frame: pd.DataFrame, visit: Any, notes: Notes) -> dict[str, str]:
    """Filters, with their reasons, for rows that have no place in the schedule."""
    series, found = frame[visit], {}
    code = visit if str(visit).isidentifier() else f"`{visit}`"
    if named(frame, "USUBJID") and any(pd.isna(v) or is_blank(v) for v in series.unique()):
        found[f"{code}.notna() and {code} != ''"] = f"column {visit!r} is blank in some"
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered:
        return found
    if visit_numbers(frame, visit) and (labels := _matching(series, _UNSCHEDULED)):
        found[f"{code} not in {labels}"] = (
            f"column {visit!r} has unscheduled or end-of-treatment visits (if they are at a "
            "fixed time, make it an ordered pd.Categorical instead)"
        )
    for key in (key for key in ("AVISIT", "VISIT") if visit_numbers(frame, key) == visit):
        if (text := named(frame, key)) and (labels := _matching(frame[text], _UNSCHEDULED)):
            notes.warn(
                f"Column {text!r} shows unscheduled or end-of-treatment visits. Unless they are "
                f'at a fixed time, filter with data.query("{text} not in {labels}").'
            )
    return found


def baseline_rows(frame: pd.DataFrame, visit: Any, outcome: Any, covariates: list[Any]) -> Array:
    """The mask of the rows up to baseline, if they only repeat a covariate or have no change.

    Otherwise baseline is an outcome like any other, and no row is marked.
    """
    series, early = frame[visit], np.zeros(len(frame), bool)
    numbers = frame[visit_numbers(frame, visit) or visit]
    if pd.api.types.is_numeric_dtype(numbers):
        early |= numbers.to_numpy(float, na_value=np.nan) <= 0
    if labels := _matching(series, _BASELINE):
        early |= series.isin(labels).to_numpy()
    flag = named(frame, "ABLFL")
    flagged = np.zeros_like(early) if flag is None else frame[flag].isin(["Y"]).to_numpy()
    if flagged.any():
        early |= series.isin(series[flagged].unique()).to_numpy()
    if not early.any() or early.all():
        return np.zeros_like(early)
    rows = frame[flagged if flagged.any() else early].dropna(subset=[outcome])
    values = rows[outcome]
    unchanged = values.isin([0]).all()
    repeated = any(values.astype(object).equals(rows[key].astype(object)) for key in covariates)
    return early & bool(unchanged or repeated)
