"""Delta shifts imputed cells, and nothing else."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import COUNTS, jump

import mipool

DATA = mipool.simulation.prepost(80, seed=1)
GAPS = DATA.y.isna()


def first(imputer, data=DATA):
    return next(iter(mipool.impute(data, imputer=imputer, n_imputations=2, seed=1)))


def noisy_mean(frame, rng):
    return frame.fillna({"y": frame.y.mean() + rng.normal()})


@pytest.mark.parametrize("inner", ["pmm", mipool.Normal("y ~ baseline"), noisy_mean])
def test_only_the_chosen_imputed_cells_move(inner):
    moved = first(mipool.Delta(inner, {"y": 2.0}, where="treatment == 1"))
    assert_allclose(moved.y - first(inner).y, 2.0 * (GAPS & (DATA.treatment == 1)), atol=1e-12)


def test_amounts_may_be_a_column_and_shifts_may_be_nested():
    twice = mipool.Delta(mipool.Delta("normal", {"y": "baseline"}), {"y": -1}, where="y > 4")
    once = first("normal").y + GAPS * DATA.baseline
    assert_allclose(first(twice).y, once - (GAPS & (once > 4)))


def test_derived_columns_follow():
    inner = mipool.Chained(mipool.Normal("y ~ baseline"), derived={"gain": "y - baseline"})
    moved = first(mipool.Delta(inner, {"y": 2.0}))
    assert_allclose(moved.gain, first(inner).gain + 2 * GAPS)
    with pytest.raises(mipool.MipoolError, match="derived"):
        first(mipool.Delta(inner, {"gain": 2.0}))


def test_a_mean_moves_by_delta_times_the_missing_share():
    options = {"resample": "boot", "pool": "normal", "n_resamples": 20, "seed": 1}
    plain = mipool.ols("y ~ 1", DATA, imputer="normal", **options)
    moved = mipool.ols("y ~ 1", DATA, imputer=mipool.Delta("normal", {"y": 3}), **options)
    assert_allclose(moved.params - plain.params, 3 * GAPS.mean())


def test_a_shift_that_reaches_nothing_is_warned_of():
    with pytest.warns(mipool.MipoolWarning, match="picks no row"):
        first(mipool.Delta("normal", {"y": 1}, where="treatment == 2"))
    with pytest.warns(mipool.MipoolWarning, match="no missing values"):
        first(mipool.Delta("normal", {"baseline": 1}))


@pytest.mark.parametrize(
    ("delta", "options", "message"),
    [
        (2.0, {}, "must be a dict"),
        ({"y": [1, 2]}, {}, "tipping_point"),
        ({"y": np.nan}, {}, "finite"),
        ({"yy": 1}, {}, "Did you mean 'y'"),
        ({"treatment": 1}, {}, "categorical"),
        ({"other": 1}, {}, "not imputed"),
        ({"y": "other"}, {}, "missing on rows"),
        ({"y": 1}, {"resample": "full-mechanism"}, "Delta"),
        ({"y": 1}, {"pool": "robinswang"}, "Delta"),
    ],
)
def test_refusals(delta, options, message):
    with pytest.raises(mipool.MipoolError, match=message):
        imputer = mipool.Delta("normal", delta)
        mipool.ols("y ~ treatment", DATA.assign(other=DATA.y), imputer=imputer, **options)


@pytest.mark.parametrize("endpoint", ["score", "counts"])
def test_the_variances_are_said_to_agree_only_without_a_delta(endpoint):
    model, column, data, imputer = {
        "score": (mipool.ancova, "change", mipool.simulation.trial(60, seed=1), jump()),
        "counts": (mipool.poisson, "events", mipool.simulation.event_counts(seed=1), COUNTS),
    }[endpoint]
    mar = replace(imputer, strategy="mar")
    plain, shifted = (
        model(f"{column} ~ arm", data, imputer=each, n_imputations=2, seed=1)
        for each in (mar, mipool.Delta(mar, {column: 1}))
    )
    remark = dict(plain.summary().facts)["Variance"]
    assert "agree" in remark and remark in plain.methods()
    assert remark not in str(shifted) + shifted.methods()


@pytest.mark.parametrize("inner", ["pmm", "censored"])
def test_a_spline_of_values_beyond_the_range_gets_advice_that_works(inner, engine):
    data = DATA.assign(y=DATA.y.mask(DATA.y < 1.5), z=DATA.baseline)
    imputer = (
        mipool.Censored("y ~ z", upper=1.5)
        if inner == "censored"
        else mipool.Delta(inner, {"y": -3})
    )

    def fit(term):
        return mipool.ols(f"z ~ {term}", data, imputer=imputer, n_imputations=3, seed=1)

    with pytest.raises(mipool.DataError, match="beyond the observed range") as caught:
        fit("bs(y, df=4)")
    bounds = re.search("such as (.*?);", str(caught.value))[1]
    assert "PMM" not in str(caught.value)
    assert fit(f"bs(y, df=4, {bounds})").nobs == fit("cr(y, df=3, constraints='center')").nobs == 80
    with pytest.raises(mipool.DataError, match="write a term that is defined there"):
        fit("np.log(y - 1.49)")
