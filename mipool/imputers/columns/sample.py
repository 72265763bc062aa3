"""What a `ColumnModel` is given to fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from mipool.data import Column
from mipool.errors import Notes
from mipool.kernels.linalg import Array, predict


@dataclass
class Sample:
    """One column of a block, as a regression problem.

    Attributes
    ----------
    x
        (R, k, n) well-conditioned predictors.
    y
        (R, n) values, or codes from 0 if the model is categorical; arbitrary where missing.
    weight
        (R, n), and 0 for rows that the fit must ignore.
    holes
        The flat positions to draw for.
    notes
        Where to say that the fit needed help.
    weighted
        Whether `weight` holds case weights, and not only 0 and 1.
    bounds
        (R, 2, n) limits on the scale of `y`, which equal it where it is observed; or None.
    penalty
        (k,) what a shrunk model adds to the diagonal of X'WX; or None.
    changed
        If `start` was fitted to this very sample but for some predictors, their positions.
    """

    column: Column
    x: Array
    y: Array
    weight: Array
    holes: Array
    notes: Notes
    weighted: bool = False
    bounds: Array | None = None
    penalty: Array | None = None
    changed: list[int] | None = None

    @cached_property
    def owners(self) -> Array:
        """The data set of each cell in `holes`."""
        return self.holes // self.y.shape[1]

    @property
    def limits(self) -> tuple[Array, Array]:
        """The `bounds` at `holes`."""
        assert self.bounds is not None
        return self.bounds[:, 0].take(self.holes), self.bounds[:, 1].take(self.holes)

    def predicted(self, params: Array) -> Array:
        """The linear predictor at `holes`."""
        return predict(self.x, params).take(self.holes)
