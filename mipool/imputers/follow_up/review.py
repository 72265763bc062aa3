"""Whether an analysis would see the follow-up that is imputed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mipool.data import Roles, Table
from mipool.errors import OptionError, listing
from mipool.kernels.linalg import Array

_COPY = 0.999


def review_analysis(table: Table, roles: Roles, time: str, events: str, ends: Array) -> None:
    """Refuse an analysis that reads a copy of the time or the events, such as a log offset.

    A copy keeps its old values. Where the analysis' columns are not known, it gets a warning.
    """
    replaced = [time, events]
    for name, values in _other_numbers(table, roles, replaced):
        following = _likeness(values, table[time].values) > max(_COPY, _likeness(values, ends))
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
    if roles.columns is not None and not set(replaced) & set(roles.columns):
        table.notes.warn(
            f"The analysis uses neither of {listing(replaced)}, so the imputations change nothing. "
            f"Compute its outcome from them in the formula, as in I({events} > 0)."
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
