"""EventTimes against statsmodels, Kaplan and Meier, and a trial followed to the end."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.duration.survfunc import SurvfuncRight
from support import TIMES, close, noted

import mipool
from mipool.simulation import event_times

FORMULA = "time ~ arm + age"


def pooled(data, imputer, **options):
    return mipool.phreg(FORMULA, data, status="died", imputer=imputer, seed=1, **options)


def alive_at_cutoff(data, imputer, count):
    imps = mipool.impute(data, imputer=imputer, n_imputations=count, seed=1)
    return pd.concat([1 - frame.died for frame in imps], axis=1, ignore_index=True)


def kaplan_meier(data, at):
    curve = SurvfuncRight(data.time, data.died)
    return np.append(1, curve.surv_prob)[np.searchsorted(curve.surv_times, at, "right")]


def yearly(n):
    """Many ties, and hazards that are not proportional."""
    data = event_times(n, seed=2)
    time = np.where(data.arm == "active", 5 * (data.time / 5) ** 3, data.time)
    return data.assign(time=np.ceil(time).astype(int))


def test_under_mar_it_agrees_with_the_partial_likelihood():
    data = event_times(seed=1)
    ours = pooled(data, replace(TIMES, strategy="mar"), resample="boot", n_resamples=600)
    theirs = smf.phreg(FORMULA, data, status=data.died).fit()
    close((ours.params - theirs.params) / theirs.bse, 0, atol=0.15)
    close(ours.bse, theirs.bse, 0.12)
    assert not ours.notes


def test_rubins_rules_give_kaplan_and_meiers_estimate_and_greenwoods_variance():
    data = yearly(600)
    imputer = replace(TIMES, formula="time ~ 1", strata="arm", strategy="mar")
    alive = alive_at_cutoff(data, imputer, 400)
    for _, arm in data.groupby("arm"):
        curve, shares = SurvfuncRight(arm.time, arm.died), alive.loc[arm.index].mean()
        variance = (shares * (1 - shares)).mean() / len(arm) + shares.var()
        assert shares.mean() == pytest.approx(curve.surv_prob[-1], abs=0.003)
        close(np.sqrt(variance), curve.surv_prob_se[-1], 0.04)


@pytest.mark.parametrize("delta", [0, 0.7])
def test_after_censoring_the_curve_is_the_references_to_a_power(delta):
    data = yearly(3000)
    imputer = replace(TIMES, formula="time ~ arm", strata="arm", draw="ml")
    alive = alive_at_cutoff(data, mipool.Delta(imputer, {"time": delta}), 50)
    placebo, left = data[data.arm == "placebo"], data.query("arm == 'active' and died == 0")
    expected = (kaplan_meier(placebo, 5) / kaplan_meier(placebo, left.time)) ** np.exp(delta)
    early = (left.time < 5).to_numpy()
    assert alive.loc[left.index[early]].mean(axis=None) == pytest.approx(
        expected[early].mean(), abs=0.01
    )


def test_jump_to_reference_recovers_the_trial_followed_to_the_end():
    sizes = {"resample": "boot", "n_resamples": 3, "n_imputations": 4, "pool": "normal"}
    followed, ours = (
        pooled(event_times(20_000, seed=3, followed=each), TIMES, **sizes).params.iloc[0]
        for each in (True, False)
    )
    assert ours == pytest.approx(followed, abs=0.025) and followed > -0.45


def test_imputed_times_lie_between_censoring_and_each_subjects_cutoff():
    data = event_times(200, seed=1).assign(site=np.arange(200) // 50)
    data = data.assign(end=np.maximum(data.time, 3 + data.site / 2), died=data.died == 1)
    imputer, short = replace(TIMES, cutoff="end", strata="site"), ~data.died
    for frame in mipool.impute(data, imputer=imputer, n_imputations=10, seed=1):
        pd.testing.assert_frame_equal(frame[~short], data[~short])
        new = frame[short & frame.died]
        assert len(new) and (new.time > data.time[new.index]).all() and (new.time <= new.end).all()
        assert set(zip(new.site, new.time)) <= set(zip(data.site[~short], data.time[~short]))
        assert (frame.time == frame.end)[~frame.died].all()


def test_it_takes_the_analysis_strata():
    data = event_times(200, seed=1).assign(site=np.arange(200) // 50)
    taken, given = (
        pooled(data, each, strata="site", n_imputations=2)
        for each in (TIMES, replace(TIMES, strata="site"))
    )
    assert taken.imputer.strata == ("site",) and taken.params.equals(given.params)


def test_only_the_chosen_subjects_jump():
    data = event_times(200, seed=1)
    some, everybody, nobody = (
        alive_at_cutoff(data, replace(TIMES, **change), 20)
        for change in ({"where": "age > 60"}, {"strategy": "cr"}, {"strategy": "mar"})
    )
    assert some.equals(everybody.where(data.age > 60, nobody, axis=0))
    assert not some.equals(everybody) and not some.equals(nobody)


def test_a_level_without_events_is_steadied():
    data = event_times(200, seed=1)
    data["site"] = (data.died == 0) & (data.index < 20)
    imputer = replace(TIMES, formula="time ~ arm + site")
    res = mipool.phreg("time ~ arm", data, status="died", imputer=imputer, resample="boot", seed=1)
    assert noted(res, "weak prior") and np.isfinite(res.estimates.params).all()


def test_censoring_at_random_needs_no_arm():
    data = event_times(seed=1)
    alone = mipool.EventTimes(FORMULA, status="died", cutoff=5, strategy="mar")
    found, expected = (pooled(data, each) for each in (alone, replace(TIMES, strategy="mar")))
    close(found.summary_frame(), expected.summary_frame())
    with pytest.raises(mipool.OptionError, match="needs group="):
        replace(alone, strategy="j2r")


def test_a_missing_baseline_is_the_mean():
    data = event_times(seed=1)
    age = data.age.mask(data.index < 5)
    found, expected = (pooled(data.assign(age=x), TIMES) for x in (age, age.fillna(age.mean())))
    close(found.summary_frame(), expected.summary_frame(), 1e-6)
    assert noted(found, "'age' is missing for 5 subjects")
