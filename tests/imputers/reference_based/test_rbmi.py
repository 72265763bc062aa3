"""Reference-based imputation against rbmi 1.5.2, and against Bartlett and Hughes (2020)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXTERNAL, REFERENCE

import mipool

SETTINGS = ["strategy", "covariance", "by_group", "reml", "delta"]
EXPECTED = pd.read_csv(REFERENCE / "trial_expected.csv")
LAST = "active - placebo | week=12"


def trial(strategy="j2r", **settings):
    data = pd.read_csv(REFERENCE / "trial.csv")
    events = data.loc[data.week == data.ice_week, ["subject", "week"]]
    events["strategy"] = np.where((events.week == 2) & (strategy == "lmcf"), "j2r", strategy)
    formula = "change ~ baseline*C(week) + arm*C(week)"
    return data, mipool.ReferenceBased(
        formula, "subject", "week", "arm", "placebo", events=events, **settings
    )


def assert_matches(res, expected, visit):
    terms = [f"{term} | {visit}={at}" for term, at in zip(expected.term, expected.visit)]
    assert sorted(terms) == sorted(res.params.index)
    assert_allclose(res.params[terms], expected.estimate, rtol=0, atol=0.002)
    assert_allclose(res.bse[terms], expected.se, rtol=0, atol=0.002)


@pytest.mark.parametrize(
    "case", list(EXPECTED.groupby(SETTINGS)), ids=lambda case: "-".join(map(str, case[0]))
)
def test_the_synthetic_trial_matches_rbmi(case):
    (strategy, covariance, by_group, reml, delta), expected = case
    data, imputer = trial(
        strategy, covariance=covariance, by_group=by_group, reml=reml, draw="mean"
    )
    if delta:
        imputer = mipool.Delta(imputer, {"change": delta}, where="arm != 'placebo'")
    res = mipool.ancova("change ~ arm + baseline", data, imputer=imputer, resample="jackknife")
    assert_matches(res, expected, "week")


@pytest.mark.skipif(not (EXTERNAL / "antidepressant.csv").exists(), reason="the data are absent")
@pytest.mark.parametrize("strategy", ["mar", "j2r", "cr", "cir", "lmcf"])
def test_the_antidepressant_trial_matches_rbmi(strategy):
    data = pd.read_csv(EXTERNAL / "antidepressant.csv")
    expected = pd.read_csv(EXTERNAL / "antidepressant_expected.csv")
    formula = "CHANGE ~ BASVAL*C(VISIT) + THERAPY*C(VISIT)"
    imputer = mipool.ReferenceBased(
        formula, "PATIENT", "VISIT", "THERAPY", "PLACEBO", strategy, draw="mean"
    )
    res = mipool.ancova("CHANGE ~ THERAPY + BASVAL", data, imputer=imputer, resample="jackknife")
    assert_matches(res, expected[expected.strategy == strategy], "VISIT")


def rbmi_row(strategy, by_group=False):
    rows = EXPECTED.set_index([*SETTINGS, "term", "visit"]).sort_index()
    return rows.loc[strategy, "us", by_group, True, 0, "active - placebo", 12]


@pytest.mark.parametrize("draw", ["posterior", "bootstrap"])
@pytest.mark.parametrize(("strategy", "by_group"), [("mar", False), ("j2r", True), ("cir", False)])
def test_random_draws_centre_on_the_conditional_mean(strategy, by_group, draw):
    data, imputer = trial(strategy, by_group=by_group, draw=draw)
    res = mipool.ancova("change ~ arm + baseline", data, imputer=imputer, n_imputations=250, seed=1)
    expected = rbmi_row(strategy, by_group)
    assert abs(res.params[LAST] - expected.estimate) < 3.5 * res.mcse.estimate[LAST]
    # Rubin's variance is anchored to that under MAR, whatever the strategy.
    assert res.bse[LAST] == pytest.approx(rbmi_row("mar").se, rel=0.06)
    assert dict(res.summary().facts)["Variance"].startswith("information-anchored")


@pytest.mark.parametrize("draw", [None, "mean"])
def test_the_bootstrap_agrees_with_the_jackknife(draw):
    data, imputer = trial(draw=draw)
    res = mipool.ancova("change ~ arm + baseline", data, imputer=imputer, resample="boot", seed=1)
    expected = rbmi_row("j2r")
    # With 500 resamples, the Monte Carlo errors are about 0.04 and 3.5%.
    assert res.params[LAST] == pytest.approx(expected.estimate, abs=0.13)
    assert res.bse[LAST] == pytest.approx(expected.se, rel=0.11)
    assert dict(res.summary().facts)["Variance"].startswith("frequentist")


def test_bartletts_table_4():
    imputer = mipool.ReferenceBased(
        "value ~ C(time)*treatment", "id", "time", "treatment", 0, by_group=True
    )
    widths = []
    for seed in range(12):
        wide = mipool.simulation.prepost(500, seed).rename_axis("id").reset_index()
        data = pd.concat(
            [wide.assign(time=0, value=wide.baseline), wide.assign(time=1, value=wide.y)]
        )
        shared = {"imputer": imputer, "subset": "time == 1", "seed": seed}
        rubin = mipool.ols("value ~ baseline + treatment", data, n_imputations=10, **shared)
        boot = mipool.ols(
            "value ~ baseline + treatment", data, resample="boot", n_resamples=200, **shared
        )
        widths.append([np.ptp(res.conf_int().loc["treatment"]) for res in (rubin, boot)])
    # One trial's widths vary by about 11%, so their mean over 12 has an error of 3%.
    assert_allclose(np.mean(widths, axis=0), [0.251, 0.153], rtol=0.08)
