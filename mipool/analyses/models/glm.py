"""Generalised linear models, and the logit, probit and Poisson models of statsmodels."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from mipool.analyses.models.base import OPTIMISER_KWDS, Model
from mipool.analyses.models.problem import Fit, Problem, Twin
from mipool.data.roles import Family
from mipool.errors import ArgumentError, FitError, OptionError
from mipool.kernels import glm
from mipool.kernels.linalg import Array, predict

SLOW = 1e-9  # scoring converges only linearly, so its last step must be smaller


def glm_twin(likelihood: glm.Likelihood, problem: Problem, start: Array | None) -> Twin | None:
    """The fits of a likelihood that has no scale."""
    if not problem.options.are_default:
        return None
    x, (y, weight) = problem.x, _shares(problem)
    if start is None and likelihood in (glm.poisson, glm.geometric):
        start = glm.poisson_start(x, y, weight, problem.offset)
    start = np.broadcast_to(0.0 if start is None else start, x.shape[:2])
    fit = glm.fit_glm(likelihood, x, y, weight, start, problem.offset)
    return Twin.of(fit, partial(_scores, likelihood, problem, fit.params))


def _shares(problem: Problem) -> tuple[Array, Array]:
    """A block's outcomes and weights, with successes and failures as proportions and trials."""
    if problem.y.ndim == 2:
        return problem.y, problem.total_weight
    trials = problem.y.sum(axis=1)
    return problem.y[:, 0] / np.maximum(trials, 1e-300), problem.total_weight * trials


def _scores(likelihood: glm.Likelihood, problem: Problem, params: Array) -> Array:
    y, weight = _shares(problem)
    slope = likelihood(predict(problem.x, params) + problem.offset, y)[0]
    return problem.x * (weight * slope)[:, None]


class _Discrete(Model):
    """A model of statsmodels.discrete, which has the same name as its title."""

    has_margins = has_scores = True

    @staticmethod
    def derivatives(eta: Array, y: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def build(self, problem: Problem) -> Any:
        from statsmodels.discrete import discrete_model

        return getattr(discrete_model, self.title)(
            problem.y, problem.x, **problem.pick("offset", "exposure")
        )

    def fit(self, problem: Problem) -> Fit:
        result = self.build(problem).fit(**problem.fit_kwds(disp=0))
        self.check_finite(problem, result.params)
        return Fit.of(result)

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        return glm_twin(self.derivatives, problem, start)

    def slopes(self, problem: Problem, eta: Array) -> tuple[Array, Array]:
        return self.derivatives(eta, problem.y)


class Logit(_Discrete):
    title, response, ratio = "Logit", "binary", "odds ratio"
    derivatives = staticmethod(glm.logistic)

    def mean(self, eta: Array) -> Array:
        return glm.expit(eta)

    def mean_slope(self, eta: Array, mean: Array) -> Array:
        return mean * (1 - mean)


class Probit(_Discrete):
    title, response = "Probit", "binary"
    derivatives = staticmethod(glm.probit)

    def mean(self, eta: Array) -> Array:
        return ndtr(eta)

    def mean_slope(self, eta: Array, mean: Array) -> Array:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)


class Poisson(_Discrete):
    title, response, ratio = "Poisson", "count", "rate ratio"
    derivatives = staticmethod(glm.poisson)

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def mean_slope(self, eta: Array, mean: Array) -> Array:
        return mean


class WithFamily(Model):
    """A model that takes one of statsmodels' families."""

    has_margins = True

    def __init__(self, kind: str, family: Any, **per_row: Any) -> None:
        from statsmodels.genmod import families

        super().__init__(**per_row)
        self.family = families.Gaussian() if family is None else family
        if not isinstance(self.family, families.Family):
            raise ArgumentError(
                "family must be an instance such as statsmodels.api.families.Binomial(), not "
                f"{family!r}."
            )
        self.form = type(self.family).__name__, type(self.family.link).__name__.lower()
        self.title = f"{kind} ({self.form[0]}, {self.form[1]} link)"
        responses: Any = {"Binomial": "binomial", "Poisson": "count", "NegativeBinomial": "count"}
        self.response = responses.get(self.form[0], "number")
        self.has_fixed_scale = self.response != "number"
        if "exposure" in self.given and not isinstance(self.family.link, families.links.Log):
            raise OptionError(
                f"exposure needs a log link, and this is {self.title}. To add its log to the "
                "linear predictor all the same, give that as offset=."
            )
        self.linear = self.form == ("Gaussian", "identity")
        self.ratio = {"logit": "odds ratio", "log": "ratio"}.get(self.form[1], self.ratio)

    def build(self, problem: Problem) -> Any:
        from statsmodels.genmod.generalized_linear_model import GLM

        # The binomial family keeps the number of trials, so fits must not share it.
        rows = problem.pick("offset", "exposure", "var_weights")
        return GLM(problem.y, problem.x, deepcopy(self.family), **rows)

    def mean(self, eta: Array) -> Array:
        return self.family.link.inverse(eta)

    def mean_slope(self, eta: Array, mean: Array) -> Array:
        return self.family.link.inverse_deriv(eta)

    def slopes(self, problem: Problem, eta: Array) -> tuple[Array, Array]:
        y, weight = problem.y, problem.rows.get("var_weights", 1.0)
        if y.ndim > eta.ndim:  # one data set's successes and failures
            y, weight = y[:, 0] / np.maximum(y.sum(axis=1), 1e-300), weight * y.sum(axis=1)
        link, variance, mean = self.family.link, self.family.variance, self.mean(eta)
        spread, stretch = variance(mean), link.deriv(mean)
        bend = (
            variance.deriv(mean.ravel()).reshape(mean.shape) / spread + link.deriv2(mean) / stretch
        )
        first = weight * (y - mean) / (spread * stretch)
        return first, weight / (spread * stretch**2) * (1 + (y - mean) * bend)

    def scoring(self, problem: Problem) -> tuple[glm.Likelihood, Callable[[], Array], Array]:
        """For a block: the likelihood, what gives a start, and a unit of the linear predictor.

        As in statsmodels and R, the information is the expected one.
        """
        (y, weight), link, variance = _shares(problem), self.family.link, self.family.variance
        live, total = weight != 0, weight.sum(axis=1)
        level = np.vecdot(weight, y) / total
        low = -np.inf if self.form[0] == "Gaussian" else 0.0
        high = 1.0 if self.response == "binomial" else np.inf

        def likelihood(eta: Array, y: Array) -> tuple[Array, Array]:
            mean = link.inverse(eta)
            # A mean out of its range gives NaN, from which Newton's method steps back.
            mean = np.where(live, np.where((low < mean) & (mean <= high), mean, np.nan), 0.5)
            stretch = link.deriv(mean)
            precision = live / (variance(mean) * stretch**2)
            return (y - mean) * stretch * precision, precision

        def flat() -> Array:
            eta = np.broadcast_to(link(level)[:, None] - problem.offset, y.shape)
            return glm.least_squares(problem.x, eta, weight).params

        spread = np.sqrt(np.vecdot(weight, (y - level[:, None]) ** 2) / total)
        spread = np.maximum(spread, 1e-5 * np.abs(level))  # rounding allows no smaller steps
        return likelihood, flat, np.abs(link.deriv(level)) * spread

    @property
    def outcome_family(self) -> Family:
        skewed = self.form[0] in ("Gamma", "InverseGaussian", "Tweedie")
        return "positive" if skewed else super().outcome_family

    @property
    def can_diverge(self) -> bool:
        """Whether a group without events sends an estimate to infinity."""
        return self.response != "number" and self.form[1] != "identity"


class GLM(WithFamily):
    fit_options = (
        *OPTIMISER_KWDS,
        *("scale", "atol", "rtol", "tol_criterion", "wls_method", "attach_wls"),
        *("max_start_irls", "optim_hessian"),
    )
    has_scores = True

    def __init__(self, family: Any, **per_row: Any) -> None:
        super().__init__("GLM", family, **per_row)
        plain = {
            ("Gaussian", "identity"): "linear",
            ("Binomial", "logit"): "logistic",
            ("Poisson", "log"): "poisson",
        }
        self._plain = plain.get(self.form)
        self.normal_errors = self._plain == "linear" and "var_weights" not in self.given

    def fit(self, problem: Problem) -> Fit:
        if self.has_fixed_scale or problem.options.fit_kwds:
            return self._fit(problem)
        with suppress(FitError, ValueError):
            return self._fit(problem)
        # One large outcome can make scoring circle the maximum, which Newton's method reaches.
        newton = self.build(problem).fit(method="newton", max_start_irls=0, disp=False)
        return self._fit(problem, start_params=newton.params)

    def _fit(self, problem: Problem, **defaults: Any) -> Fit:
        result = self.build(problem).fit(**problem.fit_kwds(**defaults))
        if self.can_diverge:
            self.check_finite(problem, result.params)
        return Fit.of(result)

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        if self._plain in ("logistic", "poisson"):
            return glm_twin(getattr(glm, self._plain), problem, start)
        if not problem.options.are_default:
            return None
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return self._score_by_fisher(problem, start)

    def _score_by_fisher(self, problem: Problem, start: Array | None) -> Twin:
        x, (y, weight), offset = problem.x, _shares(problem), problem.offset
        likelihood, flat, unit = self.scoring(problem)
        start = flat() if start is None else np.broadcast_to(start, x.shape[:2])
        fit = glm.fit_glm(likelihood, x, y, weight, start, offset, SLOW, unit, 100)
        twin = Twin.of(fit, partial(_scores, likelihood, problem, fit.params))
        if self.has_fixed_scale:
            return twin
        slope, curvature = likelihood(predict(x, fit.params) + offset, y)
        df = problem.weight.sum(axis=1) - x.shape[1]
        scale = np.vecdot(weight, np.where(weight != 0, slope**2 / curvature, 0)) / df
        return twin._replace(cov=twin.cov * scale[:, None, None], ok=twin.ok & (scale > 0))
