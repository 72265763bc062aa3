"""The generators follow their papers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from mipool import simulation as sim

LARGE = 40_000
GENERATORS = [sim.insulin, sim.trial, sim.prepost, sim.schomaker, sim.buker, sim.vink]
GENERATORS += [sim.event_counts, sim.event_times, sim.responses]


def assert_recovers(fit, truth):
    error = fit.params - pd.Series(truth)[fit.params.index]
    assert (error.abs() < 4 * fit.bse).all(), error / fit.bse


@pytest.mark.parametrize("generator", GENERATORS)
def test_generators_follow_their_seed(generator):
    data = generator(n=40, seed=1)
    pd.testing.assert_frame_equal(data, generator(n=40, seed=np.random.default_rng(1)))
    assert not data.equals(generator(n=40, seed=2))
    assert not generator(n=40).equals(generator(n=40))


@pytest.mark.parametrize(
    ("generator", "formula"),
    [
        (partial(sim.insulin, "interaction"), "loginsindex ~ age + weight*sex"),
        (partial(sim.insulin, "heteroscedastic"), "loginsindex ~ age + weight + sex"),
        (partial(sim.insulin, "subgroup"), "loginsindex ~ age + weight + sex"),
        (partial(sim.insulin, "moderate-nonnormal"), "loginsindex ~ age + weight"),
        (partial(sim.insulin, "severe-nonnormal"), "loginsindex ~ age + weight"),
        (sim.prepost, "y ~ baseline + treatment"),
        (sim.buker, "Y ~ V1 + V2 + V3"),
    ],
)
def test_complete_cases_recover_the_truth_where_they_are_valid(generator, formula):
    data = generator(n=LARGE, seed=1)
    assert_recovers(smf.ols(formula, data).fit(cov_type="HC1"), data.attrs["truth"])


@pytest.mark.parametrize(
    ("scenario", "ratio", "skew"),
    [("interaction", 1, 0), ("heteroscedastic", 2, 0), ("moderate-nonnormal", 1, 0.778)],
)
def test_insulin_errors_have_the_stated_shape(scenario, ratio, skew):
    data = sim.insulin(scenario, LARGE, seed=1, missing=0)
    residual = smf.ols("loginsindex ~ age + weight + sex", data).fit().resid
    assert residual.groupby(data["sex"]).std().tolist() == pytest.approx(
        [0.7887, 0.7887 * ratio], rel=0.03
    )
    assert residual.skew() == pytest.approx(skew, abs=0.1)


@pytest.mark.parametrize(
    ("setting", "stated"), [(1, {"x1": 0.16}), (2, {"x1": 0.06, "x3": 0.14}), (3, {"x1": 0.08})]
)
def test_schomaker_loses_the_shares_that_the_paper_states(setting, stated):
    lost = sim.schomaker(setting, LARGE, seed=1).isna().mean()
    assert lost[lost > 0].to_dict() == pytest.approx(stated, abs=0.01)


def test_schomaker_copula_has_claytons_kendall_tau():
    data = sim.schomaker(2, 10_000, seed=1).dropna(subset="x3")
    assert stats.kendalltau(data["x2"], data["x3"]).statistic == pytest.approx(1 / 3, abs=0.03)


def test_only_men_lose_their_weight_in_the_subgroup_scenario():
    data = sim.insulin("subgroup", LARGE, seed=1)
    assert data["weight"].isna().groupby(data["sex"]).mean().tolist() == pytest.approx(
        [0.6, 0], abs=0.015
    )


def test_trial_truth_is_the_effect_without_dropout():
    data = sim.trial(LARGE, seed=1, dropout=0)
    for week, rows in data.groupby("week"):
        fit = smf.ols("change ~ arm + baseline", rows).fit()
        truth = data.attrs["truth"][f"active - placebo | week={week}"]
        assert abs(fit.params["arm[T.active]"] - truth) < 4 * fit.bse["arm[T.active]"]


def test_trial_dropout_is_final_and_follows_poor_outcomes():
    wide = sim.trial(5000, seed=1).pivot(index="subject", columns="week", values="change")
    assert (np.diff(wide.isna().to_numpy(dtype=int)) >= 0).all()
    assert wide[2].notna().all()
    stayed, left = wide[2].groupby(wide[4].isna()).mean()
    assert left > stayed + 1


def test_vink_truth_is_the_mean_before_deletion():
    truth = sim.vink(seed=1, missing=0.9).attrs["truth"]
    assert truth == pytest.approx(sim.vink(seed=1, missing=0).mean().to_dict())
