"""Generalised estimating equations."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np

from mipool.analyses.glm import WithFamily
from mipool.analyses.model import Fit, Problem


class GEE(WithFamily):
    cov_types = ("robust", "naive", "bias_reduced")

    def __init__(self, family: Any, cov_struct: Any, **per_row: Any) -> None:
        super().__init__("GEE", family, **per_row)
        self.cov_struct = cov_struct

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.genmod.generalized_estimating_equations import GEE

        rows = problem.pick("groups", "time", "offset", "exposure", "weights")
        if "time" in rows and not (rows["time"] % 1).any():
            rows["time"] = rows["time"].astype(np.int64)  # some structures index by it
        # Both objects keep fitted state, which must not pass from one fit to the next.
        family, cov_struct = deepcopy((self.family, self.cov_struct))
        model = GEE(problem.y, problem.x, family=family, cov_struct=cov_struct, **rows)
        result = model.fit(**problem.fit_kwds())
        if self.can_diverge:
            self.check_finite(problem, result.params, solves_score=False)
        return Fit.of(result)
