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
    rows = np.full(unit.max() + 1, len(values))
    np.minimum.at(rows, unit[known], known)
    rows[rows == len(values)] = -1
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


def sources(codes: Array, absent: Array, groupings: Iterable[Array]) -> Array | None:
    """The row that gives each row its value, or None if the `absent` ones are not determined."""
    known = codes[codes >= 0]
    is_flag = (known == known[:1]).all()  # then a blank is its other value
    rows = donors(np.where(absent | ((codes < 0) & (not is_flag)), np.nan, codes), groupings)
    return None if rows is None else np.where(absent & (rows >= 0), rows, np.arange(len(rows)))


def carry(series: pd.Series, absent: Array, groupings: Iterable[Array]) -> pd.Series | None:
    """The column with values on the `absent` rows, or None if the others do not determine them."""
    codes = level_codes(series)
    rows = None if codes is None else sources(codes, absent, groupings)
    return None if rows is None else series.take(rows).set_axis(series.index)
