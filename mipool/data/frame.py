"""Turn whatever the caller passed as data into a pandas frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mipool.errors import ArgumentError, DataError, listing
from mipool.kernels.linalg import Array


def as_frame(data: Any) -> pd.DataFrame:
    """A frame with rows and distinct column names. It may be the caller's own: never write."""
    frame = _convert(data)
    names = Counter(map(str, frame.columns.tolist()))
    if repeated := [name for name, count in names.items() if count > 1]:
        raise DataError(
            f"The data have more than one column named {listing(repeated)}. "
            "Rename or drop the extra ones."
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


def from_dictionary(series: pd.Series) -> pd.Series:
    """An Arrow dictionary as the category that it stands for, with its order; else as it is."""
    if not hasattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered"):
        return series
    values = series.array.__arrow_array__().unify_dictionaries().to_pandas()
    return values.set_axis(series.index).rename(series.name)


def named_columns(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The columns whose names, as text, are among these. pandas is slow to look names up."""
    return frame.take([i for i, key in enumerate(frame.columns.tolist()) if str(key) in names], 1)


def empty_rows(frame: pd.DataFrame) -> Array:
    """Which rows hold nothing but missing values and blanks."""
    candidates = np.arange(len(frame))
    # Numbers are the quickest to look at, and usually leave no candidate.
    texts = [dtype.kind not in "iuf" for dtype in frame.dtypes]
    for place in np.argsort(texts, kind="stable").tolist():
        column = frame.iloc[:, place]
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


def is_flag(series: pd.Series) -> bool:
    """Whether a column holds only "Y" and blanks, with some of the first."""
    found = False
    for cell in series.array:
        if isinstance(cell, str) and cell == "Y":
            found = True
        elif not is_blank(cell) and pd.isna(cell) is not True:
            return False
    return found


def level_codes(series: pd.Series) -> Array | None:
    """A number for each distinct value, and -1 for missing or blank. None for lists and such."""
    try:
        codes, found = pd.factorize(series)
    except (TypeError, NotImplementedError):
        return None
    if pd.api.types.is_numeric_dtype(series):
        return codes
    return np.where(np.array([*map(is_blank, found), True])[codes], -1, codes)


def misplaced_header(frame: pd.DataFrame, wanted: str | None = None) -> str | None:
    """What to do if a title was read as the header, and the names as data."""
    unnamed = sum(str(key).startswith("Unnamed: ") for key in frame.columns)
    top = frame.head(10)
    cells = [*top.to_numpy(object).ravel(), *np.ravel(top.index.tolist())]
    narrow = frame.shape[1] == 1 or unnamed > 0
    if unnamed > max(frame.shape[1] / 2, 1) or (narrow and wanted in {str(c) for c in cells}):
        return (
            "The file seems to have a title above its column names. Read it with skiprows=, the "
            "number of lines above the names."
        )
    return None
