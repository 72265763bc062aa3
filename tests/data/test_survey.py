"""Spellings of one design agree, and the imputer is told of it."""

from dataclasses import replace

import numpy as np
import pytest
from support import close, punched, same, sample

import mipool

SURVEY = mipool.Survey("w", "stratum", "psu")


@pytest.fixture
def data():
    place = np.arange(240) // 10
    return sample(240)[["y", "x", "z", "w"]].assign(stratum=place // 4, psu=place % 4, unit=place)


def fit(data, design=SURVEY, **options):
    return mipool.ols("y ~ x", data, design=design, **options)


def test_labels_and_the_order_of_rows_do_not_matter(data):
    same(fit(data), fit(data, replace(SURVEY, psu="unit")))
    renamed = data.assign(stratum="s" + (9 - data.stratum).astype(str)).sample(
        frac=1, random_state=1
    )
    same(fit(data), fit(renamed))


def test_an_fpc_is_a_count_or_a_fraction_and_implies_weights(data):
    data = data.assign(count=5.0 + data.stratum, share=4 / (5 + data.stratum))
    expected = fit(data.assign(w=1 / data.share), replace(SURVEY, fpc="count"))
    same(fit(data, replace(SURVEY, weights=None, fpc="share")), expected)


def test_rows_of_no_weight_are_outside_a_domain(data):
    inside = data.unit % 5 > 0
    found = fit(
        data.assign(w=data.w * inside, x=data.x.where(inside)), n_imputations=2, imputer="pmm"
    )
    expected = fit(data, subset=inside)
    close(found.cov_params(), expected.cov_params())
    assert found.nobs == inside.sum() and "0 in 50 rows" in str(found)


def test_the_imputers_predictors_are_not_described(data):
    shown = str(mipool.describe(data, design=SURVEY))
    assert "x, mean" in shown and "stratum" not in shown and "log_weight" not in shown


def test_a_certain_unit_adds_no_variance(data):
    certain = data.stratum == 0
    data = data.assign(psu=data.psu.mask(certain, 0), share=np.where(certain, 1, 0.1))
    design = replace(SURVEY, fpc="share")
    whole, rest = (
        mipool.estimate(lambda d: d.w @ d.y, d, design=design) for d in (data, data[~certain])
    )
    close(whole.bse, rest.bse, 1e-6)


def test_default_models_predict_from_the_weights_and_strata_but_not_from_labels(data):
    data = punched(data.drop(columns="unit"), "x")
    options = {"design": SURVEY, "imputer": "normal", "n_imputations": 2}
    for made in (mipool.ols("y ~ x + z", data, **options), mipool.impute(data, **options)):
        (model,) = made.imputer.models
        assert set(model.formula[4:].split(" + ")) == {"y", "z", "C(stratum)", "log_weight"}


@pytest.mark.parametrize("imputer", [None, "pmm"])
def test_informative_weights_and_strata_reach_the_imputer(imputer):
    """Whether y is missing depends on the design alone, and so does y."""
    rng, n = np.random.default_rng(1), 2000
    size, stratum = rng.normal(size=n), np.arange(n) % 2
    data = sample(n).assign(
        w=np.exp(size / 2), stratum=stratum, y=size + 2 * stratum + rng.normal(size=n)
    )
    design = mipool.Survey("w", "stratum")
    truth = mipool.ols("y ~ 1", data, design=design).params
    data["y"] = data.y.mask(rng.random(n) < 0.1 + 0.3 * (size > 0) + 0.3 * stratum)
    found = mipool.ols("y ~ 1", data, design=design, imputer=imputer, n_imputations=10, seed=1)
    close(found.params, truth, 0, 0.1)  # ignoring either costs more than 0.2


def test_large_units_in_strata_with_a_rare_outcome_settle_quickly():
    """As in NHANES. The first step takes the units' variance to 0, and it must recover."""
    rng, place = np.random.default_rng(1), np.arange(4000) // 200
    data = sample(4000)[["x", "w"]].assign(stratum=place // 2, psu=place % 2)
    data["y"] = 1.0 * (data.x + rng.logistic(size=4000) > 2.7)
    found = mipool.logit(
        "y ~ x", punched(data, "y", share=0.1), design=SURVEY, n_imputations=2, seed=1
    )
    assert found.imputer.iterations < 15 and not found.notes
