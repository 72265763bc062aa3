"""EventCounts against statsmodels, closed forms and a trial followed to the end."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import COUNTS, close, noted, warns

import mipool
from mipool.simulation import event_counts

FORMULA, TERM = "events ~ arm + age", "arm[T.active]"


def likelihood(data, formula=FORMULA):
    return smf.negativebinomial(formula, data, exposure=data.years).fit(disp=0, method="newton")


def pooled(data, imputer, formula=FORMULA, **options):
    return mipool.negativebinomial(
        formula, data, exposure="years", imputer=imputer, seed=1, **options
    )


def added(data, imputer, count):
    imps = mipool.impute(data, imputer=imputer, n_imputations=count, seed=1)
    return np.array([frame.events - data.events for frame in imps])


@pytest.mark.slow
def test_under_mar_it_agrees_with_the_likelihood():
    data = event_counts(seed=1)
    ours = pooled(data, replace(COUNTS, strategy="mar"), resample="boot", n_resamples=400)
    theirs = likelihood(data)
    close((ours.params - theirs.params)[:3] / theirs.bse[:3], 0, atol=0.15)
    close(ours.bse[:3], theirs.bse[:3], 0.15)
    assert not ours.notes


@pytest.mark.parametrize("strategy", ["mar", "j2r", "cr"])
@pytest.mark.parametrize("delta", [0, 0.7])
def test_the_events_added_have_the_mean_of_keene_et_al(strategy, delta):
    data = event_counts(3000, seed=2)
    fit, imputer = likelihood(data), replace(COUNTS, strategy=strategy, draw="ml")
    own, placebo = (fit.predict(each, exposure=1) for each in (data, data.assign(arm="placebo")))
    before, after = placebo if strategy == "cr" else own, own if strategy == "mar" else placebo
    shape = 1 / fit.params["alpha"]
    frailty = (shape + data.events) / (shape + before * data.years)
    expected = frailty * after * (1 - data.years) * np.exp(delta)
    found = added(data, mipool.Delta(imputer, {"events": delta}), 40).mean(axis=0)
    for rows in data.groupby(["arm", data.events > 1]).indices.values():
        close(found[rows].sum(), expected[rows].sum(), 0.04)
    assert not found[data.years == 1].any()


def test_jump_to_reference_recovers_the_trial_followed_to_the_end():
    followed = likelihood(event_counts(10_000, seed=3, followed=True))
    ours = pooled(event_counts(10_000, seed=3), COUNTS, n_imputations=3)
    assert ours.params[TERM] == pytest.approx(followed.params[TERM], abs=0.025)
    assert followed.params[TERM] > -0.45


def test_each_arm_has_its_own_reference_and_each_subject_a_plan():
    rng = np.random.default_rng(1)
    arm, plan = np.resize(["a", "b", "c"], 1800), rng.choice([1.0, 2.0], 1800)
    years = np.where(rng.random(1800) < 0.5, plan, 0.5)
    events = rng.poisson(years * pd.Series(arm).map({"a": 8, "b": 4, "c": 2}))
    data = pd.DataFrame({"arm": arm, "plan": plan, "years": years, "events": events})
    data["reason"] = np.where(years < plan, rng.choice(["harm", "moved"], 1800), None)
    imputer = mipool.EventCounts(
        "events ~ arm", "years", "plan", "arm", {"b": "a", "c": "b"}, where="reason == 'harm'"
    )
    data["added"], data["left"] = added(data, imputer, 10).mean(axis=0), plan - years
    sums = data.groupby(["reason", "arm"])[["added", "left"]].sum()
    close(sums.added / sums.left, [8, 8, 4, 8, 4, 2], 0.07)


def test_a_subject_who_was_never_seen_is_analysed():
    data = event_counts(100, seed=1)
    data.loc[:2, ["events", "years"]] = 0
    res = pooled(data, COUNTS, n_imputations=3)
    assert res.nobs == 100 and f"completed for {(data.years < 1).sum()} of 100" in str(res)
    stored = mipool.impute(data, imputer=COUNTS, n_imputations=3, seed=1)
    close(mipool.negativebinomial(FORMULA, stored, exposure="years").params, res.params)


def test_with_full_follow_up_nothing_changes():
    data = event_counts(100, seed=1, followed=True)
    close(pooled(data, COUNTS, n_imputations=2).params, likelihood(data).params, 1e-3)


def test_a_level_without_events_gets_few():
    data = event_counts(seed=1)
    data["site"] = np.where((data.events == 0) & (data.index < 100), "quiet", "other")
    imputer = replace(COUNTS, formula="events ~ arm + site")
    assert noted(mipool.impute(data, imputer=imputer, n_imputations=2), "weak prior")
    quiet = data.site == "quiet"
    rate = added(data, imputer, 100)[:, quiet].mean() / (1 - data.years[quiet]).mean()
    assert 0 < rate < 0.2 * data.events.sum() / data.years.sum()


def test_every_resample_of_a_small_trial_is_imputed():
    options = {"imputer": COUNTS, "resample": "boot", "n_resamples": 200, "seed": 1}
    with warns("strata of 'arm' are so small"):
        assert len(mipool.impute(event_counts(seed=1)[:14], **options)) == 400


def test_the_unit_of_time_does_not_matter():
    data = event_counts(100, seed=1)
    days = added(data.assign(years=data.years * 365), replace(COUNTS, planned=365), 3)
    np.testing.assert_array_equal(days, added(data, COUNTS, 3))
