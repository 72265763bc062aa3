"""Normal linear regression (Rubin 1987)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mipool.data import Column
from mipool.errors import DataError, OptionError
from mipool.imputers.base import Draw
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.sample import Sample
from mipool.kernels.glm import least_squares
from mipool.kernels.linalg import Array, cross, predict


class LinearFit(NamedTuple):
    params: Array
    root: Array
    rank: Array
    fitted: Array
    squares: Array
    size: Array
    weight: Array

    @classmethod
    def of(cls, x: Array, y: Array, weight: Array) -> LinearFit:
        fit = least_squares(x, y, weight)
        residual = y - fit.fitted
        return cls(*fit, np.vecdot(residual * weight, residual), weight.sum(axis=1), weight)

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
        (low, high), either of which may be None. Draws come from the truncated distribution.
        They are limits on every value, observed or not, so cannot describe a detection limit.

    References
    ----------
    Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Examples
    --------
    >>> import mipool
    >>> mipool.Normal("weight ~ age + height", bounds=(0, None))
    Normal('weight ~ age + height', bounds=(0, None))
    """

    bounds: tuple[float | None, float | None] | None = None

    available: ClassVar[tuple[Draw, ...]] = ("posterior", "bootstrap", "ml", "mean")

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            low, high = self._limits
        except (TypeError, ValueError):
            low = high = 0.0
        if not low < high:
            raise OptionError(
                "bounds must be (low, high) with low < high, or None for no limit, not "
                f"{self.bounds!r}."
            )

    @property
    def _limits(self) -> tuple[float, float]:
        low, high = (None, None) if self.bounds is None else self.bounds
        return -np.inf if low is None else float(low), np.inf if high is None else float(high)

    def check(self, column: Column, discrete: bool) -> None:
        if column.labels or discrete or column.is_indicator:
            raise DataError(
                f"Normal would fill {column.name!r}, which is categorical, with values that do not "
                "occur in it. Use Logistic, Ordinal, Multinomial or PMM."
            )
        low, high = self._limits
        if (
            self.bounds is not None
            and not ((low < column.observed) & (column.observed < high)).any()
        ):
            raise DataError(
                f"No observed value of {column.name!r} is inside bounds={self.bounds!r}. That is a "
                "detection limit: the values are censored, not missing at random, and a model of "
                "the observed ones would be biased. Widen the bounds to hold every possible "
                "value; for censored values, impute with a function of your own."
            )

    def excludes(self, column: Column) -> bool:
        """Whether some observed values lie outside the bounds."""
        low, high = self._limits
        return bool(column.observed.min() < low or column.observed.max() > high)

    def fit(self, sample: Sample, start: Any) -> LinearFit:
        return LinearFit.of(sample.x, sample.y, sample.weight)

    def sample(self, sample: Sample, fit: LinearFit, rng: np.random.Generator) -> Array:
        params, sd = fit.drawn(self.draw, rng)
        mean, sd = sample.predicted(params), sd[sample.owners]
        if self.draw == "mean":
            return np.clip(mean, *self._limits)
        if self.bounds is None:
            return mean + sd * rng.standard_normal(len(mean))
        return _truncated(mean, np.maximum(sd, 1e-100), *self._limits, rng)

    def scores(self, sample: Sample, fit: LinearFit) -> tuple[Array, Array]:
        """The parameters are the coefficients and the log standard deviation."""
        variance, k = fit.squares[0] / fit.size[0], fit.params.shape[1]
        residual = (sample.y - predict(sample.x, fit.params))[:, None]
        root = np.zeros((k + 1, k + 1))
        root[:k, :k], root[k, k] = np.sqrt(variance) * fit.root[0], (2 * fit.size[0]) ** -0.5
        return np.hstack([sample.x * residual / variance, residual**2 / variance - 1]), root

    def score_obstacle(self) -> str | None:
        return None if self.bounds is None else "it is not defined for Normal with bounds"


def _truncated(mean: Array, sd: Array, low: float, high: float, rng: np.random.Generator) -> Array:
    from scipy.special import log_ndtr, ndtri_exp

    a, b = (low - mean) / sd, (high - mean) / sd
    # Work in the lower tail, on the log scale, where far bounds keep their precision.
    sign = np.where(a > -b, -1.0, 1.0)
    a, b = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b)
    u = rng.random(len(mean))
    z = ndtri_exp(np.logaddexp(log_ndtr(a) + np.log(u), log_ndtr(b) + np.log1p(-u)))
    return np.clip(mean + sd * sign * z, low, high)
