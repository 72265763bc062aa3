"""Generalised estimating equations."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

from mipool.analyses.base import Context
from mipool.analyses.models.glm import WithFamily
from mipool.analyses.models.problem import Fit, Problem
from mipool.analyses.outcome import Outcome
from mipool.data import Design


class GEE(WithFamily):
    cov_types = ("robust", "naive", "bias_reduced")
    counts_clusters = True

    def __init__(self, family: Any, cov_struct: Any, **per_row: Any) -> None:
        super().__init__("GEE", family, **per_row)
        self.cov_struct, self._dep_formula = cov_struct, None
        if isinstance(self.given.get("dep_data"), str):
            self._dep_formula = self.given.pop("dep_data")

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        if self._dep_formula is not None:
            design = Design(self._dep_formula, context.table, context.scope, context.rows)
            for name in design.columns:
                context.table.complete("dep_data", name)
            self.designs["dep_data"] = design
        return super().prepare(context, outcome, names)

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.genmod.generalized_estimating_equations import GEE

        rows = problem.pick("groups", "time", "offset", "exposure", "weights")
        if "time" in rows:
            rows["time"] = problem.times("time")
        if "dep_data" in problem.rows:
            rows["dep_data"] = problem.stacked("dep_data")
        # Both objects keep fitted state, which must not pass from one fit to the next.
        family, cov_struct = deepcopy((self.family, self.cov_struct))
        model = GEE(problem.y, problem.x, family=family, cov_struct=cov_struct, **rows)
        result = model.fit(**problem.fit_kwds())
        if self.can_diverge:
            self.check_finite(problem, result.params, solves_score=False)
        return Fit.of(result)
