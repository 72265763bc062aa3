"""What a row for an absent visit can take from the rows that the caller gave."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mipool.data.frame import level_codes
from mipool.kernels.linalg import Array


def first_known(values: Array, unit: Array) -> Array:
    """For each unit, the first of its rows whose value is not NaN, or -1."""
    known = np.flatnonzero(~np.isnan(values))
    units, first = np.unique(unit[known], return_index=True)
    rows = np.full(unit.max() + 1, -1)
    rows[units] = known[first]
    return rows


def donors(values: Array, groupings: Iterable[Array]) -> Array | None:
    """For each row, one that has its unit's value, or -1 if none has.

    The units are those of the first grouping within which the values, apart from NaN, are
    constant. None if there is no such grouping.
    """
    for unit in groupings:
        rows = first_known(values, unit)[unit]
        if ((values[rows] == values) | np.isnan(values)).all():
            return rows
    return None


def carry(series: pd.Series, absent: Array, groupings: Iterable[Array]) -> pd.Series | None:
    """The column with values on the `absent` rows, or None if the others do not determine them."""
    codes = level_codes(series)
    if codes is None:
        return None
    is_flag = len(np.unique(codes[codes >= 0])) < 2  # then a blank is its other value
    rows = donors(np.where(absent | ((codes < 0) & (not is_flag)), np.nan, codes), groupings)
    if rows is None:
        return None
    return series.take(np.where(absent & (rows >= 0), rows, np.arange(len(rows)))).set_axis(
        series.index
    )
