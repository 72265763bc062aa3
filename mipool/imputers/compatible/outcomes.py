"""Regressions for numbers, proportions, counts and survival times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mipool.imputers.compatible.factor import Curvatures, Factor, Fit, LogLikelihood
from mipool.imputers.compatible.features import Cells, Feature, Pick
from mipool.kernels import mixture
from mipool.kernels.cox import cox_derivatives
from mipool.kernels.glm import expit
from mipool.kernels.linalg import Array

_LOG_VARIANCES = -30, 6
_NOT_NORMAL = 12.0  # Jarque and Bera's statistic, which is chi-squared on 2 df


def _mean(values: Array, weight: Array) -> Array:
    return np.vecdot(values, weight) / np.maximum(weight.sum(axis=1), 1e-9)


class Continuous(Factor):
    """A mean, a log variance, and errors that are normal or from a mixture of normals.

    The mean is fitted by weighted least squares whatever the errors' shape, as the analysis is.
    """

    is_quadratic = True

    def __init__(
        self, terms: Sequence[Feature], spread: Sequence[Feature], template: Cells
    ) -> None:
        super().__init__([[(), *terms], [(), *spread]], template)

    def response(self, fit: Fit) -> Array:
        """The response, standardised."""
        return fit.y

    @staticmethod
    def _precision(log_variance: Array) -> Array:
        return np.exp(-np.clip(log_variance, *_LOG_VARIANCES))

    def slopes(self, fit: Fit, eta: list[Array], curved: bool) -> tuple[list[Array], Curvatures]:
        residual, precision = self.response(fit) - eta[0], self._precision(eta[1])
        size = fit.weight.sum(axis=1, keepdims=True)
        spent = 1 - np.minimum(self.indexes[0].size / np.maximum(size, 1), 0.9)
        first = residual * precision
        return [first, (residual * first - spent) / 2], {(0, 0): precision, (1, 1): spent / 2}

    def _errors(self, fit: Fit, cells: Cells) -> Array:
        mean, log_variance = self.predictors(cells, fit.params)
        return (self.response(fit) - mean) * np.sqrt(self._precision(log_variance))

    def reshape(self, fit: Fit, cells: Cells) -> None:
        if fit.shape.size:
            errors = self._errors(fit, cells)
            for _ in range(2):
                fit.shape = mixture.improve(fit.shape, errors, fit.weight)

    def enrich(self, fit: Fit, cells: Cells) -> bool:
        errors, size = self._errors(fit, cells), fit.weight[0].sum()
        square, cube, fourth = (_mean(errors**k, fit.weight).mean() for k in (2, 3, 4))
        skewness, excess = cube / (square + 1e-12) ** 1.5, fourth / (square + 1e-12) ** 2 - 3
        statistic = size * (skewness**2 / 6 + excess**2 / 24)
        if fit.shape.size and statistic < _NOT_NORMAL / 2:  # the mean or variance was at fault
            fit.shape = np.zeros((len(errors), 0))
        if fit.shape.size or statistic < _NOT_NORMAL or square < 0.1:
            return False
        shape = mixture.start(1, 2 + (size > 100) + (size > 2000), skewness or 1.0)
        for _ in range(40):
            shape = mixture.improve(shape, errors[:1], fit.weight[:1])
        fit.shape = np.repeat(shape, len(errors), axis=0)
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

    def likelihood(self, fit: Fit, cells: Cells, pick: Pick) -> LogLikelihood:
        y: Array = pick(self.response(fit)).astype(self.indexes[0].dtype)
        return lambda eta, sets, rows: self.log_density(y[sets, :, rows], eta, fit.shape[sets])

    def sample(self, fit: Fit, eta: list[Array], rng: np.random.Generator) -> Array:
        errors = (
            mixture.draw(fit.shape, eta[0].shape[1], rng)
            if fit.shape.size
            else rng.standard_normal(eta[0].shape)
        )
        return eta[0] + errors / np.sqrt(self._precision(eta[1]))

    def resample(
        self, fit: Fit, fitted: list[Array], eta: list[Array], rng: np.random.Generator
    ) -> Array:
        """As `sample`, with the errors of the observed rows, whose predictors are `fitted`.

        The mean of an exponentiated response rests on its errors' upper tail, which a fitted shape
        gets wrong (Duan 1983). A posterior draw weights them as a Bayesian bootstrap does.
        """
        residuals, weight = self.response(fit) - fitted[0], fit.weight
        errors = residuals * np.sqrt(self._precision(fitted[1]))
        # Where the variance is extrapolated, a larger one would be wild once exponentiated.
        largest = np.where(weight > 0, residuals, 0).max(axis=1, keepdims=True)
        if not np.array_equal(fit.drawn, fit.params):
            weight = weight * rng.standard_exponential(weight.shape)
        ends = np.cumsum(weight, axis=1)
        points = rng.random(eta[0].shape) * ends[:, -1:]
        chosen = np.array([np.searchsorted(e[:-1], p, "right") for e, p in zip(ends, points)])
        drawn = np.take_along_axis(errors, chosen, axis=1) / np.sqrt(self._precision(eta[1]))
        return eta[0] + np.minimum(drawn, largest)


class Binomial(Factor):
    """A logistic regression. A fit's context is each row's number of trials, if there are several.

    Proportions may vary more than binomial ones, so their likelihood is a quasi-likelihood.
    """

    def __init__(self, terms: Sequence[Feature], template: Cells) -> None:
        super().__init__([[(), *terms]], template)
        self.shape = np.ones(1)

    def _trials(self, fit: Fit) -> Any:
        return 1.0 if fit.context is None else fit.context / fit.shape

    def slopes(self, fit: Fit, eta: list[Array], curved: bool) -> tuple[list[Array], Curvatures]:
        mean, trials = expit(eta[0]), self._trials(fit)
        return [trials * (fit.y - mean)], {(0, 0): trials * mean * (1 - mean)}

    def reshape(self, fit: Fit, cells: Cells) -> None:
        if fit.context is not None:
            mean = expit(self.predictors(cells, fit.params)[0])
            squares = _mean(fit.context * (fit.y - mean) ** 2, fit.weight)
            fit.shape = np.maximum(squares / _mean(mean * (1 - mean), fit.weight), 1e-3)[:, None]

    def likelihood(self, fit: Fit, cells: Cells, pick: Pick) -> LogLikelihood:
        y = pick(fit.y).astype(np.float32)
        trials = None if fit.context is None else pick(self._trials(fit)).astype(np.float32)

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            odds = np.clip(eta[0], -60, 60)
            density = y[sets, :, rows] * odds - np.log(1 + np.exp(odds))
            return density if trials is None else density * trials[sets, :, rows]

        return log_likelihood

    def sample(self, fit: Fit, eta: list[Array], rng: np.random.Generator) -> Array:
        return 1.0 * (rng.random(eta[0].shape) < expit(eta[0]))


class Count(Factor):
    """A log-linear mean, for counts that may be overdispersed or have extra zeros.

    The shape is c, where the variance is mean + c mean², and the share of extra zeros. Both are
    fitted by moments, and with both at 0 the counts are Poisson.
    """

    def __init__(self, terms: Sequence[Feature], template: Cells) -> None:
        super().__init__([[(), *terms]], template)
        self.shape = np.zeros(2)

    @staticmethod
    def _parts(shape: Array) -> tuple[Array, Array]:
        """The share of extra zeros, and the dispersion of the negative binomial remainder."""
        excess, zeros = shape.T
        return zeros, np.maximum(excess * (1 - zeros) - zeros, 1e-9)

    def slopes(self, fit: Fit, eta: list[Array], curved: bool) -> tuple[list[Array], Curvatures]:
        mean = np.exp(np.minimum(eta[0], 40))
        inflation = 1 + fit.shape[:, :1] * mean
        return [(fit.y - mean) / inflation], {(0, 0): mean / inflation}

    def reshape(self, fit: Fit, cells: Cells) -> None:
        mean = np.exp(np.minimum(self.predictors(cells, fit.params)[0], 40))
        weight = fit.weight / (1 + fit.shape[:, :1] * mean) ** 2
        excess = np.vecdot((fit.y - mean) ** 2 - fit.y, weight) / np.vecdot(mean**2, weight)
        excess, zeros = np.clip(np.nan_to_num(excess), 0, 100), fit.shape[:, 1]
        if zeros.any() or self._lacks_zeros(fit, mean).mean() > 0.5 / np.sqrt(fit.y.shape[1]):
            zeros = zeros + 1.5 * self._lacks_zeros(fit, mean)
        fit.shape = np.column_stack([excess, np.clip(zeros, 0, excess / (1 + excess))])

    def _lacks_zeros(self, fit: Fit, mean: Array) -> Array:
        """The share of zeros, less the one that the model expects."""
        zeros, dispersion = (each[:, None] for each in self._parts(fit.shape))
        none = np.exp(-np.log1p(dispersion * mean / (1 - zeros)) / dispersion)
        return _mean((fit.y == 0) - zeros - (1 - zeros) * none, fit.weight)

    def likelihood(self, fit: Fit, cells: Cells, pick: Pick) -> LogLikelihood:
        zeros, dispersion = (each[:, None, None] for each in self._parts(fit.shape))
        y = pick(fit.y)

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            # In double precision: the terms are large beside their difference.
            extra, alpha, own = zeros[sets], dispersion[sets], y[sets, :, rows]
            log_mean = np.minimum(eta[0], 40) - np.log1p(-extra)
            density = own * log_mean - (own + 1 / alpha) * np.log1p(alpha * np.exp(log_mean))
            if extra.any():
                either = np.log(extra + (1 - extra) * np.exp(np.clip(density, -600, 0)))
                density = np.where(own == 0, either, density)
            return density - density.max(axis=1, keepdims=True)

        return log_likelihood

    def sample(self, fit: Fit, eta: list[Array], rng: np.random.Generator) -> Array:
        zeros, dispersion = (each[:, None] for each in self._parts(fit.shape))
        frailty = rng.gamma(1 / dispersion, dispersion, eta[0].shape)
        counts = rng.poisson(
            np.minimum(np.exp(np.minimum(eta[0], 40)) * frailty / (1 - zeros), 1e15)
        )
        return counts * (rng.random(counts.shape) >= zeros)


class Hazard(Factor):
    """Cox's model with Breslow's baseline. A fit's context is its `RiskSets`."""

    has_constant = False
    n_main = 0

    def __init__(self, terms: Sequence[Feature], template: Cells) -> None:
        super().__init__([[(), *terms]], template)

    def _expected(self, fit: Fit, eta: Array) -> Array:
        """Each row's cumulative baseline hazard."""
        return fit.context.cumulative_hazard(np.exp(eta + 0 * fit.y))

    def slopes(self, fit: Fit, eta: list[Array], curved: bool) -> tuple[list[Array], Curvatures]:
        return [fit.y - self._expected(fit, eta[0]) * np.exp(eta[0])], {}

    def derivatives(self, fit: Fit, cells: Cells, params: Array, curved: bool) -> tuple[Array, Any]:
        return cox_derivatives(self.indexes[0].matrix(cells), fit.context)(params)

    def likelihood(self, fit: Fit, cells: Cells, pick: Pick) -> LogLikelihood:
        baseline = self._expected(fit, self.predictors(cells, fit.drawn)[0])
        y, baseline = pick(fit.y).astype(np.float32), pick(baseline).astype(np.float32)

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            risk = np.clip(eta[0], -40, 40)
            return y[sets, :, rows] * risk - baseline[sets, :, rows] * np.exp(risk)

        return log_likelihood
