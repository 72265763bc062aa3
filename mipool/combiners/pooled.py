"""What a combiner returns, and the intervals and p-values that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from mipool.kernels.linalg import Array


@dataclass(frozen=True, eq=False)
class Pooled:
    """Estimates with their sampling distribution: Student's t, or the quantiles of a sample.

    Attributes
    ----------
    params, cov
        The (k,) estimates and their (k, k) covariance.
    df
        Degrees of freedom, one for all terms or one each. Infinite means normal.
    sample
        (any, k) replicates. If given, intervals are their quantiles, and p-values invert those.
    bias, acceleration
        Efron's corrections to the quantiles' levels, one for all terms or one each.
    notes
        Remarks for the summary, each mapped to whether it also deserves a warning.

    Examples
    --------
    >>> import numpy as np, mipool
    >>> pooled = mipool.Pooled(np.array([1.0]), np.array([[0.25]]))
    >>> pooled.quantile(0.975).round(2)
    array([1.98])
    """

    params: Array
    cov: Array
    df: Array | float = np.inf
    sample: Array | None = None
    bias: Array | float = 0.0
    acceleration: Array | float = 0.0
    notes: Mapping[str, bool] = field(default_factory=dict)

    @property
    def bse(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.maximum(np.diag(self.cov), 0))

    def quantile(self, level: float) -> Array:
        """The confidence bound that lies above the truth with this probability."""
        if self.sample is None:
            return self.params + self.bse * np.where(
                np.isinf(self.df), ndtri(level), stdtrit(self.df, level)
            )
        z = self.bias + ndtri(level)
        levels = np.broadcast_to(
            ndtr(self.bias + z / np.maximum(1 - self.acceleration * z, 1e-9)), self.params.shape
        )
        pairs = zip(self._ordered(), levels)
        return np.array([np.quantile(s, u) if s.size and u == u else np.nan for s, u in pairs])

    def tails(self, null: Array | float = 0.0) -> tuple[Array, Array]:
        """One-sided p-values, for the truth's being larger and smaller than `null`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.sample is None:
                t = (null - self.params) / self.bse
                return stdtr(self.df, t), stdtr(self.df, -t)
            pairs = list(zip(self._ordered(), np.broadcast_to(null, self.params.shape)))
            below = np.array([_level(s, value) for s, value in pairs])
            above = np.array([_level(-s[::-1], -value) for s, value in pairs])
            return ndtr(self._nominal(ndtri(below))), ndtr(-self._nominal(-ndtri(above)))

    def pvalues(self, null: Array | float = 0.0) -> Array:
        """Two-sided p-values."""
        return np.minimum(2 * np.minimum(*self.tails(null)), 1.0)

    def _nominal(self, z: Array) -> Array:
        """Undo the corrections to a level, on the normal scale."""
        shifted = z - self.bias
        nominal = shifted / np.maximum(1 + self.acceleration * shifted, 1e-9) - self.bias
        return np.where(np.isinf(z), z, nominal)

    def _ordered(self) -> list[Array]:
        assert self.sample is not None
        return [np.sort(values[~np.isnan(values)]) for values in self.sample.T]


def _level(ordered: Array, value: float) -> float:
    """The highest level whose quantile does not exceed the value."""
    if len(ordered) < 2:
        return np.nan
    after = int(np.searchsorted(ordered, value, side="right"))
    if after in (0, len(ordered)):
        return float(after > 0)
    low, high = ordered[after - 1], ordered[after]
    return (after - 1 + (value - low) / (high - low)) / (len(ordered) - 1)
