"""The estimate of the bias, and the calibration that removes it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from statsmodels.genmod import families

import mipool
from mipool.data import Block
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.compatible.targeting import calibrate


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 5))
def test_calibration_moves_the_expected_total_by_the_shift(seed, k):
    rng = np.random.default_rng(seed)
    scores = rng.standard_t(6, (3, k, 6, 300)) / np.sqrt(300)
    weight, shift = 1.0 * rng.integers(3, size=(3, 300)), rng.normal(size=(3, k))
    change = softmax(calibrate(scores, weight, shift), axis=1) - 1 / 6
    moved = np.einsum("rklh,rlh,rh->rk", scores, change, weight)
    assert_allclose(moved, shift, rtol=3 * constants.TILT_RIDGE, atol=0.02)


def test_a_shift_out_of_reach_picks_the_farthest_candidates():
    scores = np.random.default_rng(0).normal(size=(1, 1, 6, 20))
    logits = calibrate(scores, np.ones((1, 20)), np.array([[1e4]]))
    assert np.isfinite(logits).all()
    assert (logits.argmax(axis=1) == scores[:, 0].argmax(axis=1)).all()


@pytest.fixture
def no_selection(monkeypatch):
    monkeypatch.setattr(Specification, "candidates", lambda self, model: [])


def curved(seed, n=3000):
    """The outcome's model lacks a curve in x, and the outcome is missing where x is high."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.7, 1.7, n)
    full = pd.DataFrame({"x": x, "y": x + 0.5 * x**2 + 0.5 * rng.normal(size=n)})
    return full, full.assign(y=full.y.mask(rng.random(n) < expit(0.9 * x - 0.5)))


@pytest.mark.parametrize(
    "options",
    [{"n_imputations": 10}, {"resample": "boot", "n_resamples": 20}],
    ids=["rubin", "boot"],
)
def test_a_wrong_model_is_repaired_by_the_odds_of_being_missing(no_selection, options):
    """Double robustness. Without targeting, this imputer gives the complete cases' slope."""
    full, data = curved(0)
    res, truth = mipool.ols("y ~ x", data, seed=1, **options), mipool.ols("y ~ x", full).params.x
    assert abs(mipool.ols("y ~ x", data.dropna()).params.x - truth) > 5 * res.bse.x
    assert abs(res.params.x - truth) < 2 * res.bse.x


def test_the_fitted_imputer_is_not_changed_by_its_draws():
    res = mipool.ols("x ~ y", curved(1, 300)[1], n_imputations=2, seed=1)
    filler, table = res._run.filling, res._run.table
    first, other, again = (Block.of(table, 2) for _ in range(3))
    for block, seed in ((first, 1), (other, 2), (again, 1)):
        filler.fill(block, np.random.default_rng(seed))
    assert (first.values("y") == again.values("y")).all()
    assert (first.values("y") != other.values("y")).any()


def outcomes(n=400):
    rng = np.random.default_rng(2)
    x, z, g = rng.normal(size=n), rng.normal(size=n), np.arange(n) // 8
    eta, w = 0.5 * x + 0.3 * z, rng.uniform(0.5, 2, n)
    effects = rng.normal(size=(2, n // 8))[:, g]
    columns = {"x": np.where(rng.random(n) < 0.2, np.nan, x), "z": z, "g": g, "w": w}
    columns |= {"y": eta + effects[0] + 0.5 * z * effects[1] + rng.normal(size=n)}
    columns |= {"b": 1 * (eta > rng.logistic(size=n)), "t": rng.exponential(np.exp(-eta))}
    columns |= {"k": rng.poisson(w * np.exp(eta) * rng.gamma(2, 0.5, n))}
    return pd.DataFrame(columns | {"o": np.digitize(eta + rng.normal(size=n), [-0.5, 0.5])})


ANALYSES = [
    ("ols", "y", {"subset": "z > -1"}),
    ("wls", "y", {"weights": "w", "cov_type": "HC0"}),
    ("ols", "y", {"design": mipool.Survey(weights="w")}),
    ("logit", "b", {}),
    ("glm", "t", {"family": families.Gamma(families.links.Log())}),
    ("negativebinomial", "k", {"exposure": "w"}),
    ("mnlogit", "o", {}),
    ("ordinal", "o", {}),
    ("rlm", "y", {}),
    ("phreg", "t", {"status": "b"}),
    ("mixedlm", "y", {"groups": "g", "re_formula": "~z"}),
]


@pytest.mark.parametrize(("model", "outcome", "options"), ANALYSES)
def test_the_estimating_function_predicts_how_the_estimates_move(model, outcome, options):
    """To first order, the change in the estimates is linear in that in the total of ψ."""
    fit = getattr(mipool, model)
    res = fit(f"{outcome} ~ x + z", outcomes(), n_imputations=30, seed=1, **options)
    psi = res._run.filling.fitted.targeting.psi
    totals = np.vstack(
        [psi(block).sum(axis=2) for block in res._run.job.source.originals(res._run.fills)]
    )
    slope = res.estimates.original[:, [name.endswith("x") for name in res.estimates.names]][:, 0]
    residuals = np.linalg.lstsq(np.column_stack([np.ones(30), totals]), slope)[1]
    assert residuals[0] < 0.05 * 30 * slope.var()


def test_only_the_original_data_get_posterior_noise():
    """Noise between a resample's imputations swamped the jackknife's variance in small samples."""
    res = mipool.ols("y ~ x", curved(1, 60)[1], n_imputations=2, seed=1)
    targeting, table = res._run.filling.fitted.targeting, res._run.table
    block = Block.of(table, 4).restrict(np.arange(60) >= np.array([0, 0, 5, 5])[:, None])
    shifts = targeting._shift_in(block, ["y"], np.random.default_rng(0))
    assert (shifts[0] != shifts[1]).all() and (shifts[2] == shifts[3]).all()
