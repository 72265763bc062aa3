"""The missing cells of a block, as a rectangle."""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array


class MissingCells:
    """The missing cells of each data set in a block, padded to (R, H) by repeating one."""

    def __init__(self, mask: Array) -> None:
        counts = mask.sum(axis=1)
        self.real = np.arange(max(counts.max(), 1)) < counts[:, None]
        self.flat = np.flatnonzero(mask)
        self.places = np.repeat(np.arange(len(mask))[:, None] * mask.shape[1], self.shape[1], 1)
        self.places[self.real] = self.flat

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    def pick(self, values: Array) -> Array:
        """(R, H) of (R, n) values. A constant for each data set, (R, 1), stays as it is."""
        return values.take(self.places) if values.shape[1] > 1 else values

    def merged(self, values: Array, drawn: Array) -> Array:
        """(R, n) values with (R, H) draws in place."""
        values = values.copy()
        values.reshape(-1)[self.flat] = drawn[self.real]
        return values
