"""Normal linear regression (Rubin 1987)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mipool.data import Column, Table
from mipool.errors import DataError, OptionError
from mipool.imputers.base import Draw
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.bounds import Bounds
from mipool.imputers.columns.sample import Sample
from mipool.kernels.censored import truncated_normal
from mipool.kernels.linalg import Array, cross, gram, inverse_root, predict, solve


class LinearFit(NamedTuple):
    """`size` less `rank` is the residual df: a shrunk coefficient's prior counts as a row."""

    params: Array
    root: Array
    rank: Array
    fitted: Array
    squares: Array
    size: Array
    weight: Array
    products: Array

    @classmethod
    def of(cls, sample: Sample, products: Array | None = None) -> LinearFit:
        """`products` is the last iteration's X'WX, of which only the changed part is redone."""
        x, changed = sample.x, sample.changed
        if products is None or changed is None:
            products = gram(x, sample.weight)
        else:
            products = products.copy()
            products[:, changed] = gram(x, sample.weight, changed)
            products[:, :, changed] = products[:, changed].mT
        return cls.fitting(x, sample.y, sample.weight, sample.penalty, products)

    @classmethod
    def fitting(
        cls, x: Array, y: Array, weight: Array, penalty: Array | None = None, products: Any = None
    ) -> LinearFit:
        products = gram(x, weight) if products is None else products
        root, rank = inverse_root(products if penalty is None else products + np.diag(penalty))
        params = solve(root, cross(x, weight * y))
        fitted = predict(x, params)
        residual = y - fitted
        squares, size = np.vecdot(residual * weight, residual), weight.sum(axis=1)
        if penalty is not None:
            squares, size = squares + params**2 @ penalty, size + np.count_nonzero(penalty)
        return cls(params, root, rank, fitted, squares, size, weight, products)

    def drawn(self, draw: str | None, rng: np.random.Generator) -> tuple[Array, Array]:
        """Coefficients and residual standard deviations."""
        df = np.maximum(self.size - self.rank, 1)
        if draw != "posterior":
            # Dividing by the size shrinks imputations, and doubly so in the full mechanism.
            return self.params, np.sqrt(self.squares / df)
        sd = np.sqrt(self.squares / rng.chisquare(df))
        noise = cross(self.root, rng.standard_normal(self.params.shape))
        return self.params + sd[:, None] * noise, sd


@dataclass(frozen=True, repr=False)
class Normal(ColumnModel):
    """Impute a number from a normal linear regression.

    Parameters
    ----------
    formula
        The column, and its predictors.
    draw
        "posterior", "bootstrap", "ml" or "mean". By default, what the combiner needs.
    bounds
        (low, high) in the column's own units: numbers, names of columns, or None. Draws come from
        the truncated distribution. They limit every value; for a detection limit, see `Censored`.
    where, otherwise, shrink
        As for `ColumnModel`.

    References
    ----------
    Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Examples
    --------
    >>> import mipool
    >>> mipool.Normal("weight ~ age + height", bounds=(0, None))
    Normal('weight ~ age + height', bounds=(0, None))
    """

    bounds: tuple[float | str | None, float | str | None] | None = None

    in_words = "normal linear regression"
    references = ("Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",)
    available: ClassVar[tuple[Draw, ...]] = ("posterior", "bootstrap", "ml", "mean")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bounds is not None:
            if np.asarray(self.bounds, object).shape != (2,):
                raise OptionError(
                    f"bounds must be (low, high) with low < high, not {self.bounds!r}."
                )
            Bounds(*self.bounds).check("low", "high")

    @property
    def limits(self) -> Bounds | None:
        return None if self.bounds is None else Bounds(*self.bounds)

    def check(self, column: Column, discrete: bool) -> None:
        if column.labels or discrete or column.is_indicator:
            raise DataError(
                f"Normal would fill {column.name!r}, which is categorical, with values that do not "
                "occur in it. Use Logistic, Ordinal, Multinomial or PMM."
            )

    def outside(self, table: Table, name: str, rows: Array) -> int:
        """How many observed values in the masked rows break the bounds. Refuses if all do."""
        if self.limits is None:
            return 0
        column, rows = table[name], rows & ~table[name].missing
        low, high = self.limits.read(table, name, column.missing)[:, rows]
        values = column.values[rows]
        if not ((low < values) & (values < high)).any():
            raise DataError(
                f"No observed value of {name!r} is inside bounds={self.bounds!r}. That is a "
                "detection limit: the values are censored, not missing at random, and a model of "
                "the observed ones would be biased. Widen the bounds to hold every possible "
                "value; for censored values, use Censored."
            )
        return int(((values < low) | (values > high)).sum())

    def fit(self, sample: Sample, start: Any) -> LinearFit:
        return LinearFit.of(sample, start)

    def warm_start(self, fit: LinearFit) -> Array:
        return fit.products

    def sample(self, sample: Sample, fit: LinearFit, rng: np.random.Generator) -> Array:
        params, sd = fit.drawn(self.draw, rng)
        mean, sd = sample.predicted(params), sd[sample.owners]
        if self.draw == "mean":
            return mean if self.bounds is None else np.clip(mean, *sample.limits)
        if self.bounds is None:
            return mean + sd * rng.standard_normal(len(mean))
        return truncated_normal(mean, np.maximum(sd, 1e-100), *sample.limits, rng)

    def scores(self, sample: Sample, fit: LinearFit) -> tuple[Array, Array]:
        """The parameters are the coefficients and the log standard deviation."""
        variance, k = fit.squares[0] / fit.size[0], fit.params.shape[1]
        residual = (sample.y - predict(sample.x, fit.params))[:, None]
        root = np.zeros((k + 1, k + 1))
        root[:k, :k], root[k, k] = np.sqrt(variance) * fit.root[0], (2 * fit.size[0]) ** -0.5
        return np.hstack([sample.x * residual / variance, residual**2 / variance - 1]), root

    def score_obstacle(self) -> str | None:
        return None if self.bounds is None else "it is not defined for Normal with bounds"
