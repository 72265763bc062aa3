"""`center`, `scale` and `standardize` for a stack of data sets, each with its own mean and SD."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from mipool.kernels.linalg import Array

# A formula's text has no place for this argument, and threads share a design.
_SIZES: ContextVar[Array | None] = ContextVar("sizes", default=None)


@contextmanager
def stacked(sizes: Array | None) -> Iterator[None]:
    """A context in which rescaling takes rows as consecutive data sets of these sizes."""
    token = _SIZES.set(None if sizes is None else sizes[sizes > 0])
    try:
        yield
    finally:
        _SIZES.reset(token)


def _mean(values: Array, ddof: float = 0) -> Array:
    """For each row, its data set's sum over its size less `ddof`."""
    sizes = _SIZES.get()
    sizes = np.array([len(values)]) if sizes is None else sizes
    sums = np.add.reduceat(values, np.cumsum(sizes) - sizes)
    return (sums.T / (sizes - ddof)).T.repeat(sizes, axis=0)


def _spread(deviations: Array, ddof: float) -> Array:
    spread = np.sqrt(_mean(deviations**2, ddof))
    return np.where(spread == 0, 1.0, spread)  # a constant is left as a term that is not estimable


def _patsy_scale(x: Any, center: bool = True, rescale: bool = True, ddof: float = 0) -> Any:
    values = np.asarray(x, float)
    deviations = values - _mean(values)
    result = (deviations if center else values) / (_spread(deviations, ddof) if rescale else 1)
    return pd.Series(result, x.index) if isinstance(x, pd.Series) else result


def _formulaic_scale(data: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> Array:
    values = np.asarray(data, float)
    values = values - (_mean(values) if center is True else center)
    return values / (_spread(values, ddof) if scale is True else 1 if scale is False else scale)


def _formulaic_standardize(
    x: Any, center: Any = True, rescale: Any = True, ddof: float = 0
) -> Array:
    return _formulaic_scale(x, center, rescale, ddof)


def _center(x: Any) -> Any:
    return _patsy_scale(x, rescale=False)


FUNCTIONS: dict[str, dict[str, Any]] = {
    "patsy": {"center": _center, "scale": _patsy_scale, "standardize": _patsy_scale},
    "formulaic": {
        "center": _center,
        "scale": _formulaic_scale,
        "standardize": _formulaic_standardize,
    },
}
"""What stands in for each library's own functions, with that library's arguments."""
