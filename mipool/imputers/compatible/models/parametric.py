"""Regressions for numbers, proportions, counts and survival times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.models.base import (
    ConditionalModel,
    Information,
    LogLikelihood,
    ModelState,
)
from mipool.imputers.compatible.terms import Completed, Pick, Term
from mipool.kernels import mixture
from mipool.kernels.cox import cox_derivatives
from mipool.kernels.glm import expit
from mipool.kernels.linalg import Array, cross, gram, inverse_root, solve

_LOG_VARIANCES = -40, 6


def _mean(values: Array, weight: Array) -> Array:
    return np.vecdot(values, weight) / np.maximum(weight.sum(axis=1), 1e-9)


class LinearModel(ConditionalModel):
    """y = η₀ + exp(η₁ / 2) e, where e is normal or from a mixture of normals, which is the shape.

    It is fitted as the analysis is: by weighted least squares, whatever the shape; or if `robust`
    by maximum likelihood, in which a mixture leaves outliers little influence.
    """

    is_quadratic = True

    def __init__(
        self,
        terms: Sequence[Term],
        spread: Sequence[Term],
        reference: Completed,
        robust: bool = False,
    ) -> None:
        super().__init__([[(), *terms], [(), *spread]], reference)
        self.robust = robust

    def response(self, state: ModelState) -> Array:
        """The response, standardised."""
        return state.y

    @staticmethod
    def _precision(log_variance: Array) -> Array:
        return np.exp(-np.clip(log_variance, *_LOG_VARIANCES))

    def row_derivatives(
        self, state: ModelState, eta: list[Array], with_information: bool
    ) -> tuple[list[Array], Information]:
        residual, precision = self.response(state) - eta[0], self._precision(eta[1])
        size = state.weight.sum(axis=1, keepdims=True)
        # As in REML, the variance allows for the degrees of freedom that the mean has spent.
        spent = 1 - np.minimum(self.predictors[0].size / np.maximum(size, 1), 0.9)
        if not state.shape.size or not self.robust:
            first = residual * precision
            return [first, (residual * first - spent) / 2], {(0, 0): precision, (1, 1): spent / 2}
        errors = residual * np.sqrt(precision)
        location = mixture.location_score(state.shape, errors)
        scale = (errors * location - spent) / 2
        information = [_mean(each**2, state.weight)[:, None] for each in (location, scale)]
        by_pair = {(0, 0): information[0] * precision, (1, 1): information[1]}
        return [location * np.sqrt(precision), scale], by_pair

    def _errors(self, state: ModelState, data: Completed) -> Array:
        mean, log_variance = self.eta(data, state.params)
        return (self.response(state) - mean) * np.sqrt(self._precision(log_variance))

    def _improved(self, shape: Array, errors: Array, weight: Array) -> Array:
        """Least squares needs errors of mean 0 and variance 1. An outlier would decide those."""
        shape = mixture.improve(shape, errors, weight)
        return shape if self.robust else mixture.standardised(shape)

    def update_shape(self, state: ModelState, data: Completed) -> None:
        if state.shape.size:
            errors = self._errors(state, data)
            for _ in range(2):
                state.shape = self._improved(state.shape, errors, state.weight)

    def choose_shape(self, state: ModelState, data: Completed) -> bool:
        errors, size = self._errors(state, data), state.weight[0].sum()
        square, cube, fourth = (_mean(errors**k, state.weight).mean() for k in (2, 3, 4))
        skewness, excess = cube / (square + 1e-12) ** 1.5, fourth / (square + 1e-12) ** 2 - 3
        statistic = size * (skewness**2 / 6 + excess**2 / 24)
        if (
            state.shape.size and statistic < constants.NOT_NORMAL / 2
        ):  # the mean or variance was at fault
            state.shape = np.zeros((len(errors), 0))
        if state.shape.size or statistic < constants.NOT_NORMAL or square < 0.1:
            return False
        shape = mixture.start(1, 2 + (size > 100) + (size > 2000), skewness or 1.0)
        for _ in range(40):
            shape = self._improved(shape, errors[:1], state.weight[:1])
        state.shape = np.repeat(shape, len(errors), axis=0)
        return True

    @staticmethod
    def log_density(y: Array, eta: list[Array], shape: Array) -> Array:
        """The log density of (R, K, H) candidates, up to a constant for each row."""
        log_scale = np.clip(eta[1], *_LOG_VARIANCES) / 2
        errors = (y - eta[0]) * np.exp(-log_scale)
        if shape.size:
            density = mixture.log_density(shape, errors)
        else:
            density = np.multiply(errors, errors, out=errors)
            density *= -0.5
        return density - log_scale if log_scale.shape[1] > 1 else density

    def log_likelihood(self, state: ModelState, data: Completed, pick: Pick) -> LogLikelihood:
        y: Array = pick(self.response(state)).astype(self.predictors[0].dtype)
        return lambda eta, sets, rows: self.log_density(y[sets, :, rows], eta, state.shape[sets])

    def sample(self, state: ModelState, eta: list[Array], rng: np.random.Generator) -> Array:
        errors = (
            mixture.draw(state.shape, eta[0].shape[1], rng)
            if state.shape.size
            else rng.standard_normal(eta[0].shape)
        )
        return eta[0] + errors / np.sqrt(self._precision(eta[1]))

    def resample(
        self, state: ModelState, fitted: list[Array], eta: list[Array], rng: np.random.Generator
    ) -> Array:
        """As `sample`, with the errors of the observed rows, whose predictors are `fitted`.

        The mean of an exponentiated response rests on its errors' upper tail, which a fitted shape
        gets wrong (Duan 1983). A posterior draw weights them as a Bayesian bootstrap does.
        """
        residuals, weight = self.response(state) - fitted[0], state.weight
        errors = residuals * np.sqrt(self._precision(fitted[1]))
        # Where the variance is extrapolated, a larger one would be wild once exponentiated.
        largest = np.where(weight > 0, residuals, 0).max(axis=1, keepdims=True)
        if not np.array_equal(state.drawn, state.params):
            weight = weight * rng.standard_exponential(weight.shape)
        ends = np.cumsum(weight, axis=1)
        points = rng.random(eta[0].shape) * ends[:, -1:]
        chosen = np.array([np.searchsorted(e[:-1], p, "right") for e, p in zip(ends, points)])
        drawn = np.take_along_axis(errors, chosen, axis=1) / np.sqrt(self._precision(eta[1]))
        return eta[0] + np.minimum(drawn, largest)


class LogisticModel(ConditionalModel):
    """A logistic regression. A state's context is each row's number of trials, if it varies.

    Proportions may vary more than binomial ones, so their likelihood is a quasi-likelihood.
    """

    def __init__(self, terms: Sequence[Term], reference: Completed) -> None:
        super().__init__([[(), *terms]], reference)
        self.shape = np.ones(1)

    def _trials(self, state: ModelState) -> Any:
        return 1.0 if state.context is None else state.context / state.shape

    def row_derivatives(
        self, state: ModelState, eta: list[Array], with_information: bool
    ) -> tuple[list[Array], Information]:
        mean, trials = expit(eta[0]), self._trials(state)
        return [trials * (state.y - mean)], {(0, 0): trials * mean * (1 - mean)}

    def update_shape(self, state: ModelState, data: Completed) -> None:
        if state.context is not None:
            mean = expit(self.eta(data, state.params)[0])
            squares = _mean(state.context * (state.y - mean) ** 2, state.weight)
            state.shape = np.maximum(squares / _mean(mean * (1 - mean), state.weight), 1e-3)[
                :, None
            ]

    def log_likelihood(self, state: ModelState, data: Completed, pick: Pick) -> LogLikelihood:
        y = pick(state.y).astype(np.float32)
        trials = None if state.context is None else pick(self._trials(state)).astype(np.float32)

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            odds = np.clip(eta[0], -60, 60)
            density = y[sets, :, rows] * odds - np.log(1 + np.exp(odds))
            return density if trials is None else density * trials[sets, :, rows]

        return log_likelihood

    def sample(self, state: ModelState, eta: list[Array], rng: np.random.Generator) -> Array:
        return 1.0 * (rng.random(eta[0].shape) < expit(eta[0]))


class CountModel(ConditionalModel):
    """A zero-inflated negative binomial model, whose mean is exp(η).

    The shape is (c, d, π). A share π of the counts are 0. The others have a mean μ and variance
    μ + dμ + cμ², which holds the Poisson, NB1 and NB2 models (Cameron and Trivedi 1986). That
    choice decides how much a very large count says about its covariates. The mean is fitted by
    quasi-likelihood, and the shape by maximum likelihood.
    """

    def __init__(self, terms: Sequence[Term], reference: Completed) -> None:
        super().__init__([[(), *terms]], reference)
        self.shape = np.zeros(3)

    @staticmethod
    def _parts(shape: Array, eta: Array) -> tuple[Array, Array, Array]:
        """π, and the negative binomial's mean and its variance's excess over that, as a share."""
        c, d, pi = shape.T.reshape(3, -1, *[1] * (eta.ndim - 1))
        mu = np.exp(np.clip(eta, -40, 40), dtype=float) / (1 - pi)
        return pi, mu, d + c * mu + 1e-4

    def log_density(self, y: Array, eta: Array, shape: Array) -> Array:
        """Without log y!. It is in double precision, as its terms are large beside their sum."""
        pi, mu, excess = self._parts(shape, eta)
        size = mu / excess
        density = gammaln(y + size) - gammaln(size) + y * np.log(excess) + np.log1p(-pi)
        density -= (y + size) * np.log1p(excess)
        if pi.any():
            density = np.where(y == 0, np.log(pi + np.exp(np.clip(density, -600, 0))), density)
        return density

    def row_derivatives(
        self, state: ModelState, eta: list[Array], with_information: bool
    ) -> tuple[list[Array], Information]:
        pi, mu, excess = self._parts(state.shape, eta[0])
        mean, inflation = (1 - pi) * mu, 1 + excess + pi * mu
        return [(state.y - mean) / inflation], {(0, 0): mean / inflation}

    def update_shape(self, state: ModelState, data: Completed) -> None:
        """One step of Berndt, Hall, Hall and Hausman's (1974) method, from moments at first."""
        eta, shape = self.eta(data, state.params)[0], state.shape.copy()
        mean = np.exp(np.minimum(eta, 40))
        level = _mean(mean, state.weight) + 1e-9
        fresh = ~shape.any(axis=1)
        if fresh.any():
            pearson = _mean(((state.y - mean) ** 2 - state.y) / (1 + mean), state.weight)
            shape[fresh, 0] = np.clip(pearson / level, 0, 10)[fresh]
        units = np.column_stack([1 / level, np.ones((len(shape), 2))]) + shape
        here = self.log_density(state.y, eta, shape)
        steps = (shape + 1e-4 * units * direction for direction in np.eye(3))
        scores = 1e4 * np.stack([self.log_density(state.y, eta, at) - here for at in steps], 1)
        scores = np.where(state.weight[:, None] > 0, scores, 0.0)
        # A parameter that is at 0, and would go below it, stays there.
        scores *= ((shape > 0) | (cross(scores, state.weight) > 0))[..., None]
        root = inverse_root(gram(scores, state.weight) + np.eye(3))[0]
        step = np.nan_to_num(solve(root, cross(scores, state.weight)))
        step /= np.maximum(np.abs(step / (0.5, 0.5, 0.1)).max(axis=1, keepdims=True), 1)
        step *= np.where(shape + step * units < 0, shape / -(step * units - 1e-300), 1).min(
            axis=1, keepdims=True, where=shape > 0, initial=1
        )
        moved = shape + step * units
        state.shape = np.clip(np.where(moved > 1e-9 * units, moved, 0), 0, (1e3, 1e9, 0.99))

    def log_likelihood(self, state: ModelState, data: Completed, pick: Pick) -> LogLikelihood:
        y = pick(state.y)

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            density = self.log_density(y[sets, :, rows], eta[0], state.shape[sets])
            return density - density.max(axis=1, keepdims=True)

        return log_likelihood

    def sample(self, state: ModelState, eta: list[Array], rng: np.random.Generator) -> Array:
        pi, mu, excess = self._parts(state.shape, eta[0])
        counts = rng.poisson(np.minimum(rng.gamma(mu / excess, excess), 1e15))
        return counts * (rng.random(counts.shape) >= pi)


class CoxModel(ConditionalModel):
    """Cox's model with Breslow's baseline. A state's context is its `RiskSets`."""

    has_constant = False
    n_main = 0

    def __init__(self, terms: Sequence[Term], reference: Completed) -> None:
        super().__init__([[(), *terms]], reference)

    def _expected(self, state: ModelState, eta: Array) -> Array:
        """Each row's cumulative baseline hazard."""
        return state.context.cumulative_hazard(np.exp(eta + 0 * state.y))

    def row_derivatives(
        self, state: ModelState, eta: list[Array], with_information: bool
    ) -> tuple[list[Array], Information]:
        return [state.y - self._expected(state, eta[0]) * np.exp(eta[0])], {}

    def derivatives(
        self, state: ModelState, data: Completed, params: Array, with_information: bool
    ) -> tuple[Array, Any]:
        return cox_derivatives(self.predictors[0].matrix(data), state.context)(params)

    def log_likelihood(self, state: ModelState, data: Completed, pick: Pick) -> LogLikelihood:
        baseline = self._expected(state, self.eta(data, state.drawn)[0])
        y, baseline = pick(state.y).astype(np.float32), pick(baseline).astype(np.float32)

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            risk = np.clip(eta[0], -40, 40)
            return y[sets, :, rows] * risk - baseline[sets, :, rows] * np.exp(risk)

        return log_likelihood
