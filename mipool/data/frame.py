"""Turn whatever the caller passed as data into a pandas frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mipool.errors import ArgumentError, DataError, listing
from mipool.kernels.linalg import Array


def as_frame(data: Any) -> pd.DataFrame:
    """A frame with rows and distinct column names. It may be the caller's own: never write."""
    frame = _convert(data)
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise DataError(
            "The data have more than one column named "
            f"{listing(names[names.duplicated()].unique())}. Rename or drop the extra ones."
        )
    if not len(frame):
        raise DataError(f"The data have no rows in columns {listing(names)}. Check any filter.")
    return frame


def _convert(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({each.name: _from_polars(each) for each in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}.") from error
    raise ArgumentError(
        f"data must be a pandas or polars frame or a dict of arrays, not {type(data).__name__}. "
        "Read a file with pandas first; for completed data sets, use Imputations or combine."
    )


def _from_polars(series: Any) -> Any:
    # polars' own to_pandas needs pyarrow, which is not a dependency.
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    return series.to_numpy() if series.dtype.is_numeric() else series.to_list()


def empty_rows(frame: pd.DataFrame) -> Array:
    """Which rows hold nothing but missing values and blanks."""
    candidates = np.arange(len(frame))
    for _, column in frame.items():
        cells = column if len(candidates) == len(frame) else column.iloc[candidates]
        empty = cells.isna().to_numpy()
        if not pd.api.types.is_numeric_dtype(cells):
            empty = empty | np.array([is_blank(cell) for cell in cells.to_numpy(object)], bool)
        candidates = candidates[empty]
        if not candidates.size:
            break
    mask = np.zeros(len(frame), bool)
    mask[candidates] = True
    return mask


def is_blank(value: Any) -> bool:
    """Whether a cell is text with nothing in it."""
    return isinstance(value, str) and not value.strip()


def refuse_stacked(frame: pd.DataFrame) -> None:
    """Refuse a long table of imputations, whose rows would each be counted many times."""
    for key in frame.columns:
        if str(key).lower() in (".imp", "_mi_m", "_imputation_") and frame[key].nunique() > 1:
            raise DataError(
                f"Column {key!r} shows that these data are several imputations stacked together. "
                "Pass mipool.Imputations.from_frame(data) instead."
            )
