"""What a regression model is given, and what its fit and its twin return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mipool.analyses.models.divergence import NOT_CONVERGED
from mipool.analyses.options import FitOptions
from mipool.errors import FitError
from mipool.kernels.linalg import Array
from mipool.kernels.newton import Maximum


@dataclass
class Problem:
    """One data set for statsmodels, with x (n, k); or a block for a twin, with x (R, k, n).

    `rows` has the per-row arguments by statsmodels' names. `weight` is `Block.weight`.
    """

    y: Array
    x: Array
    rows: dict[str, Array]
    options: FitOptions
    weight: Any = None

    @property
    def offset(self) -> Array | float:
        exposure = np.log(self.rows["exposure"]) if "exposure" in self.rows else 0.0
        return self.rows.get("offset", 0.0) + exposure

    @property
    def total_weight(self) -> Array:
        """`weight`, times the model's own weights if it has any."""
        own = self.rows.get("weights", self.rows.get("var_weights"))
        return self.weight if own is None else self.weight * own

    def fit_kwds(self, **defaults: Any) -> dict[str, Any]:
        """The arguments for statsmodels' `fit`."""
        options, chosen = self.options, dict(defaults)
        if options.cov_type is not None:
            chosen["cov_type"] = options.cov_type
        if options.cov_kwds:
            chosen["cov_kwds"] = cov_kwds = dict(options.cov_kwds)
            if "cov_groups" in self.rows:
                cov_kwds["groups"] = self.stacked("cov_groups")
            if "cov_time" in self.rows:
                cov_kwds["time"] = self.times("cov_time")
        return chosen | dict(options.fit_kwds)

    def stacked(self, option: str) -> Array:
        """A per-row argument that may have several columns."""
        parts = [values for name, values in self.rows.items() if name.split()[0] == option]
        return parts[0] if len(parts) == 1 else np.column_stack(parts)

    def times(self, option: str) -> Array:
        """Times, as integers where they are whole, since statsmodels may index by them."""
        values = self.rows[option]
        return values if (values % 1).any() else values.astype(np.int64)

    def one(self, index: int, kept: Any) -> Problem:
        """These rows of one data set of a block."""
        rows = {name: values[index][..., kept].T for name, values in self.rows.items()}
        return Problem(self.y[index][..., kept].T, self.x[index][:, kept].T, rows, self.options)

    def standardised(self) -> tuple[Problem, Array, float]:
        """One data set of a linear model, with an extreme outcome brought near 0 and 1.

        statsmodels' tolerances are absolute. The coefficients are then the returned origin, plus
        the returned unit times those of this problem.
        """
        origin, spread, level = np.zeros(self.x.shape[1]), self.y.std(), np.median(self.y)
        if not spread or {"start_params", "start_scale", "scale"} & set(self.options.fit_kwds):
            return self, origin, 1.0
        unit, y = 1.0 if 0.1 < spread < 1e4 else float(spread), self.y
        if abs(level) > 1e3 * spread:
            constant = np.linalg.lstsq(self.x, np.ones(len(y)))[0]
            if np.allclose(self.x @ constant, 1):
                # Rounding in `constant` would be magnified, where a column is itself the constant.
                exact = (self.x == 1).all(axis=0)
                origin, y = level * (1.0 * exact if exact.sum() == 1 else constant), y - level
        rows = self.rows | {name: v / unit for name, v in self.pick("offset").items()}
        return replace(self, y=y / unit, rows=rows), origin, unit

    def pick(self, *names: str) -> dict[str, Array]:
        """Those of these per-row arguments that were given."""
        return {name: self.rows[name] for name in names if name in self.rows}


Scores = Callable[[Problem, Array], Array]
"""From a block, and its rows' (R, n) places in the table, to each row's (R, k, n) score."""


class Fit(NamedTuple):
    """One fit. Coefficients come first, equation by equation, and then any other parameters."""

    params: Array
    cov: Array
    df: float = np.inf
    scale: float = np.nan

    def restored(self, origin: Array, unit: float) -> Fit:
        """The fit to a `standardised` problem, on the outcome's own scale."""
        return self._replace(params=origin + self.params * unit, cov=self.cov * unit**2)

    @classmethod
    def of(cls, result: Any) -> Fit:
        """Read a statsmodels result."""
        # A constrained result is a shell, and the fit that was iterated is inside it.
        iterated = getattr(result, "results_constrained", result)
        retvals = getattr(iterated, "mle_retvals", None) or {}
        if not retvals.get("converged", True) or not getattr(iterated, "converged", True):
            raise FitError(NOT_CONVERGED)
        df = np.inf
        if getattr(result, "use_t", False):
            df = getattr(result, "df_resid_inference", None) or result.df_resid
        params = np.asarray(result.params).ravel(order="F")
        return cls(params, np.asarray(result.cov_params()), float(df))


class Twin(NamedTuple):
    """The fits to a block. Those that are not `ok` are redone by statsmodels.

    `influence` gives each row's part in the estimates' errors, (R, p, n): its weighted score
    times the inverse information.
    """

    params: Array
    cov: Array
    ok: Array
    df: Array | float = np.inf
    scale: Array | float = np.nan
    influence: Callable[[], Array] | None = None

    @classmethod
    def of(cls, fit: Maximum, scores: Callable[[], Array] | None = None) -> Twin:
        """Read the maxima of a likelihood. `scores` gives the rows' weighted scores there."""
        ok, cov = fit.converged & (fit.rank == fit.params.shape[1]), fit.root @ fit.root.mT
        return cls(fit.params, cov, ok, influence=(lambda: cov @ scores()) if scores else None)

    def through(self, params: Array, jacobian: Array) -> Twin:
        """The same fits in other parameters, given their (R, p, p) derivatives in these."""
        cov, before = jacobian @ self.cov @ jacobian.mT, self.influence
        influence = (lambda: jacobian @ before()) if before else None
        return self._replace(params=params, cov=cov, influence=influence)
