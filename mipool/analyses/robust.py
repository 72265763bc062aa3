"""Quantile and robust regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.analyses.model import NOT_CONVERGED, Fit, Model, Problem
from mipool.errors import FitError, OptionError


def _unit(problem: Problem) -> float:
    """What to divide an outcome on an extreme scale by, since the fits' tolerances are absolute."""
    spread = float(problem.y.std())
    started = {"start_params", "start_scale"} & set(problem.options.fit_kwds)
    return 1.0 if 0.1 < spread < 1e4 or not spread or started else spread


class QuantReg(Model):
    cov_types = ("robust", "iid")
    smooth = False

    def __init__(self, q: float) -> None:
        super().__init__()
        if not isinstance(q, float) or not 0 < q < 1:
            raise OptionError(f"q must be a number between 0 and 1, such as 0.5, not {q!r}.")
        self.q, self.title = q, f"Quantile regression (q = {q:g})"

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.regression.quantile_regression import QuantReg

        unit = _unit(problem)
        options = {
            "vcov": problem.options.cov_type or "robust",
            "max_iter": 5000,
            **problem.options.fit_kwds,
        }
        result = QuantReg(problem.y / unit, problem.x).fit(self.q, **options)
        if result.iterations >= options["max_iter"]:
            raise FitError(NOT_CONVERGED)
        fit = Fit.of(result)
        return fit._replace(params=fit.params * unit, cov=fit.cov * unit**2)


class RLM(Model):
    title, cov_types = "Robust regression", ("H1", "H2", "H3")

    def __init__(self, norm: Any) -> None:
        super().__init__()
        self.norm = norm

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.robust.robust_linear_model import RLM

        unit = _unit(problem)
        options = {
            "cov": problem.options.cov_type or "H1",
            "maxiter": 500,
            **problem.options.fit_kwds,
        }
        result = RLM(problem.y / unit, problem.x, self.norm).fit(**options)
        if result.fit_history["iteration"] >= options["maxiter"]:
            raise FitError(NOT_CONVERGED)
        return Fit(np.asarray(result.params) * unit, np.asarray(result.cov_params()) * unit**2)
