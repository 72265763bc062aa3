"""Counts of "auto"."""

import pickle

import numpy as np
import pytest
from support import close, punched

import mipool
from mipool.models import precise

AUTOMATIC = [{"n_imputations": "auto"}, {"resample": "boot", "n_resamples": "auto"}]


@pytest.fixture
def data(complete):
    return punched(complete[["y", "x", "event"]], "x", share=0.7)


def fit(data, seed=1, **options):
    return mipool.ols("y ~ x", data, imputer="normal", seed=seed, **options)


@pytest.mark.parametrize("options", AUTOMATIC)
def test_standard_errors_vary_by_about_two_percent_between_seeds(options, data):
    results = [fit(data, seed, **options) for seed in range(8 if "resample" in options else 5)]
    assert all((each.mcse.se / each.bse < 0.02).all() for each in results)
    errors = np.array([each.bse for each in results])
    assert (errors.std(axis=0) / errors.mean(axis=0) < 0.035).all()


@pytest.mark.parametrize("options", AUTOMATIC)
def test_it_keeps_the_first_draws_and_its_seed_decides(options, data):
    res, start = fit(data, **options), fit(data, resample=options.get("resample"))
    b, m, _ = start.estimates.params.shape
    assert res.estimates.params.size > start.estimates.params.size
    close(res.estimates.params[:b, :m], start.estimates.params)
    close(fit(data, n_jobs=2, **options).estimates.params, res.estimates.params)


def test_a_pickle_finds_the_same_resamples_again(data):
    res = mipool.logit("event ~ x", data, imputer="normal", seed=1, **AUTOMATIC[1])
    close(pickle.loads(pickle.dumps(res)).get_margeff().bse, res.get_margeff().bse)


def test_it_says_when_it_stops_at_its_cap(data, monkeypatch):
    monkeypatch.setitem(precise.CAPS, "n_imputations", 60)
    with pytest.warns(mipool.MipoolWarning, match="cap of 60"):
        assert fit(data, n_imputations="auto").n_imputations == 60


def test_it_is_refused_where_it_would_mean_nothing(data, complete):
    assert fit(complete, n_imputations="auto").n_imputations == 1
    with pytest.raises(ValueError, match="Use n_resamples='auto'"):
        fit(data, resample="boot", n_imputations="auto")
    with pytest.raises(ValueError, match="Add resample='boot'"):
        fit(data, n_resamples="auto")
    with pytest.raises(ValueError, match="Give a number"):
        mipool.impute(data, n_imputations="auto")
