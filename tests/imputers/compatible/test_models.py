"""Each conditional model, against statsmodels, SciPy or a closed form."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, log_softmax

from mipool.imputers.compatible.bins import Bins, Proposal
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.location_scale import LocationScaleModel
from mipool.imputers.compatible.models.parametric import (
    CountModel,
    CoxModel,
    LinearModel,
    LogisticModel,
)
from mipool.imputers.compatible.support import Support
from mipool.imputers.compatible.terms import Basis, Completed
from mipool.kernels.cox import RiskSets

N, EVERY = 4000, slice(None)
Z = np.random.default_rng(0).normal(size=N)
X = sm.add_constant(Z)
TERMS = [(Basis("z", frozenset("z"), (), Z),)]
DATA = Completed(np.arange(N)[None], {})
ONES = np.ones((1, N))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def fitted(model, y, context=None, steps=8, weight=ONES):
    state = model.start_state(y[None], weight, context)
    for _ in range(steps):
        state.root = None
        model.update(state, DATA, None)
    return state


def coefficients(model, state, j=0):
    return state.params[0, model.spans[j]] @ model.predictors[j].whitening


def binned(values, unordered):
    bins = Bins(Support(values), unordered)
    codes = bins.support.codes(values)
    return bins, codes, bins.log_baseline(codes[None], ONES)


def linear(rng):
    model = LinearModel(TERMS, TERMS, DATA)
    return model, fitted(model, 0.5 * Z + np.exp(0.2 * Z) * rng.normal(size=N))


def logistic(rng):
    model = LogisticModel(TERMS, DATA)
    return model, fitted(model, 1.0 * (rng.random(N) < expit(Z - 0.5)))


def poisson(rng):
    model = CountModel(TERMS, DATA)
    state = fitted(model, 1.0 * rng.poisson(np.exp(0.3 + 0.4 * Z)))
    state.shape[:] = 0
    return model, state


def cox(rng):
    time, events = rng.exponential(np.exp(-0.7 * Z)), 1.0 * (rng.random(N) < 0.7)
    model, ranks = CoxModel(TERMS, DATA), stats.rankdata(time).astype(int) - 1
    return model, fitted(model, events, RiskSets(ranks[None], N, events[None], ONES))


def multinomial(rng):
    levels = (np.outer(Z, [0, 1, -0.5]) + rng.gumbel(size=(N, 3))).argmax(axis=1)
    bins, codes, baseline = binned(1.0 * levels, True)
    model = DensityRatioModel(bins, TERMS, DATA)
    return model, fitted(model, codes, baseline)


def location_scale(rng):
    bins, codes, baseline = binned(Z + rng.normal(size=N), False)
    model = LocationScaleModel(bins, TERMS, DATA)
    return model, fitted(model, codes, baseline)


@pytest.mark.parametrize("make", [linear, logistic, poisson, cox, multinomial, location_scale])
def test_the_score_is_the_derivative_of_the_log_likelihood(make, rng):
    model, state = make(rng)
    eta = model.eta(DATA, state.params)
    below, above = ([eta[0] + step, *eta[1:]] for step in (-0.02, 0.02))
    slope = model.log_likelihood_ratio(state, DATA, below, above) / 0.04
    assert_allclose(model.row_derivatives(state, eta, True)[0][0], slope, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("make", [linear, logistic, poisson, multinomial])
def test_draws_have_the_models_own_score_and_information(make, rng):
    """Bartlett's identities."""
    model, state = make(rng)
    eta = model.eta(DATA, state.params)
    state.y = model.sample(state, eta, rng)
    scores, information = model.row_derivatives(state, eta, True)
    assert abs(scores[0].sum()) < 4 * np.sqrt(information[0, 0].sum())
    assert (scores[0] ** 2).sum() == pytest.approx(information[0, 0].sum(), rel=0.1)


def test_the_linear_model_is_least_squares_and_draws_from_its_posterior(rng):
    y, weight = 0.5 * Z + rng.normal(size=N), 1.0 * rng.integers(1, 3, N)
    model, expected = LinearModel(TERMS, [], DATA), sm.WLS(y, X, weight).fit()
    state = fitted(model, y, weight=weight[None])
    assert_allclose(coefficients(model, state), expected.params, atol=1e-3)
    draws = []
    for _ in range(400):
        model.update(state, DATA, rng)
        draws.append(state.drawn[0, model.spans[0]] @ model.predictors[0].whitening)
    assert_allclose(np.std(draws, axis=0), expected.bse * np.sqrt(N / weight.sum()), rtol=0.12)


def test_the_variance_is_log_linear(rng):
    model, state = linear(rng)
    assert_allclose(coefficients(model, state, 1), [0, 0.4], atol=0.07)


@pytest.mark.parametrize("robust", [False, True])
def test_outliers_move_only_the_least_squares_fit(robust, rng):
    y = (Z + rng.normal(size=N) + 100 * (rng.random(N) < 0.02)) / 14
    model = LinearModel(TERMS, [], DATA, robust)
    state = fitted(model, y)
    assert model.choose_shape(state, DATA)
    for _ in range(10):
        model.update(state, DATA, None)
    expected = (sm.RLM(y, X) if robust else sm.OLS(y, X)).fit()
    assert coefficients(model, state)[1] == pytest.approx(expected.params[1], abs=0.02 / 14)


def test_the_logistic_model_is_statsmodels(rng):
    model, state = logistic(rng)
    assert_allclose(coefficients(model, state), sm.Logit(state.y[0], X).fit(disp=0).params, 0.005)


def test_the_cox_model_is_statsmodels(rng):
    model, state = cox(rng)
    expected = sm.PHReg(state.context.cells[0], Z[:, None], status=state.y[0]).fit()
    assert coefficients(model, state)[1] == pytest.approx(expected.params[0], rel=0.005)


def test_a_density_ratio_of_levels_is_a_multinomial_logit(rng):
    model, state = multinomial(rng)
    at = model.log_probabilities(state, model.eta(DATA, state.params), Proposal(model.bins))
    found = np.exp(log_softmax(at(np.arange(3)[None, :, None], EVERY, EVERY)[0], axis=0))
    assert_allclose(found.T, sm.MNLogit(state.y[0], X).fit(disp=0).predict(), atol=0.002)


@pytest.mark.parametrize("kind", [DensityRatioModel, LocationScaleModel])
def test_either_model_of_a_number_holds_the_normal_one(kind, rng):
    x = 0.6 * Z + 0.8 * rng.normal(size=N)
    bins, codes, baseline = binned(x, False)
    model = kind(bins, TERMS, DATA)
    state = fitted(model, codes, baseline)
    candidates = bins.one_from_each(bins.draw(bins.of_code[codes], rng)[None], rng)
    at = model.log_probabilities(state, model.eta(DATA, state.params), Proposal(bins))
    probabilities = np.exp(log_softmax(at(candidates, EVERY, EVERY), axis=1))
    values, central = bins.support.values[candidates], np.abs(Z) < 1.5
    mean = (probabilities * values).sum(axis=1)[0]
    variance = (probabilities * values**2).sum(axis=1)[0] - mean**2
    assert np.abs(mean - 0.6 * Z)[central].mean() < 0.04
    assert variance[central].mean() == pytest.approx(0.64, rel=0.07)


@pytest.mark.parametrize(("method", "position"), [("nb2", 0), ("nb1", 1)])
def test_the_count_model_finds_the_negative_binomials_dispersion(method, position, rng):
    mean = np.exp(1 + 0.6 * Z)
    excess = 0.5 * mean if method == "nb2" else 2.0
    y, model = 1.0 * rng.poisson(rng.gamma(mean / excess, excess)), CountModel(TERMS, DATA)
    state = fitted(model, y, steps=25)
    expected = sm.NegativeBinomial(y, X, loglike_method=method).fit(disp=0)
    assert_allclose(coefficients(model, state), expected.params[:2], atol=0.02)
    assert state.shape[0, position] == pytest.approx(expected.params[2], rel=0.15)


def test_the_count_models_density_and_draws_are_scipys(rng):
    model, (c, d, pi), mean = CountModel(TERMS, DATA), (0.4, 0.7, 0.2), 3.0
    state = model.start_state(1.0 * np.arange(N)[None] % 30, ONES)
    state.shape[:] = c, d, pi

    def probabilities(y, mean):
        mu = mean / (1 - pi)
        excess = d + c * mu
        return pi * (y == 0) + (1 - pi) * stats.nbinom.pmf(y, mu / excess, 1 / (1 + excess))

    eta = [np.full((1, N), np.log(mean))]
    found = model.log_likelihood_ratio(state, DATA, eta, [eta[0] + 1])
    expected = probabilities(state.y, mean * np.e) / probabilities(state.y, mean)
    assert_allclose(found, np.log(expected), atol=0.002)
    shares = np.bincount(model.sample(state, eta, rng)[0])[:10] / N
    assert_allclose(shares, probabilities(np.arange(10), mean), atol=0.025)
