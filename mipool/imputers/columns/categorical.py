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
from mipool.data.misread import MAX_LEVELS
from mipool.errors import DataError
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.discriminant import Discriminant
from mipool.imputers.columns.sample import Sample
from mipool.kernels import categorical
from mipool.kernels.linalg import Array, cross, gram, inverse_root, solve
from mipool.kernels.newton import EXACT, ROUGH, Maximum, maximise

MAX_IMPUTED_LEVELS = 50
"""The most that a logistic model is fitted to."""
_MAX_SHRUNK_COEFFICIENTS = 600
_NEARBY = 1.0
"""How far any row's log odds may move while the information is taken to be unchanged."""


class LevelFit(NamedTuple):
    """`updates` counts the iterations of the chain that led to it."""

    params: Array
    root: Array
    rank: Array
    augmented: Array
    updates: Array


@dataclass(frozen=True, repr=False)
class _LevelModel(ColumnModel):
    categorical: ClassVar[bool] = True
    kernel: ClassVar[Any] = None
    most_levels: ClassVar[int] = MAX_IMPUTED_LEVELS

    def check(self, column: Column, discrete: bool) -> None:
        most = self.most_levels if column.labels or discrete else MAX_IMPUTED_LEVELS
        if not 2 <= len(column.support) <= most:
            raise DataError(
                f"{type(self).__name__} imputes from 2 to {most} levels, and "
                f"{column.name!r} has {len(column.support)}. Merge levels, or use PMM for a number."
            )

    @staticmethod
    def _indicators(sample: Sample) -> Array:
        return sample.y[:, None] == np.arange(len(sample.column.support))[:, None]

    def fit(self, sample: Sample, start: LevelFit | None) -> LevelFit:
        x, counts = sample.x, self._indicators(sample) * sample.weight[:, None]
        cold = self.kernel.start(x, counts)
        prior, free = np.zeros(cold.shape[1]), x
        if sample.penalty is not None:
            # The penalty is for errors of unit variance, and logistic ones have about 4.
            slopes = np.tile(sample.penalty / 4, self.equations(sample.column))
            prior[: len(slopes)], free = slopes, x[:, sample.penalty == 0]
        augmented = np.zeros(len(x), bool) | (start is not None and start.augmented)
        if augmented.any():
            counts[augmented] += _pseudo_counts(free[augmented], sample.weight[augmented], counts)
        warm = cold if start is None else np.broadcast_to(start.params, cold.shape)
        updates = np.zeros(len(x), int) + (0 if start is None else start.updates + 1)
        if start is None or self.draw == "ml" or augmented.any() or self.absorbs_intercept:
            params, root, rank, converged = self._maximise(x, counts, warm, prior, 15)
        else:
            params, root, rank, converged = self._update(sample, counts, start, prior)
        again = ~converged | ((rank < params.shape[1]) & ~augmented)
        if again.any():
            fresh = again & ~augmented
            counts[fresh] += _pseudo_counts(free[fresh], sample.weight[fresh], counts)
            params[again], root[again], rank[again], _ = self._maximise(
                x[again], counts[again], cold[again], prior, 100
            )
            augmented = augmented | again
        return LevelFit(params, root, rank, augmented, updates)

    def _update(self, sample: Sample, counts: Array, start: LevelFit, prior: Array) -> Maximum:
        """Move a nearby fit to the maximum, computing the costly information at most once.

        It changes little between iterations, so it is renewed in the first and each fourth.
        """
        x, count = sample.x, int(start.updates[0]) + 1
        warm = np.broadcast_to(start.params, (len(x), len(prior)))
        if sample.changed is None or count % 4 == 0:
            score, information = self.kernel.derivatives(x, counts, warm)
            root, rank = inverse_root(information + np.diag(prior))
        else:
            score = self.kernel.score(x, counts, sample.weight, warm)
            root, rank = start.root.copy(), start.rank.copy()
        step = solve(root, score - prior * warm)
        params, moved = warm + step, self.kernel.reach(x, step)
        converged = moved < ROUGH
        if not converged.all():
            step = solve(root, self.kernel.score(x, counts, sample.weight, params) - prior * params)
            params, converged = (
                params + step,
                (moved < _NEARBY) & (self.kernel.reach(x, step) < ROUGH / 2),
            )
        if (far := ~converged | (rank < len(prior))).any():
            found = self._maximise(x[far], counts[far], warm[far], prior, 15)
            params[far], root[far], rank[far], converged[far] = found
        return Maximum(params, root, rank, converged)

    def _maximise(self, x: Array, counts: Array, start: Array, prior: Array, limit: int) -> Maximum:
        def derivatives(params: Array) -> tuple[Array, Array]:
            score, information = self.kernel.derivatives(x, counts, params)
            return score - prior * params, information + np.diag(prior)

        reach = partial(self.kernel.reach, x)
        return maximise(derivatives, reach, start, EXACT if self.draw == "ml" else ROUGH, limit)

    def sample(self, sample: Sample, fit: LevelFit, rng: np.random.Generator) -> Array:
        params = fit.params
        if self.draw == "posterior":
            params = params + cross(fit.root, rng.standard_normal(params.shape))
        left = rng.random(len(sample.holes))
        codes = np.zeros(len(left), np.intp)
        for chance in self._chances(sample, params)[:-1]:
            left -= chance
            codes += left > 0
        return codes

    def _chances(self, sample: Sample, params: Array) -> Array:
        """Each level's probability in the cells to fill."""
        return self.kernel.probabilities(sample.x, params, sample.holes)[0]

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

    Beyond 50 levels, it is fitted as a discriminant analysis with shrunk means.

    Parameters
    ----------
    formula
        The column, and its predictors.
    draw
        "posterior", "bootstrap" or "ml". By default, what the combiner needs.
    where, otherwise, shrink
        As for `ColumnModel`.

    References
    ----------
    White, Daniel and Royston (2010). Computational Statistics & Data Analysis 54, 2267-2275.

    Examples
    --------
    >>> import mipool
    >>> mipool.Multinomial("region ~ age + income")
    Multinomial('region ~ age + income')
    """

    in_words = "multinomial logistic regression"
    references = (
        "White, Daniel and Royston (2010). Computational Statistics & Data Analysis 54, 2267-2275.",
    )
    kernel: ClassVar[Any] = categorical.Multinomial
    most_levels: ClassVar[int] = MAX_LEVELS

    def equations(self, column: Column) -> int:
        return len(column.support) - 1 if len(column.support) <= MAX_IMPUTED_LEVELS else 1

    def adapted(self, sample: Sample) -> ColumnModel:
        levels = len(sample.column.support)
        large = sample.penalty is not None and levels * sample.x.shape[1] > _MAX_SHRUNK_COEFFICIENTS
        return (
            Discriminant(self.formula, self.draw) if large or levels > MAX_IMPUTED_LEVELS else self
        )


@dataclass(frozen=True, repr=False)
class Logistic(_LevelModel):
    """Impute a column with two values from a logistic regression.

    Parameters
    ----------
    formula, draw, where, otherwise, shrink
        As for `Multinomial`.

    Examples
    --------
    >>> import mipool
    >>> mipool.Logistic("smoker ~ age + sex", draw="bootstrap")
    Logistic('smoker ~ age + sex', draw='bootstrap')
    """

    in_words = "logistic regression"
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
    formula, draw, where, otherwise, shrink
        As for `Multinomial`.

    Examples
    --------
    >>> import mipool
    >>> mipool.Ordinal("stage ~ age + sex")
    Ordinal('stage ~ age + sex')
    """

    in_words = "proportional odds regression"
    kernel: ClassVar[Any] = categorical.ProportionalOdds
    absorbs_intercept: ClassVar[bool] = True

    def check(self, column: Column, discrete: bool) -> None:
        super().check(column, discrete)
        column.require_order("Ordinal")

    def _chances(self, sample: Sample, params: Array) -> Array:
        chances = self.kernel.probabilities(sample.x, params).swapaxes(0, 1)
        return np.array([level.take(sample.holes) for level in chances])
