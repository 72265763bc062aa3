"""Small changes to a number, from which slopes are found through any term of a formula."""

from __future__ import annotations

import numpy as np

from mipool.data import Block, Design
from mipool.errors import OptionError
from mipool.kernels.linalg import Array
from mipool.postestimation.margins.variables import with_values


class Nudge:
    """Moves a column a little each way, but not out of its range, where a spline is undefined."""

    def __init__(self, design: Design, name: str) -> None:
        column = design.table[name]
        seen = column.values[design.rows & ~np.isnan(column.values)]
        self.design, self.name, self._dtype = design, name, column.dtype or float
        self._low, self._high = seen.min(), seen.max()
        # Terms of a column in single precision are computed in it, and need a longer step.
        self._step = (1e-4 if column.dtype is None else 1e-2) * (seen.std() or 1.0)

    def around(self, values: Array, share: float = 1.0) -> tuple[Array, Array]:
        """Values below and above these. Near 0 the step shrinks, since logs bend sharply there."""
        step: Array | float = share * self._step
        if self._low > 0:
            step = share * np.minimum(self._step, 1e-2 * np.abs(values) + 1e-6 * self._step)
        low = np.maximum(values - step, np.minimum(values, self._low))
        high = np.minimum(values + step, np.where(values < self._low, np.inf, self._high))
        high = np.maximum(high, values)
        return low.astype(self._dtype).astype(float), high.astype(self._dtype).astype(float)

    def check_smooth(self, block: Block) -> None:
        """Refuse a term that cuts the column into steps, or jumps at a value that occurs."""
        design, name = self.design, self.name

        def derivative(share: float) -> Array:
            low, high = self.around(block.values(name), share)
            below, above = (
                design.matrix(with_values(block, {name: each}), name) for each in (low, high)
            )
            change = (above - below) / (high - low)[:, None] * block.weight[:, None]
            return np.abs(change).sum(axis=(0, 2))

        cut = any(name in design.factors[text].columns for text in design.categorical)
        if cut or not np.allclose(derivative(0.25), derivative(1.0), rtol=0.1, atol=0):
            raise OptionError(
                f"The formula jumps at some values of {name!r}, so it has no slope. Compare two "
                f"values instead, with at={{{name!r}: [a, b]}} and contrast='difference'."
            )
