"""Negative binomial, multinomial and ordinal regression."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.base import Model
from mipool.analyses.models.divergence import (
    NOT_CONVERGED,
    Unbounded,
    check_bounded,
    least_informed,
)
from mipool.analyses.models.glm import glm_twin
from mipool.analyses.models.problem import Fit, Problem, Scores, Twin
from mipool.analyses.outcome import Outcome
from mipool.data.formula.text import MAX_COLUMNS
from mipool.errors import DataError, FitError, check_choice
from mipool.kernels.categorical import Multinomial, OrderedProbit, ProportionalOdds
from mipool.kernels.glm import geometric
from mipool.kernels.linalg import Array, whiten
from mipool.kernels.negative_binomial import NegativeBinomialLikelihood
from mipool.kernels.newton import maximise

MAX_MULTINOMIAL_WORK = 2_000_000_000


class NegativeBinomial(Model):
    title, response, ratio = "Negative binomial", "count", "rate ratio"
    has_margins = True

    def __init__(self, loglike_method: str, **per_row: object) -> None:
        super().__init__(**per_row)
        check_choice("loglike_method", loglike_method, ("nb2", "nb1", "geometric"))
        self.method = loglike_method

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        names = super().prepare(context, outcome, names)
        if self.method == "geometric":
            return names
        self.positive = (len(names),)
        return [*names, "alpha"]

    def build(self, problem: Problem) -> Any:
        from statsmodels.discrete.discrete_model import NegativeBinomial

        return NegativeBinomial(
            problem.y, problem.x, self.method, **problem.pick("offset", "exposure")
        )

    def fit(self, problem: Problem) -> Fit:
        model = self.build(problem)
        result = model.fit(**problem.fit_kwds(disp=0, maxiter=500))
        if result.normalized_cov_params is None:
            raise FitError("its covariance is singular; without overdispersion, use poisson")
        k = problem.x.shape[1]
        check_bounded(
            problem.x, model.score(result.params)[:k], model.hessian(result.params)[:k, :k]
        )
        return Fit.of(result)

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        if self.method == "geometric" or not problem.options.are_default:
            return glm_twin(geometric, problem, start)
        likelihood = NegativeBinomialLikelihood(
            problem.x, problem.y, problem.weight, problem.offset, self.method == "nb1"
        )
        if start is None or start[-1] < 1e-4:
            start = likelihood.start()
        else:
            start = np.tile([*start[:-1], np.log(start[-1])], (len(problem.x), 1))
        fit = likelihood.fit(start)
        params, slopes = fit.params.copy(), np.ones_like(start)
        params[:, -1] = slopes[:, -1] = np.exp(np.minimum(params[:, -1], 100))
        twin = Twin.of(fit, partial(likelihood.scores, fit.params))
        return twin.through(params, slopes[:, None] * np.eye(params.shape[1]))

    def working_residuals(
        self, reference: Problem, params: Array
    ) -> Callable[[Problem, Array], Array]:
        """(y − μ) μ / Var(y). For "nb1" that is the quasi-score, and is close to the score."""
        alpha = {"nb2": params[-1], "nb1": 0.0, "geometric": 1.0}[self.method]
        return lambda problem, eta: (problem.y - np.exp(eta)) / (1 + alpha * np.exp(eta))

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def mean_slope(self, eta: Array, mean: Array) -> Array:
        return mean


class _Levels(Model):
    response = "levels"
    levels: list[object]

    def codes(self, problem: Problem) -> Array:
        absent = np.bincount(problem.y.astype(np.intp), minlength=len(self.levels)) == 0
        if absent.any():
            raise FitError(f"the outcome's level {self.levels[absent.argmax()]!r} is absent")
        return problem.y.astype(np.intp)

    def _maximise(self, kernel: Any, problem: Problem, start: Array | None, **more: Any) -> Twin:
        """The fits to a block, in the kernel's parameters."""
        x, levels = problem.x, np.arange(len(self.levels))[:, None]
        counts = (problem.y[:, None] == levels) * problem.weight[:, None]
        start = kernel.start(x, counts) if start is None else np.tile(start, (len(x), 1))
        derivatives = partial(kernel.derivatives, x, counts, **more)
        fit = maximise(derivatives, partial(kernel.reach, x), start)
        twin = Twin.of(fit, partial(kernel.scores, x, counts, fit.params, **more))
        return twin._replace(ok=twin.ok & counts.any(axis=2).all(axis=1))


class MNLogit(_Levels):
    title, ratio = "Multinomial logit", "odds ratio"
    has_margins = True

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        self.levels = outcome.levels
        whole = all(isinstance(level, float) and level.is_integer() for level in self.levels)
        self.level_names = tuple(str(int(level) if whole else level) for level in outcome.levels)
        self.equations = self.level_names[1:]
        context.table.facts["Outcome"] = (
            f"each level of {outcome.text} is compared with {self.level_names[0]}"
        )
        names = [f"y{level}_{name}" for level in self.equations for name in names]
        self._check_size(context, len(names))
        return super().prepare(context, outcome, names)

    def _check_size(self, context: Context, n_params: int) -> None:
        n = context.table.n
        if n_params > MAX_COLUMNS or n * n_params * len(self.levels) > MAX_MULTINOMIAL_WORK:
            raise DataError(
                f"The outcome's {len(self.levels):,} levels give {n_params:,} parameters, in {n:,} "
                f"rows. The limit is {MAX_COLUMNS:,} parameters, and {MAX_MULTINOMIAL_WORK:,} for "
                "rows × levels × parameters. Merge levels, or treat the outcome as a number."
            )

    def build(self, problem: Problem) -> Any:
        from statsmodels.discrete.discrete_model import MNLogit

        return MNLogit(self.codes(problem), problem.x)

    def fit(self, problem: Problem) -> Fit:
        model, k = self.build(problem), problem.x.shape[1]
        result = model.fit(**problem.fit_kwds(disp=0))
        # With its own settings, Newton's method fails here only on the way to infinity.
        if not result.mle_retvals["converged"] and not problem.options.fit_kwds:
            information = -model.hessian(result.params)
            if len(problem.x) * len(information) ** 2 / k > 2e7:  # too large to find the cause in
                raise FitError(NOT_CONVERGED)
            x = np.kron(np.eye(len(information) // k), problem.x)
            by_equation = least_informed(x, information).reshape(-1, len(problem.x))
            raise Unbounded(by_equation[np.linalg.norm(by_equation, axis=1).argmax()])
        return Fit.of(result)

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        return self._maximise(Multinomial, problem, start) if problem.options.are_default else None

    def estimating_function(self, reference: Problem, params: Array) -> Scores:
        def scores(problem: Problem, rows: Array) -> Array:
            counts = 1.0 * (problem.y[:, None] == np.arange(len(self.levels))[:, None])
            return Multinomial.scores(problem.x, counts, np.tile(params, (len(rows), 1)))

        return scores

    def probabilities(self, x: Array, params: Array, offset: Array | float = 0.0) -> Array:
        eta = params.reshape(*params.shape[:-1], -1, len(x)) @ x
        eta = np.concatenate([np.zeros_like(eta[..., :1, :]), eta], axis=-2)
        odds = np.exp(eta - eta.max(axis=-2, keepdims=True))
        return odds / odds.sum(axis=-2, keepdims=True)


def _with_thresholds(params: Array, k: int) -> Array:
    """From k slopes, the first threshold and the others' log distances, to the thresholds."""
    return np.append(params[:k], np.cumsum([params[k], *np.exp(params[k + 1 :])]))


class Ordered(_Levels):
    outcome_family = "ordered"
    absorbs_intercept = True

    def __init__(self, distr: str, **per_row: object) -> None:
        super().__init__(**per_row)
        check_choice("distr", distr, ("probit", "logit"))
        self.distr, self.title = distr, f"Ordered {distr}"
        self.ratio = "odds ratio" if distr == "logit" else self.ratio

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        context.table[outcome.name].require_order("An ordinal model")
        self.levels = outcome.levels
        self.level_names = tuple(map(str, self.levels))
        cuts = [f"{low}/{high}" for low, high in pairwise(self.levels)]
        context.table.facts["Outcome"] = (
            f"as in statsmodels, {cuts[0]} is the first threshold, and each later one is given, "
            "and pooled, as the log of its distance from the one before"
        )
        return super().prepare(context, outcome, [*names, *cuts])

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.miscmodels.ordinal_model import OrderedModel

        model = OrderedModel(
            self.codes(problem), problem.x, distr=self.distr, **problem.pick("offset")
        )
        # statsmodels' default, Nelder-Mead, often stops short of the maximum.
        result = model.fit(**problem.fit_kwds(disp=0, method="bfgs", maxiter=1000))
        # Its derivatives are numerical, and too rough for `check_bounded`. An estimate is infinite
        # if it rests only on rows that are predicted with certainty.
        x = np.column_stack([np.ones(len(problem.x)), problem.x])
        uncertain = x[model.loglikeobs(result.params) < -1e-3]
        if not len(uncertain):
            raise Unbounded(problem.x @ result.params[: problem.x.shape[1]])
        if whiten(uncertain.T).aliases:
            raise Unbounded(least_informed(x, uncertain.T @ uncertain))
        return Fit.of(result)

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        if not problem.options.are_default:
            return None
        k = problem.x.shape[1]
        start = None if start is None else _with_thresholds(start, k)
        twin = self._maximise(self._kernel, problem, start, offset=problem.offset)
        # From the thresholds to the logs of their distances.
        params, later = twin.params.copy(), np.arange(k + 1, twin.params.shape[1])
        widths = np.where(twin.ok[:, None], np.diff(params[:, k:]), 1.0)
        jacobian = np.tile(np.eye(params.shape[1]), (len(params), 1, 1))
        jacobian[:, later, later], jacobian[:, later, later - 1] = 1 / widths, -1 / widths
        params[:, later] = np.log(widths)
        return twin.through(params, jacobian)

    @property
    def _kernel(self) -> type[ProportionalOdds]:
        return ProportionalOdds if self.distr == "logit" else OrderedProbit

    def estimating_function(self, reference: Problem, params: Array) -> Scores:
        params = _with_thresholds(params, reference.x.shape[1])

        def scores(problem: Problem, rows: Array) -> Array:
            counts = 1.0 * (problem.y[:, None] == np.arange(len(self.levels))[:, None])
            each = np.tile(params, (len(rows), 1))
            return self._kernel.scores(problem.x, counts, each, problem.offset)

        return scores

    def absorb(self, shift: Array, extra: int) -> Array:
        return np.vstack([-shift, np.zeros((extra - 1, len(shift)))])

    def probabilities(self, x: Array, params: Array, offset: Array | float = 0.0) -> Array:
        from scipy.special import expit, ndtr

        k = len(x)
        cuts = np.cumsum(
            np.concatenate([params[..., k : k + 1], np.exp(params[..., k + 1 :])], -1), -1
        )
        below = (expit if self.distr == "logit" else ndtr)(
            cuts[..., None] - (params[..., None, :k] @ x) - offset
        )
        return np.diff(below, axis=-2, prepend=0.0, append=1.0)
