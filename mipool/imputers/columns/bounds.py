"""Limits on a column's missing values, which may differ by row."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mipool.data import Table
from mipool.errors import DataError, OptionError
from mipool.kernels.linalg import Array


class Bounds(NamedTuple):
    """Each is a number, a column's name or None. A blank in a column is no limit in that row."""

    low: Any = None
    high: Any = None

    @property
    def columns(self) -> list[str]:
        return [each for each in self if isinstance(each, str)]

    def check(self, low: str, high: str) -> None:
        """Refuse limits of the wrong kind, or numbers in the wrong order. Names are for errors."""
        numbers = [each for each in self if each is not None and not isinstance(each, str)]
        valid = all(isinstance(each, Real) and each == each for each in numbers)
        if not valid or (len(numbers) == 2 and not self.low < self.high):
            raise OptionError(
                f"Each bound must be a number, a column's name or None, with {low} < {high}, not "
                f"{tuple(self)!r}."
            )

    def read(self, table: Table, name: str, rows: Array) -> Array:
        """The (2, n) limits of a column, which must not cross in the masked rows."""
        limits = np.array([_side(table, self.low, -np.inf), _side(table, self.high, np.inf)])
        if crossed := (rows & (limits[0] > limits[1])).sum():
            raise DataError(
                f"The bounds of {name!r} cross in {crossed:,} rows: {self.low!r} is above "
                f"{self.high!r} there. Correct them, or swap them."
            )
        return limits


def _side(table: Table, given: Any, unlimited: float) -> Array:
    if not isinstance(given, str):
        return np.full(table.n, unlimited if given is None else float(given))
    if given not in table.keys:
        raise table.unknown(given)
    # Read from the source, since a column of limits may be infinite, or blank throughout.
    table.wanted.add(given)
    series = table.source[table.keys[given]]
    try:
        if series.dtype.kind in "mM":
            raise TypeError(series.dtype)
        values = series.astype(object).where(series.notna(), unlimited).to_numpy(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Column {given!r} is a bound, so it must hold numbers.") from error
    return np.array(values)
