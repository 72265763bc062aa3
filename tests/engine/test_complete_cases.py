import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, jump, punched, same, small

import mipool

FORMULA = "y ~ x + z"


def test_it_is_the_fit_of_statsmodels_whatever_the_auxiliary_columns_lack(data):
    data = punched(data.assign(extra=data.z + np.sin(data.y)), "extra", seed=5)
    res = mipool.ols(FORMULA, data, imputer="normal", auxiliary=["extra"], cov_type="HC1", seed=1)
    expected = smf.ols(FORMULA, data).fit(cov_type="HC1")
    for each in (res, pickle.loads(pickle.dumps(res))):
        found = pickle.loads(pickle.dumps(each.complete_cases()))
        close(found.conf_int(), expected.conf_int())
        assert found.nobs == expected.nobs and not found.notes
        close(found.predict(data.dropna()), expected.predict(data.dropna()))


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("resample", ["boot", "mi-boot", "jackknife", "full-mechanism"])
def test_it_is_resampled_as_the_result_was(data, resample, stored):
    options = {"imputer": "normal", "resample": resample, "seed": 1}
    options |= {"n_resamples": 200, "n_imputations": 2}
    if stored:
        data, options = mipool.impute(data[["y", "x", "z"]], **options), {}
    found = mipool.ols(FORMULA, data, **options).complete_cases()
    expected = smf.ols(FORMULA, data._frame if stored else data).fit(cov_type="HC1")
    assert (found.n_resamples, found.n_imputations) == (200, 1)
    close(found.params, expected.params)
    close(found.bse, expected.bse, rtol=0.2)  # four Monte Carlo errors


def test_robins_wang_becomes_the_sandwich(data):
    found = mipool.ols(FORMULA, data, imputer="normal", pool="robinswang").complete_cases()
    close(found.bse, smf.ols(FORMULA, data).fit(cov_type="HC0").bse, rtol=0.01)


def test_a_subset_needs_its_own_columns_too(data):
    res = mipool.ols("y ~ z", data, imputer="normal", subset="x > 0", **small("boot"))
    close(res.complete_cases().params, smf.ols("y ~ z", data[data.x > 0]).fit().params)


def test_a_statistic_gets_only_complete_rows(data):
    res = mipool.estimate(lambda f: (f.y.mean(), 1.0), data, columns=["y", "x"], n_imputations=2)
    close(res.complete_cases().params, [data.dropna(subset="x").y.mean()])


def test_a_trial_gives_the_observed_cases_at_each_visit(trial):
    res = mipool.ancova("change ~ arm + baseline", trial, imputer=jump(), n_imputations=2, seed=1)
    last = trial[trial.week == trial.week.max()]
    expected = smf.ols("change ~ arm + baseline", last).fit().params.iloc[1]
    close(res.complete_cases().params[f"active - placebo | week={trial.week.max()}"], -expected)


def test_under_a_design_they_are_a_domain(data):
    design = mipool.Survey(weights="w", psu="site")
    found = mipool.ols(FORMULA, data, imputer="normal", design=design, seed=1).complete_cases()
    same(found, mipool.ols(FORMULA, data.fillna({"x": 0}), design=design, subset=data.x.notna()))
    close(found.params, smf.wls(FORMULA, data, weights=data.w).fit().params)


def test_follow_up_that_was_extended_counts_as_observed(complete):
    imputer = mipool.EventTimes("time ~ sex", status="status", cutoff=30, group="sex", reference=0)
    res = mipool.phreg("time ~ sex", complete, status="status", imputer=imputer, **small(None))
    expected = smf.phreg("time ~ sex", complete, status=complete.status.to_numpy()).fit()
    close(res.complete_cases().params, expected.params, 1e-6)
