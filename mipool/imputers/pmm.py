"""Predictive mean matching, type 1 (Little 1988; van Buuren 2018)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mipool.data import Column
from mipool.errors import DataError, check_count
from mipool.imputers.base import Draw
from mipool.imputers.column_model import ColumnModel, Sample
from mipool.imputers.normal import LinearFit
from mipool.kernels.linalg import Array
from mipool.kernels.matching import match


@dataclass(frozen=True, repr=False, init=False)
class PMM(ColumnModel):
    """Impute the observed value of a row with a similar predicted mean.

    Parameters
    ----------
    formula
        The column, and its predictors.
    donors
        How many of the nearest rows to choose among.
    draw
        "posterior", "bootstrap" or "ml". By default, what the pooling rule needs.

    Examples
    --------
    >>> import mipool
    >>> mipool.PMM("bmi ~ age + sex", donors=10)
    PMM('bmi ~ age + sex', donors=10)
    """

    donors: int = 5

    def __init__(self, formula: str, donors: int = 5, draw: Draw | None = None) -> None:
        check_count("donors", donors)
        object.__setattr__(self, "donors", int(donors))
        super().__init__(formula, draw)

    def check(self, column: Column, discrete: bool) -> None:
        if len(column.labels) > 2 and not column.ordered:
            raise DataError(
                f"PMM needs numbers or ordered levels, and {column.name!r} has unordered ones. "
                "Use Multinomial."
            )

    def fit(self, sample: Sample, start: Any) -> LinearFit:
        return LinearFit.of(sample.x, sample.y, sample.weight)

    def sample(self, sample: Sample, fit: LinearFit, rng: np.random.Generator) -> Array:
        targets = sample.predicted(fit.drawn(self.draw, rng)[0])
        donors, scores, values = sample.weight > 0, fit.fitted, sample.y
        if self.draw == "bootstrap":
            # Reweighting moves the scores but keeps the neighbours, so resample the donors too.
            places, sizes = np.flatnonzero(donors), donors.sum(axis=1)
            drawn = np.repeat(np.cumsum(sizes) - sizes, sizes) + rng.integers(
                np.repeat(sizes, sizes)
            )
            scores, values = scores.copy(), values.copy()
            scores[donors], values[donors] = scores.take(places[drawn]), values.take(places[drawn])
        return values.take(match(scores, donors, targets, sample.owners, self.donors, rng))
