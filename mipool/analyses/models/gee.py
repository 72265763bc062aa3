"""Generalised estimating equations."""

from __future__ import annotations

import warnings
from copy import deepcopy
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.glm import SLOW, WithFamily
from mipool.analyses.models.problem import Fit, Problem, Twin
from mipool.analyses.outcome import Outcome
from mipool.data import Design
from mipool.errors import DataError, OptionError
from mipool.kernels import gee
from mipool.kernels.glm import fit_glm
from mipool.kernels.linalg import Array
from mipool.kernels.newton import ROUGH


class GEE(WithFamily):
    cov_types = ("robust", "naive", "bias_reduced")
    fit_options = None
    counts_clusters = True
    references = ("Liang and Zeger (1986). Biometrika 73, 13-22.",)

    def __init__(self, family: Any, cov_struct: Any, **per_row: Any) -> None:
        super().__init__("GEE", family, **per_row)
        self.cov_struct, self._dep_formula, self._serial = cov_struct, None, False
        if isinstance(self.given.get("dep_data"), str):
            self._dep_formula = self.given.pop("dep_data")

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        if self._dep_formula is not None:
            design = Design(self._dep_formula, context.table, context.scope, context.rows)
            for name in design.columns:
                context.table.complete("dep_data", name)
            self.designs["dep_data"] = design
        if "weights" in self.columns and context.options.cov_type in ("naive", "bias_reduced"):
            raise OptionError(
                f"With weights, statsmodels has no valid cov_type={context.options.cov_type!r}. "
                "Leave cov_type out, or use resample='jackknife'."
            )
        self._review_structure(context)
        return super().prepare(context, outcome, names)

    def _review_structure(self, context: Context) -> None:
        """Warn of arguments that the working correlation ignores, and find the steps of `time`."""
        from statsmodels.genmod import cov_struct

        table, given = context.table, {*self.columns, *self.designs}
        kind = cov_struct.Independence if self.cov_struct is None else type(self.cov_struct)
        serial = kind in (cov_struct.Autoregressive, cov_struct.Stationary)
        unused = {"time", "dep_data"} if kind.__module__ == cov_struct.__name__ else set()
        unused -= {"time"} if serial or kind is cov_struct.Unstructured else set()
        unused -= {"dep_data"} if kind is cov_struct.Nested else set()
        for option in sorted(unused & given):
            user = "Autoregressive or Unstructured" if option == "time" else "Nested"
            table.notes.warn(
                f"{option}= had no effect, since the working correlation is {kind.__name__}. Leave "
                f"it out, or give cov_struct= as {user}."
            )
        self._serial = serial and "time" in given
        if not (self._serial and self.cov_struct.grid):
            return
        rows = slice(None) if context.rows is None else context.rows
        groups, time = (table[self.columns[key]].values[rows] for key in ("groups", "time"))
        steps = _steps(groups, time)
        if (steps == 0).any():
            raise DataError(
                f"Some groups have two rows at one time in {self.columns['time']!r}, so their "
                "correlation is not defined. Drop the repeats, or use Exchangeable."
            )
        if kind is cov_struct.Stationary and (context.rows_vary or not _are_equal(steps)):
            raise OptionError(
                "Stationary(grid=True) would ignore the gaps in time=. Use Stationary(grid=False), "
                "with times that count whole steps."
            )

    def fit(self, problem: Problem) -> Fit:
        if self.linear:
            problem, origin, unit = problem.standardised()
            return self._fit(problem).restored(origin, unit)
        return self._fit(problem)

    def _fit(self, problem: Problem) -> Fit:
        from statsmodels.genmod.generalized_estimating_equations import GEE

        from mipool.analyses.models import working_correlation

        if self._serial:  # statsmodels takes a group's rows to be in order of time
            order = np.lexsort((problem.rows["time"], problem.rows["groups"]))
            ordered = {name: values[order] for name, values in problem.rows.items()}
            problem = Problem(problem.y[order], problem.x[order], ordered, problem.options)
        rows = problem.pick("groups", "time", "offset", "exposure", "weights")
        if "time" in rows:
            rows["time"] = problem.times("time")
        if "dep_data" in problem.rows:
            rows["dep_data"] = problem.stacked("dep_data")
        if "weights" in rows and not 0.1 < (typical := rows["weights"].mean()) < 10:
            rows["weights"] = rows["weights"] / typical  # the tolerance is on the score's scale
        # Both objects keep fitted state, which must not pass from one fit to the next.
        family, cov_struct = deepcopy((self.family, self.cov_struct))
        if self._on_grid and not _are_equal(steps := _steps(rows["groups"], rows["time"])):
            cov_struct = working_correlation.ContinuousAutoregressive()
            rows["time"] = rows["time"] / steps.min()
        model = GEE(problem.y, problem.x, family=family, cov_struct=cov_struct, **rows)
        if "weights" in rows:
            model.cov_struct.model = working_correlation.ClusterWeighted(model)
        result = model.fit(**problem.fit_kwds())
        if self.can_diverge:
            self.check_finite(problem, result.params, solves_score=False)
        fit = Fit.of(result)
        if "weights" in rows:
            # Weights that vary within groups make the bread asymmetric, and statsmodels does not
            # transpose it.
            bread = np.asarray(result.cov_naive)
            fit = fit._replace(cov=fit.cov @ np.linalg.solve(bread, bread.T))
        return fit

    @property
    def _on_grid(self) -> bool:
        """Whether `time` spaces the rows of an autoregression that statsmodels spaces equally."""
        return self._serial and self.cov_struct.grid and not hasattr(self.cov_struct, "max_lag")

    def _working(self) -> type[gee.Independent] | None:
        """The twin's working correlation, if it has this one."""
        from statsmodels.genmod import cov_struct

        kind = type(self.cov_struct)
        if self.cov_struct is None or kind is cov_struct.Independence:
            return gee.Independent
        if "weights" in self.columns:
            return None
        if kind is cov_struct.Autoregressive and self.cov_struct.grid:
            return gee.Autoregressive
        return gee.Exchangeable if kind is cov_struct.Exchangeable else None

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        x, y, weight, offset = problem.x, problem.y, problem.total_weight, problem.offset
        working, naive = self._working(), problem.options.cov_type == "naive"
        if working is None or problem.options.fit_kwds or y.ndim > 2:
            return None
        if problem.options.cov_type == "bias_reduced":
            return None
        groups, live, even = problem.rows["groups"], problem.weight > 0, np.ones(len(x), bool)
        time = problem.rows["time"] if self._serial else None
        if time is not None:
            even = np.array([_are_equal(_steps(g[k], t[k])) for g, t, k in zip(groups, time, live)])
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            likelihood, flat, unit = self.scoring(problem)
            if start is None:  # the residuals about a flat start would give a wild correlation
                start = fit_glm(likelihood, x, y, weight, flat(), offset, ROUGH, unit).params
            start = np.broadcast_to(start, x.shape[:2])
            within = working(groups, live, time)
            solved = gee.solve_gee(likelihood, x, y, weight, within, start, offset, SLOW, unit)
            twin = Twin.of(solved.fit)
            cov = twin.cov if naive else twin.cov @ solved.meat @ twin.cov
            if naive and not self.has_fixed_scale:
                df = problem.weight.sum(axis=1) - x.shape[1]
                cov = cov * (solved.squares / df)[:, None, None]
        return twin._replace(cov=cov, ok=twin.ok & even & np.isfinite(cov).all(axis=(1, 2)))


def _steps(groups: Array, time: Array) -> Array:
    """The intervals between each group's consecutive times."""
    order = np.lexsort((time, groups))
    return np.diff(time[order])[np.diff(groups[order]) == 0]


def _are_equal(steps: Array) -> bool:
    return bool(np.allclose(steps, steps[:1], rtol=1e-6, atol=0))
