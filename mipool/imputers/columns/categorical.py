"""Logistic regressions for two, ordered or unordered levels.

Parameters are drawn from their asymptotic normal posterior (Rubin 1987). Perfect
prediction is met by augmentation, after White, Daniel and Royston (2010).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mipool.data import Column
from mipool.errors import DataError
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.sample import Sample
from mipool.kernels import categorical
from mipool.kernels.linalg import Array, cross, gram, inverse_root
from mipool.kernels.newton import EXACT, ROUGH, Maximum, maximise

MAX_IMPUTED_LEVELS = 50


class LevelFit(NamedTuple):
    params: Array
    root: Array
    rank: Array
    augmented: Array


@dataclass(frozen=True, repr=False)
class _LevelModel(ColumnModel):
    categorical: ClassVar[bool] = True
    kernel: ClassVar[Any] = None

    def check(self, column: Column, discrete: bool) -> None:
        if not 2 <= len(column.support) <= MAX_IMPUTED_LEVELS:
            raise DataError(
                f"{type(self).__name__} imputes from 2 to {MAX_IMPUTED_LEVELS} levels, and "
                f"{column.name!r} has {len(column.support)}. Merge levels, or use PMM for a number."
            )

    @staticmethod
    def _indicators(sample: Sample) -> Array:
        return sample.y[:, None] == np.arange(len(sample.column.support))[:, None]

    def fit(self, sample: Sample, start: LevelFit | None) -> LevelFit:
        x, counts = sample.x, self._indicators(sample) * sample.weight[:, None]
        cold = self.kernel.start(x, counts)
        augmented = np.zeros(len(x), bool) | (start is not None and start.augmented)
        if augmented.any():
            counts[augmented] += _pseudo_counts(x[augmented], sample.weight[augmented], counts)
        warm = cold if start is None else np.broadcast_to(start.params, cold.shape)
        params, root, rank, converged = self._maximise(x, counts, warm, 15)
        again = ~converged | ((rank < params.shape[1]) & ~augmented)
        if again.any():
            fresh = again & ~augmented
            counts[fresh] += _pseudo_counts(x[fresh], sample.weight[fresh], counts)
            params[again], root[again], rank[again], _ = self._maximise(
                x[again], counts[again], cold[again], 100
            )
            augmented = augmented | again
        return LevelFit(params, root, rank, augmented)

    def _maximise(self, x: Array, counts: Array, start: Array, limit: int) -> Maximum:
        derivatives, reach = (
            partial(self.kernel.derivatives, x, counts),
            partial(self.kernel.reach, x),
        )
        return maximise(derivatives, reach, start, EXACT if self.draw == "ml" else ROUGH, limit)

    def sample(self, sample: Sample, fit: LevelFit, rng: np.random.Generator) -> Array:
        params = fit.params
        if self.draw == "posterior":
            params = params + cross(fit.root, rng.standard_normal(params.shape))
        chances = self.kernel.probabilities(sample.x, params)
        left = rng.random(len(sample.holes))
        codes = np.zeros(len(left), np.intp)
        for level in range(chances.shape[1] - 1):
            left -= chances[:, level].take(sample.holes)
            codes += left > 0
        return codes

    def scores(self, sample: Sample, fit: LevelFit) -> tuple[Array, Array]:
        return self.kernel.scores(sample.x, self._indicators(sample), fit.params), fit.root[0]

    def score_obstacle(self) -> str | None:
        return None


def _pseudo_counts(x: Array, weight: Array, counts: Array) -> Array:
    """One observation for each coefficient, spread over rows by leverage and evenly over levels."""
    if not x.shape[1]:
        return (weight / weight.sum(axis=1, keepdims=True))[:, None] / counts.shape[1]
    leverage = weight * ((inverse_root(gram(x, weight))[0].mT @ x) ** 2).sum(axis=1)
    return (leverage + weight / weight.sum(axis=1, keepdims=True))[:, None] / counts.shape[1]


@dataclass(frozen=True, repr=False)
class Multinomial(_LevelModel):
    """Impute unordered levels from a multinomial logistic regression.

    Parameters
    ----------
    formula
        The column, and its predictors.
    draw
        "posterior", "bootstrap" or "ml". By default, what the combiner needs.

    References
    ----------
    White, Daniel and Royston (2010). Computational Statistics & Data Analysis 54, 2267-2275.

    Examples
    --------
    >>> import mipool
    >>> mipool.Multinomial("region ~ age + income")
    Multinomial('region ~ age + income')
    """

    kernel: ClassVar[Any] = categorical.Multinomial


@dataclass(frozen=True, repr=False)
class Logistic(_LevelModel):
    """Impute a column with two values from a logistic regression.

    Parameters
    ----------
    formula, draw
        As for `Multinomial`.

    Examples
    --------
    >>> import mipool
    >>> mipool.Logistic("smoker ~ age + sex", draw="bootstrap")
    Logistic('smoker ~ age + sex', draw='bootstrap')
    """

    kernel: ClassVar[Any] = categorical.Multinomial

    def check(self, column: Column, discrete: bool) -> None:
        if not column.is_binary:
            raise DataError(
                f"Logistic needs two values, and {column.name!r} has {len(column.support)}. "
                "Use Ordinal, Multinomial or PMM."
            )


@dataclass(frozen=True, repr=False)
class Ordinal(_LevelModel):
    """Impute ordered levels, or a number with few values, from a proportional-odds model.

    Parameters
    ----------
    formula, draw
        As for `Multinomial`.

    Examples
    --------
    >>> import mipool
    >>> mipool.Ordinal("stage ~ age + sex")
    Ordinal('stage ~ age + sex')
    """

    kernel: ClassVar[Any] = categorical.ProportionalOdds
    absorbs_intercept: ClassVar[bool] = True

    def check(self, column: Column, discrete: bool) -> None:
        super().check(column, discrete)
        column.require_order("Ordinal")
