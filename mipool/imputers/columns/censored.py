"""Censored normal regression (Tobin 1958; Royston 2007)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mipool.data import Column, Scope, Table, split_formula
from mipool.data.formula.text import columns_read
from mipool.errors import DataError, OptionError
from mipool.imputers.base import Draw
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.bounds import Bounds
from mipool.imputers.columns.normal import LinearFit
from mipool.imputers.columns.sample import Sample
from mipool.kernels.censored import fit_censored, truncated_normal
from mipool.kernels.linalg import Array, cross

_WEAK_PRIOR = 1.0
"""The precision of a standardised coefficient, in units of the residual SD."""


class CensoredFit(NamedTuple):
    params: Array
    root: Array
    rank: Array
    augmented: Array
    failed: Array


@dataclass(frozen=True, repr=False, init=False)
class Censored(ColumnModel):
    """Impute a number that is below a detection limit, top-coded, or known to lie in a bracket.

    Set those values to NaN. A normal regression is fitted to them and the observed ones by the
    censored likelihood, on the scale of the formula's left side.

    Parameters
    ----------
    formula
        The column, or a function of it such as `np.log(x)`, and its predictors.
    lower, upper
        What a missing value lies between, in the column's own units: numbers, or names of
        columns. None, or a blank in a column, is no limit. A row with neither is just missing.
    draw
        "posterior", "bootstrap" or "ml". By default, what the combiner needs.
    where, otherwise, shrink
        As for `ColumnModel`.

    References
    ----------
    Royston (2007). Stata Journal 7, 445-464.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1).dropna()
    >>> data["weight"] = data["weight"].mask(data["weight"] > 85)
    >>> imputer = mipool.Censored("np.log(weight) ~ loginsindex + sex + height", lower=85)
    >>> frame = mipool.impute(data, imputer=imputer, seed=1)[0]
    >>> bool(frame["weight"][data["weight"].isna()].min() > 85)
    True
    """

    lower: float | str | None = None
    upper: float | str | None = None

    in_words = "censored normal regression"
    censors: ClassVar[bool] = True

    def __init__(
        self,
        formula: str,
        lower: float | str | None = None,
        upper: float | str | None = None,
        draw: Draw | None = None,
        *,
        where: str | None = None,
        otherwise: Any = None,
        shrink: bool | None = None,
    ) -> None:
        Bounds(lower, upper).check("lower", "upper")
        if lower is None and upper is None:
            raise OptionError("Censored needs lower=, upper= or both. With neither, use Normal.")
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)
        super().__init__(formula, draw, where=where, otherwise=otherwise, shrink=shrink)

    @property
    def limits(self) -> Bounds:
        return Bounds(self.lower, self.upper)

    def extend_own(self, table: Table, scope: Scope) -> None:
        """Check the column against its limits, and start one that is known only in brackets."""
        left = split_formula(self.formula)[0]
        names = [left] if left in table else columns_read(left, table, scope)
        table.extrapolated.update(names)
        for name in dict.fromkeys(names):
            if name in table.keys and table.source[table.keys[name]].isna().all():
                self._start_in_brackets(table, name)
        if not table.incomplete(names):
            table.notes.warn(
                f"Censored changes nothing, as {left!r} has no missing values. Set the censored "
                "ones to NaN, in place of the limit or of any other stand-in."
            )
        # An exact value lies in its own bracket, but not beyond a detection limit.
        for name in table.incomplete(names) if len(self.limits.columns) < 2 else ():
            column = table[name]
            low, high = self.limits.read(table, name, column.missing)
            limited = ~column.missing & np.isfinite(high if self.upper is not None else low)
            if inside := (limited & (low < column.values) & (column.values < high)).sum():
                table.notes.warn(
                    f"Column {name!r} has {inside:,} observed values within the bounds of its "
                    "censored ones, and they are taken as exact. If they are stand-ins, set them "
                    "to NaN. If limits differ by row, give them as a column."
                )

    def _start_in_brackets(self, table: Table, name: str) -> None:
        limits = self.limits.read(table, name, np.ones(table.n, bool))
        known = np.isfinite(limits)
        if len(np.unique(limits[known])) < 2:
            raise DataError(
                f"All {table.n:,} values of {name!r} are censored at one limit, which says nothing "
                "of their spread. Leave the column out."
            )
        with np.errstate(invalid="ignore"):
            middles = np.where(known, limits, 0).sum(axis=0) / known.sum(axis=0)
        table.append(name, middles)
        table.reopen(name, np.ones(table.n, bool))

    def check(self, column: Column, discrete: bool) -> None:
        if column.labels or discrete:
            raise DataError(
                f"Censored imputes numbers, and {column.name!r} is categorical. Make it a number, "
                "and give each bracket's ends as columns in lower= and upper=."
            )

    @staticmethod
    def _units(sample: Sample) -> tuple[float, float]:
        return float(sample.column.observed.mean()), float(sample.column.observed.std()) or 1.0

    def fit(self, sample: Sample, start: Any) -> CensoredFit:
        assert sample.bounds is not None
        centre, spread = self._units(sample)
        x, weight = sample.x, sample.weight
        low, high = (sample.bounds.swapaxes(0, 1) - centre) / spread
        rough = np.where(weight > 0, np.clip((sample.y - centre) / spread, low, high), 0.0)
        low, high = np.where(weight > 0, low, 0.0), np.where(weight > 0, high, 0.0)
        linear = LinearFit.of(replace(sample, y=rough))
        sd = np.sqrt(np.maximum(linear.squares / linear.size, 1e-4))[:, None]
        penalty = np.zeros(x.shape[1]) if sample.penalty is None else sample.penalty
        cold = np.hstack([linear.params / sd, 1 / sd])
        params, root, rank, converged = fit_censored(x, low, high, weight, cold, penalty, 15)
        if (again := ~converged).any():
            # A level that is censored throughout has no finite estimate without a prior.
            penalty = penalty + _WEAK_PRIOR * (np.ptp(x, axis=(0, 2)) > 0)
            found = fit_censored(
                x[again], low[again], high[again], weight[again], cold[again], penalty, 60
            )
            params[again], root[again], rank[again], converged[again] = found
        params[~converged], root[~converged] = 1.0, 0.0
        return CensoredFit(params, root, rank, again, ~converged)

    def sample(self, sample: Sample, fit: CensoredFit, rng: np.random.Generator) -> Array:
        precision = fit.params[:, -1:]
        params = fit.params[:, :-1] / precision
        if self.draw == "posterior":
            # On the log scale, so that a draw of the standard deviation is positive.
            noise = cross(fit.root, rng.standard_normal(fit.params.shape))
            precision = precision * np.exp(noise[:, -1:] / precision)
            params = params + (noise[:, :-1] - params * noise[:, -1:]) / precision
        centre, spread = self._units(sample)
        mean, sd = centre + spread * sample.predicted(params), spread / precision[sample.owners, 0]
        return truncated_normal(mean, sd, *sample.limits, rng)
