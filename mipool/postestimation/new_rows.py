"""The design of rows to predict for, in a coding that every data set shares."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses import Regression
from mipool.data import as_frame
from mipool.engine import Run
from mipool.errors import ColumnError, DataError, Notes, suggestion
from mipool.kernels.linalg import Array

_BLOCKS_FOR_SCALE = 5  # some 200,000 rows fix a mean and an SD well enough


def on_common_scale(run: Run, regression: Regression) -> Regression:
    """A copy that rescales every data set by the completed data's mean and SD.

    A new row has one value of `center(x)`, so the coefficients for it need one centre.
    """
    parts = [regression.completed(block) for block in islice(run.completed(), _BLOCKS_FOR_SCALE)]
    completed = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return regression.frozen_on(completed)


def as_rows(exog: Any) -> Any:
    """A frame for one row that was given as a Series, or as a dict of single values."""
    single = isinstance(exog, dict) and not any(map(np.ndim, exog.values()))
    return pd.DataFrame([dict(exog)]) if single or isinstance(exog, pd.Series) else exog


def new_rows(
    analysis: Regression, exog: Any, given: dict[str, Any]
) -> tuple[Any, Array, Array, Array]:
    """The index, which rows are complete, and their (k, n) design and offset."""
    design, table = analysis.design, analysis.design.table
    frame = table.source if exog is None else as_frame(as_rows(exog))
    keys = {str(key): key for key in frame.columns}

    def column(name: str) -> Array:
        if exog is None:
            return table[name].values
        if name not in keys:
            raise ColumnError(
                f"The new data have no column {name!r}, which the model uses. Add it."
            )
        return table[name].encode(frame[keys[name]])

    if not design.rowwise:
        raise DataError(
            "The formula has a term that may look across rows, so it could mean something else in "
            "new data. Use center(), standardize() or NumPy's functions, or make the term a column."
        )
    offset = np.zeros(len(frame))
    for option, value in given.items():
        if value is None and option in analysis.model.columns:
            name = analysis.model.columns[option]
            if exog is None or name in keys:
                value = column(name)
            else:
                text = f"The new data have no {option}, so none is applied. Pass {option}= for one."
                Notes({text: True}).emit()
        if isinstance(value, str):
            if value not in keys:
                raise ColumnError(
                    f"The new data have no column {value!r}. {suggestion(value, keys)}"
                )
            value = frame[keys[value]]
        if value is not None:
            if np.shape(value) not in ((), (len(frame),)):
                raise DataError(
                    f"{option} needs one value, or one for each of the {len(frame)} rows."
                )
            value = np.asarray(value, float)
            offset = offset + (np.log(value) if option == "exposure" else value)
    values = {name: column(name) for name in design.columns}
    known: Any = ~np.isnan([offset, *values.values()]).any(axis=0)
    if exog is None:
        known &= design.rows
    x = np.empty((len(design.names), 0))
    if known.any():
        x = design.at({name: each[known] for name, each in values.items()}, int(known.sum()))
    return frame.index, known, x[analysis.skip :], offset[known]
