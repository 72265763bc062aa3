"""Scores and information, against numerical derivatives."""

import numpy as np
import pytest
from scipy.special import expit, log_softmax
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import close

from mipool.kernels import categorical


def multinomial_density(params, x, y):
    eta = np.vstack([np.zeros(len(y)), params.reshape(-1, len(x)) @ x])
    return log_softmax(eta, axis=0)[y, np.arange(len(y))]


def ordinal_density(params, x, y):
    cuts, eta = np.r_[-np.inf, params[len(x) :], np.inf], params[: len(x)] @ x
    return np.log(expit(cuts[y + 1] - eta) - expit(cuts[y] - eta))


@pytest.mark.parametrize(
    ("kernel", "density", "params"),
    [
        (categorical.Multinomial, multinomial_density, [0.3, -0.2]),
        (categorical.Multinomial, multinomial_density, [0.3, -0.2, 0.1, 0.5]),
        (categorical.ProportionalOdds, ordinal_density, [0.3, -0.2, -0.5, 0.1, 1.0]),
    ],
)
def test_categorical_scores_are_derivatives(kernel, density, params):
    rng, params = np.random.default_rng(0), np.array(params)
    x = rng.normal(size=(2, 30))
    levels = kernel.probabilities(x[None], params[None]).shape[1]
    y = rng.integers(levels, size=30)
    counts = (y == np.arange(levels)[:, None])[None] * 1.0
    rows = approx_fprime(params, density, args=(x, y), centered=True)
    close(kernel.scores(x[None], counts, params[None])[0].T, rows, 1e-6, 1e-8)
    score, information = kernel.derivatives(x[None], counts, params[None])
    close(score[0], rows.sum(axis=0), 1e-6)
    close(information[0], -approx_hess(params, lambda p: density(p, x, y).sum()), 1e-4, 1e-4)
