"""A user's combiner, column model and imputer, written against the release, still work."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, noted, punched, sample

import mipool
from release.extensions import Basic, HotDeck, Residual

DATA = punched(sample(300)[["y", "x", "z", "site"]], "y")
RESAMPLING = [{"n_imputations": 100}, {"resample": "boot", "n_resamples": 200}]


def near_complete_cases(result, formula):
    """With only the outcome missing at random, proper imputation adds and loses nothing."""
    expected = smf.ols(formula, DATA).fit()
    close((result.params - expected.params) / expected.bse, 0 * expected.params, atol=0.25)
    close(result.bse, expected.bse, 0.25)


def test_a_combiner():
    mipool.register_combiner("released basic", Basic())
    options = {"n_resamples": 200, "n_imputations": 10, "seed": 1}
    basic = mipool.ols("y ~ x", DATA, pool="released basic", **options)
    percentiles = basic.repool("percentile").conf_int().to_numpy()
    close(basic.conf_int(), 2 * basic.params.to_numpy()[:, None] - percentiles[:, ::-1])
    close(basic.t_test("10 * x").conf_int()[0], 10 * basic.conf_int().loc["x"])
    close(mipool.ols("y ~ x", DATA, pool=Basic(), **options).conf_int(), basic.conf_int())
    assert "basic bootstrap intervals" in str(basic)


@pytest.mark.parametrize("options", RESAMPLING, ids=["rubin", "boot"])
def test_a_column_model(options):
    result = mipool.ols("y ~ x + z", DATA, imputer=Residual("y ~ x + z"), seed=1, **options)
    near_complete_cases(result, "y ~ x + z")


def test_a_column_model_as_a_step_of_a_chain():
    data, imputer = punched(DATA, "x", seed=2), mipool.Chained(Residual("y ~ x + z"))
    imps = mipool.impute(data, imputer=imputer, n_imputations=2, seed=1)
    assert Residual("y ~ x + z", draw="bootstrap") in imps.imputer.models
    assert imps[0].notna().all(axis=None) and not imps[0].equals(imps[1])


@pytest.mark.parametrize("options", RESAMPLING, ids=["rubin", "boot"])
def test_an_imputer(options):
    result = mipool.ols("y ~ 1", DATA, imputer=HotDeck(), seed=1, **options)
    near_complete_cases(result, "y ~ 1")
    assert result.imputer == HotDeck(("y",)) and "hot deck" in str(result)
    assert noted(result, "ignores the other columns")


def test_an_imputers_stored_imputations():
    table = mipool.impute(DATA, imputer=HotDeck(("y",)), n_imputations=2, seed=1).to_frame()
    assert np.isin(mipool.Imputations.from_frame(table)[1].y, DATA.y.dropna()).all()
