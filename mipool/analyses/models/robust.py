"""Quantile and robust regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mipool.analyses.models.base import Model
from mipool.analyses.models.divergence import NOT_CONVERGED
from mipool.analyses.models.problem import Fit, Problem
from mipool.errors import FitError, check_fraction
from mipool.kernels.linalg import Array


class QuantReg(Model):
    cov_types = ("robust", "iid")
    fit_options = ("kernel", "bandwidth", "max_iter", "p_tol")
    smooth = False
    outcome_family = "robust"
    references = ("Koenker and Bassett (1978). Econometrica 46, 33-50.",)

    def __init__(self, q: float) -> None:
        super().__init__()
        check_fraction("q", q, 0.5)
        self.q, self.title = q, f"Quantile regression (q = {q:g})"

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.regression.quantile_regression import QuantReg

        problem, origin, unit = problem.standardised()
        y, given = problem.y, problem.options.fit_kwds
        options = {"vcov": problem.options.cov_type or "robust", "max_iter": 1000, **given}
        result = QuantReg(y, problem.x).fit(self.q, **options)
        fit = Fit.of(result)
        if result.iterations >= options["max_iter"]:
            if "max_iter" in given:
                raise FitError(NOT_CONVERGED)
            # In about one fit in a hundred, statsmodels creeps along a nearly flat edge of the
            # loss. Its density estimate is settled by then, but its coefficients are not.
            fit = fit._replace(params=self._exact(y, problem.x))
        return fit.restored(origin, unit)

    def working_residuals(
        self, reference: Problem, params: Array
    ) -> Callable[[Problem, Array], Array]:
        return lambda problem, eta: self.q - (problem.y < eta)

    def _exact(self, y: Array, x: Array) -> Array:
        """The coefficients, as the multipliers of the dual linear programme."""
        from scipy.optimize import linprog

        dual = linprog(-y, A_eq=x.T, b_eq=(1 - self.q) * x.sum(axis=0), bounds=(0, 1))
        if not dual.success:
            raise FitError(NOT_CONVERGED)
        return -dual.eqlin.marginals


class RLM(Model):
    title, cov_types = "Robust regression", ("H1", "H2", "H3")
    outcome_family = "robust"
    fit_options = None
    references = ("Huber (1973). Annals of Statistics 1, 799-821.",)

    def __init__(self, norm: Any) -> None:
        super().__init__()
        self.norm = norm

    def working_residuals(
        self, reference: Problem, params: Array
    ) -> Callable[[Problem, Array], Array]:
        from statsmodels.robust import norms, scale

        norm = self.norm or norms.HuberT()
        mad = scale.mad((reference.y - params @ reference.x)[reference.weight > 0], center=0)
        return lambda problem, eta: norm.psi((problem.y - eta) / mad)

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.robust.robust_linear_model import RLM

        problem, origin, unit = problem.standardised()
        options = {
            "cov": problem.options.cov_type or "H1",
            "maxiter": 500,
            **problem.options.fit_kwds,
        }
        result = RLM(problem.y, problem.x, self.norm).fit(**options)
        if result.fit_history["iteration"] >= options["maxiter"]:
            raise FitError(NOT_CONVERGED)
        return Fit(np.asarray(result.params), np.asarray(result.cov_params())).restored(
            origin, unit
        )
