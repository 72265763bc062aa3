"""Estimates and a combiner, giving intervals and p-values on the scale that is reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mipool.combiners import Combiner, Estimates, Needs, Pooled
from mipool.errors import OptionError, check_choice, check_fraction
from mipool.kernels.linalg import Array
from mipool.results.score_intervals import ScoreIntervals

ALTERNATIVES = ("two-sided", "larger", "smaller")


class Inference:
    """Terms listed in `positive` are pooled as log(value + shift), and transformed back.

    The shift is the term's complete-data standard error. It keeps an estimate at 0 finite, and
    fades where the estimate is clearly positive. `pooled` is the combiner's answer, if it is known.
    """

    def __init__(
        self,
        estimates: Estimates,
        combiner: Combiner,
        positive: tuple[int, ...] = (),
        pooled: Pooled | None = None,
    ) -> None:
        self._logged = np.zeros(len(estimates.names), bool)
        self._logged[list(positive)] = bool(estimates.draws) or estimates.resample is not None
        self._shift = np.zeros(len(estimates.names))
        if self._logged.any():
            self._shift = np.where(self._logged, _shift(estimates), 0.0)
            estimates = estimates.map(self.forward, lambda at: 1 / self._slope(at))
        self.estimates, self.combiner = estimates, combiner
        self.pooled = pooled or checked(combiner.combine(estimates), len(estimates.names))
        scored = estimates.tables is not None and self.pooled.sample is None
        self.scores = ScoreIntervals(estimates, self.pooled) if scored else None
        self._sampling = self.scores or self.pooled
        self.params = self.restore(self.pooled.params)
        self.slope = self._slope(self.params)
        self.cov = self.pooled.cov * np.outer(self.slope, self.slope)
        self.bse = self.pooled.bse * self.slope
        self.df = np.broadcast_to(self.pooled.df, self.params.shape).astype(float)

    @property
    def congenial(self) -> bool:
        """Whether the variance assumes that imputer and analysis agree."""
        return self.estimates.traits.imputes_first and not Needs.of(self.combiner).influence

    def forward(self, values: Array) -> Array:
        """Values on the scale of pooling."""
        return np.log(values + self._shift, out=np.array(values, float), where=self._logged)

    def restore(self, values: Array) -> Array:
        restored = np.exp(values, out=np.array(values, float), where=self._logged) - self._shift
        return np.where(self._logged, np.maximum(restored, 0), restored)

    def _slope(self, values: Array) -> Array:
        return np.where(self._logged, values + self._shift, 1.0)

    def interval(self, alpha: float = 0.05, alternative: str = "two-sided") -> Array:
        """(k, 2) bounds."""
        check_fraction("alpha", alpha)
        check_choice("alternative", alternative, ALTERNATIVES)
        tail = alpha / 2 if alternative == "two-sided" else alpha
        low, high = (self.restore(self._sampling.quantile(level)) for level in (tail, 1 - tail))
        low = np.full_like(low, -np.inf) if alternative == "smaller" else low
        return np.column_stack(
            [low, np.full_like(high, np.inf) if alternative == "larger" else high]
        )

    def statistics(self, null: Array | float = 0.0) -> Array:
        """The distance from the null in standard errors, on the scale of pooling."""
        if self.scores:
            return self.scores.statistics(null)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.pooled.params - self.forward(null + 0 * self._shift)) / self.pooled.bse

    def pvalues(self, null: Array | float = 0.0, alternative: str = "two-sided") -> Array:
        check_choice("alternative", alternative, ALTERNATIVES)
        null = self.forward(null + 0 * self._shift)
        if alternative == "two-sided":
            return self._sampling.pvalues(null)
        return self._sampling.tails(null)[alternative == "smaller"]

    def table(
        self, alpha: float, null: Array | float = 0.0, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """Estimates, tests and intervals, a row for each term."""
        low, high = self.interval(alpha, alternative).T
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "statistic": self.statistics(null),
            "pvalue": self.pvalues(null, alternative),
            "lower": low,
            "upper": high,
            "df": self.df,
        }
        return pd.DataFrame(columns, list(self.estimates.names))


def _shift(estimates: Estimates) -> Array:
    assert estimates.cov is not None
    errors = np.sqrt(np.maximum(np.einsum("mii->mi", estimates.cov), 0))
    typical = np.ma.median(np.ma.masked_invalid(errors), axis=0).filled(0.0)
    return np.maximum(typical, 0.01 * np.abs(estimates.original).mean(axis=0) + 1e-12)


def checked(pooled: Pooled, k: int) -> Pooled:
    """Refuse what a user's combiner returned, unless it fits the terms."""
    if (
        not isinstance(pooled, Pooled)
        or np.shape(pooled.params) != (k,)
        or np.shape(pooled.cov) != (k, k)
    ):
        raise OptionError(
            f"combine() must return a mipool.Pooled with {k} params and a {k} by {k} cov, for "
            "whatever terms it is given."
        )
    return (
        pooled
        if isinstance(pooled.notes, Mapping)
        else replace(pooled, notes=dict.fromkeys(np.ravel(pooled.notes).tolist(), False))
    )
