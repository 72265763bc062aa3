"""How finely a column's values were stored."""

from __future__ import annotations

import numpy as np

from mipool.data.column import Column
from mipool.kernels.linalg import Array

_MOST_DIGITS = 8
_SINGLE = 2.0**-23
"""The relative spacing of single precision, in which Stata and many files store numbers."""


class Rounding:
    """The `decimals` and the significant `digits` that a column has; None if there is no limit."""

    def __init__(self, column: Column) -> None:
        values = column.support[:: len(column.support) // 500 + 1]
        self._exact = bool(column.labels) or column.is_binary
        single = np.abs(values).max() < 1e30 and (values.astype(np.float32) == values).all()
        self._relative = _SINGLE if single and (values % 1).any() else 1e-13
        self._least = 1e-9 * values.std()

        def whole(scaled: Array) -> bool:
            return bool((np.abs(scaled - np.round(scaled)) <= self._relative * abs(scaled)).all())

        counts, leading = range(_MOST_DIGITS + 1), values / _magnitude(values)
        self.decimals = next((k for k in counts if whole(values * 10.0**k)), None)
        self.digits = next((k + 1 for k in counts if whole(leading * 10.0**k)), None)

    def error(self, values: Array) -> Array:
        """The most by which each stored value may differ from the one that was rounded."""
        step = np.full(len(values), 0.0 if self.decimals is None else 10.0**-self.decimals)
        if self.digits is not None:
            step = np.maximum(step, (values != 0) * _magnitude(values) * 10.0 ** (1 - self.digits))
        return step / 2 * (not self._exact) + self.noise(values)

    def noise(self, values: Array) -> Array:
        """The part of `error` that is floating point's."""
        return 4 * self._relative * np.abs(values) + self._least


def _magnitude(values: Array) -> Array:
    return 10.0 ** np.floor(np.log10(np.where(values == 0, 1.0, np.abs(values))))
