"""Ordinary and weighted least squares."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.base import Model
from mipool.analyses.models.problem import Fit, Problem, Twin
from mipool.analyses.outcome import Outcome
from mipool.errors import OptionError, suggestion
from mipool.kernels.glm import least_squares
from mipool.kernels.linalg import Array, gram

_FIT_KWDS = ("method", "use_t", "cov_type", "cov_kwds")
SANDWICHES = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}  # the power of 1 - leverage in each


class LeastSquares(Model):
    linear = has_scores = True

    def __init__(self, weights: Any = None) -> None:
        super().__init__(weights=weights)
        self.title = "OLS" if weights is None else "WLS"
        self.normal_errors = weights is None

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        for key in context.options.fit_kwds:  # statsmodels takes any other, and ignores it
            if key not in _FIT_KWDS:
                raise OptionError(
                    f"{self.title} has no {key!r} in fit_kwds. {suggestion(key, _FIT_KWDS)}"
                )
        return super().prepare(context, outcome, names)

    def fit(self, problem: Problem) -> Fit:
        result = self.build(problem).fit(**problem.fit_kwds())
        return Fit.of(result)._replace(scale=result.scale)

    def build(self, problem: Problem) -> Any:
        from statsmodels.regression.linear_model import OLS, WLS

        return (WLS if "weights" in problem.rows else OLS)(
            problem.y, problem.x, **problem.pick("weights")
        )

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        options, x = problem.options, problem.x
        sandwich = options.cov_type in SANDWICHES and not options.cov_kwds and not options.fit_kwds
        if not (options.are_default or sandwich):
            return None
        weight = problem.total_weight
        fit = least_squares(x, problem.y, weight)
        n, bread = problem.weight.sum(axis=1), fit.root @ fit.root.mT
        df = n - x.shape[1]
        ok, residual = (fit.rank == x.shape[1]) & (df > 0), problem.y - fit.fitted
        weighted = weight * residual

        def influence() -> Array:
            return bread @ (x * weighted[:, None])

        with np.errstate(all="ignore"):
            scale = np.vecdot(weighted, residual) / df
            if not sandwich:
                return Twin(fit.params, bread * scale[:, None, None], ok, df, scale, influence)
            copies = np.where(problem.weight > 0, problem.weight, 1.0)
            meat = weighted**2 / copies
            if power := SANDWICHES[str(options.cov_type)]:
                meat /= (1 - weight / copies * ((fit.root.mT @ x) ** 2).sum(axis=1)) ** power
            if options.cov_type == "HC1":
                meat *= (n / df)[:, None]
            cov = bread @ gram(x, meat) @ bread
        return Twin(fit.params, cov, ok & np.isfinite(cov).all(axis=(1, 2)), scale=scale)

    def slopes(self, problem: Problem, eta: Array) -> tuple[Array, Array]:
        weight = problem.rows.get("weights", np.ones_like(eta))
        return weight * (problem.y - eta), weight
