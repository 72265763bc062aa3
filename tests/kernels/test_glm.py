"""Stacked least squares and generalised linear models, against statsmodels and scipy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats
from support import close, sample

from mipool.kernels import glm

FRAMES = [sample(150, seed) for seed in range(3)]
X = np.array([[np.ones(150), frame.x, frame.z] for frame in FRAMES])
COPIES = np.random.default_rng(0).integers(3, size=(3, 150))


def stacked(column):
    return np.array([frame[column] for frame in FRAMES], float)


def test_least_squares_is_statsmodels():
    y, weight = stacked("y"), stacked("w")
    fit = glm.least_squares(X, y, weight)
    for r in range(3):
        expected = sm.WLS(y[r], X[r].T, weight[r]).fit()
        close(fit.params[r], expected.params)
        close(fit.root[r] @ fit.root[r].T, expected.normalized_cov_params)
        close(fit.fitted[r], expected.fittedvalues)


@pytest.mark.parametrize(
    ("likelihood", "model", "outcome"),
    [
        (glm.logistic, sm.Logit, "event"),
        (glm.probit, sm.Probit, "event"),
        (glm.poisson, sm.Poisson, "count"),
    ],
)
def test_a_weighted_fit_is_statsmodels_on_repeated_rows(likelihood, model, outcome):
    y, offset = stacked(outcome), np.log(stacked("w"))
    fit = glm.fit_glm(likelihood, X, y, 1.0 * COPIES, np.zeros((3, 3)), offset)
    assert fit.converged.all()
    for r in range(3):
        rows = np.repeat(np.arange(150), COPIES[r])
        expected = model(y[r, rows], X[r].T[rows], offset=offset[r, rows]).fit(disp=0)
        close(fit.params[r], expected.params, 1e-6)
        close(fit.root[r] @ fit.root[r].T, expected.cov_params(), 1e-5)


def test_large_counts_converge_from_the_poisson_start():
    y, weight = np.round(1e8 * np.exp(X[:, 1])), np.ones((3, 150))
    fit = glm.fit_glm(glm.poisson, X, y, weight, glm.poisson_start(X, y, weight, 0.0))
    assert fit.converged.all()
    close(fit.params, [[np.log(1e8), 1, 0]] * 3, 0, 1e-6)


def test_only_the_separated_data_set_fails_to_converge():
    y = stacked("event")
    y[1] = X[1, 1] > 0
    fit = glm.fit_glm(glm.logistic, X, y, np.ones((3, 150)), np.zeros((3, 3)))
    assert fit.converged.tolist() == [True, False, True]


def test_the_links_hold_far_into_the_tails():
    eta = np.array([-1000.0, -30, -1, 0, 2, 30, 1000])
    close(glm.expit(eta), special.expit(eta))
    eta = eta[1:-1]
    close(glm.probit(eta, np.ones(5))[0], stats.norm.pdf(eta) / stats.norm.cdf(eta))
    close(glm.probit(eta, np.zeros(5))[0], -stats.norm.pdf(eta) / stats.norm.sf(eta))
