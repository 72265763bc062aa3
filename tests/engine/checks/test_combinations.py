"""Options and methods that do not go together are refused."""

import numpy as np  # noqa: F401 (used in a formula)
import pytest
from internals import forbid_work
from support import RESAMPLES, close, punched, small

import mipool


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_imputation": 5}, "Did you mean 'n_imputations'"),
        ({"m": 5}, "Did you mean 'n_imputations'"),
        ({"resample": "bot"}, "Did you mean 'boot'"),
        ({"pool": "von-hippel"}, "Did you mean 'vonhippel'"),
        ({"engine": "statsmodel"}, "Did you mean 'statsmodels'"),
        ({"formula_engine": "patsi"}, "Did you mean 'patsy'"),
        ({"n_imputations": 1}, "At least 2"),
        ({"n_imputations": 2.5}, "whole number"),
        ({"n_resamples": 100}, "needs a resampling method"),
        ({"resample": "boot", "n_resamples": 1e12}, "the limit is 10,000,000"),
        ({"resample": mipool.Jackknife(200)}, "at most 199"),
        ({"resample": "boot", "cluster": "site", "strata": "sex"}, "more than one stratum"),
        ({"resample": "boot", "strata": "y"}, "nothing to resample"),
        ({"resample": "full-mechanism", "cluster": "site"}, "unequal size"),
        ({"resample": mipool.FullMechanism("z ~ y")}, "does not fill"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"subset": "g == 'q'"}, "No observed row"),
        ({"subset": "z"}, "True or False"),
        ({"subset": "x.notna()"}, "after imputation"),
        ({"subset": [True, False]}, "each of the 200 rows"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message, data, monkeypatch):
    forbid_work(monkeypatch)
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols("y ~ x", data, **options)


def test_conditional_means_are_refused_for_a_nonlinear_analysis(complete):
    with pytest.raises(ValueError, match="linear in it"):
        mipool.quantreg(
            "y ~ x", punched(complete, "y"), imputer=mipool.Normal("y ~ x", "mean"), resample="boot"
        )


def test_conditional_means_suit_any_linear_outcome(complete):
    options = {
        "data": punched(complete, "y"),
        "imputer": mipool.Normal("y ~ x + z", "mean"),
        "resample": "jackknife",
    }
    plain, change = (mipool.ols(f"{y} ~ x + z", **options) for y in ("y", "I(y - z)"))
    close(change.params, plain.params - [0, 0, 1])
    for outcome in ("np.abs(y)", "I(y > 0)", "I((y > 0) * 1)"):
        with pytest.raises(ValueError, match="linear in it"):
            mipool.ols(f"{outcome} ~ x", **options)


def test_robins_wang_is_refused_for_iterated_chains(data):
    with pytest.raises(ValueError, match="monotone"):
        mipool.ols("y ~ x + z", punched(data, "z", seed=2), imputer="normal", pool="robinswang")


@pytest.mark.parametrize("resample", RESAMPLES)
def test_an_absurd_number_of_data_sets_is_refused(resample, data):
    sizes = {"n_resamples" if resample else "n_imputations": 1e12}
    with pytest.raises(mipool.MipoolError, match="the limit is 10,000,000"):
        mipool.ols("y ~ x", data, **small(resample, **sizes))
