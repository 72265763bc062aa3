"""Whether an analysis would see the follow-up that is imputed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mipool.data import Roles, Table
from mipool.errors import OptionError, listing
from mipool.kernels.linalg import Array

_COPY, _ROUNDED_COPY = 0.999, 0.9


def review_analysis(table: Table, roles: Roles, time: str, events: str, ends: Array) -> None:
    """Refuse an analysis that reads a copy of the time or the events, such as a log offset.

    A copy keeps its old values. Where the analysis' columns are not known, it gets a warning.
    """
    replaced, measured = [time, events], {*roles.outcome, *filter(None, [roles.status])}
    as_time = {*roles.outcome, roles.per_row.get("offset"), roles.per_row.get("exposure")}
    for name, values in _other_numbers(table, roles, replaced):
        least = max(_ROUNDED_COPY if name in as_time else _COPY, _likeness(values, ends))
        following = _likeness(values, table[time].values) > least
        if not following and _likeness(values, table[events].values) <= _COPY:
            continue
        original = time if following else events
        fault = (
            f"{name!r} is computed from {original!r}, but would keep its old values when "
            "follow-up is completed."
        )
        if roles.columns is not None:
            raise OptionError(
                f"The analysis' {fault} Name {original!r} itself in its place; for an offset, "
                "use exposure=."
            )
        table.notes.warn(f"Column {fault} Analyse {original!r} itself, and drop the copy.")
    if roles.status and len(measured & set(replaced)) == 1:
        raise OptionError(
            f"The imputer completes {time!r} and {events!r} together, and the analysis uses only "
            "one. Give the imputer the analysis' own time and status."
        )
    if measured and not measured & set(replaced):
        table.notes.warn(
            f"The analysis' outcome uses neither of {listing(replaced)}, so it is not imputed. "
            f"Compute it from them in the formula, as in I({events} > 0)."
        )


def _other_numbers(table: Table, roles: Roles, replaced: list[str]) -> Iterator[tuple[str, Array]]:
    for name in table.keys if roles.columns is None else roles.columns:
        if name in replaced:
            continue
        if name in table.columns:
            yield name, table[name].values
        elif pd.api.types.is_numeric_dtype(series := table.source[table.keys[name]]):
            yield name, series.to_numpy(float, na_value=np.nan)


def _likeness(values: Array, original: Array) -> float:
    """The larger absolute correlation, with the original or with its logarithm."""
    with np.errstate(all="ignore"):
        pairs = [np.stack([values, each]) for each in (original, np.log(original))]
    pairs = [pair[:, np.isfinite(pair).all(axis=0)] for pair in pairs]
    usable = [pair for pair in pairs if pair.shape[1] > 2 and np.ptp(pair, axis=1).all()]
    return max((abs(np.corrcoef(pair)[0, 1]) for pair in usable), default=0.0)
