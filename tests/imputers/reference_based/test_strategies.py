"""Washout, return to baseline, the causal model and timed deltas, against identities."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import jump, through_csv

import mipool

DATA = mipool.simulation.trial(120, seed=1, dropout=0.15)
DATA.loc[(DATA.week == 4) & (DATA.subject % 10 == 0), "change"] = np.nan  # some skip a visit
MISSING, ACTIVE = DATA.change.isna(), DATA.arm == "active"
LEFT = MISSING[::-1].groupby(DATA.subject).cumprod()[::-1].astype(bool)
SINCE = LEFT.groupby(DATA.subject).cumsum()
EVENTS = DATA[SINCE == 1][["subject", "week"]]
MODEL, LAST = "change ~ baseline*C(week) + arm*C(week)", "active - placebo | week=12"
LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
ONE = {"n_imputations": 2, "seed": 1}


def completed(imputer, data=DATA, column="change"):
    imps = mipool.impute(data, imputer=imputer, resample="boot", n_resamples=2, seed=1)
    long = imps.to_frame()
    return long.loc[(long[".imp"] == 1) & (long[".rep"] == 0), column].set_axis(data.index)


def means(strategy="mar", data=DATA, **settings):
    return completed(jump(strategy=strategy, draw="mean", **settings), data)


@pytest.mark.parametrize("by_group", [False, True])
def test_the_causal_model_spans_jump_and_copy_increments(by_group):
    j2r, cir = (means(name, by_group=by_group) for name in ("j2r", "cir"))
    for k0, k1 in ((0, 1), (1, 1), (0.6, 0.5)):
        found = means(mipool.Causal(k0, k1), by_group=by_group)
        assert_allclose(found, j2r + k0 * k1**SINCE * (cir - j2r), atol=1e-8)


def test_each_subject_may_have_a_strategy():
    choices = [mipool.Causal(0.5), "washout", mipool.Causal(0.2, 0.7), "MAR", "j2r"]
    events = EVENTS.assign(STRATEGY=[choices[s % 5] for s in EVENTS.subject])
    mixed = completed(jump(draw="mean", events=events))
    for i, strategy in enumerate(choices):
        assert_allclose(*(each[DATA.subject % 5 == i] for each in (mixed, means(strategy))))


def test_washout_is_the_reference_arms_prediction_from_baseline():
    mar, washed = means(), means("washout")
    # Least squares on conditional means under MAR is the imputation model's own fit.
    fit = smf.ols(MODEL, DATA.assign(change=mar)).fit()
    expected = mar.mask(LEFT & ACTIVE, fit.predict(DATA.assign(arm="placebo")))
    assert_allclose(washed, expected, atol=1e-6)


def test_washout_draws_have_the_reference_arms_whole_variance_and_ignore_later_values():
    data = mipool.simulation.trial(4000, seed=2, dropout=0)
    stopped = (data.arm == "active") & (data.subject % 4 == 0)
    full = data.assign(change=data.change + 50 * (stopped & (data.week == 12)))
    events = pd.DataFrame({"subject": data.subject[stopped].unique(), "week": 8})
    cut = stopped & (data.week == 8)
    imputer = jump(strategy="washout", events=events)
    drawn = mipool.impute(full.assign(change=full.change.mask(cut)), imputer=imputer, **ONE)[0]
    drawn = drawn.assign(before=drawn.change.shift())
    fit = smf.ols("change ~ I(baseline - 20) + before", drawn[cut]).fit()
    assert_allclose((fit.params - [-3, -0.3, 0]) / fit.bse, 0, atol=3.5)
    assert np.sqrt(fit.scale) == pytest.approx(5, rel=0.07)


def test_return_to_baseline_shifts_each_imputation_by_its_own_means():
    data = DATA.assign(score=DATA.change + DATA.baseline)
    for outcome, level in (("change", 0), ("score", data.baseline.mean())):
        mar, rtb = (
            mipool.impute(
                data,
                imputer=mipool.ReferenceBased(
                    MODEL.replace("change", outcome), **LAYOUT, strategy=s
                ),
                resample="boot",
                n_resamples=2,
                **ONE,
            )
            for s in ("mar", "rtb")
        )
        for before, after in zip(mar, rtb):
            level = level and before.baseline.mean()
            centre = before.groupby(["arm", "week"], observed=True)[outcome].transform("mean")
            shift = (level - centre).to_numpy() * LEFT[before.index]
            assert_allclose(after[outcome], before[outcome].to_numpy() + shift)


@pytest.mark.parametrize(
    ("amount", "timing", "expected"),
    [
        (2, {"after_event": True}, 2 * LEFT),
        (2, {"cumulative": True}, 2 * SINCE),
        ({4: 1, 12: 3}, {}, DATA.week.map({2: 0, 4: 1, 8: 0, 12: 3}) * MISSING),
        ([2, 4, 8, 12], {"after_event": True}, DATA.week * LEFT),
        ("week", {"cumulative": True}, (DATA.week * LEFT).groupby(DATA.subject).cumsum()),
    ],
)
def test_deltas_follow_visits_and_events(amount, timing, expected):
    imputer = mipool.Delta(jump(strategy="mar", draw="mean"), {"change": amount}, **timing)
    assert_allclose(completed(imputer) - means(), expected, atol=1e-9)


def test_a_stored_tipping_point_knows_the_events_and_the_margin():
    imputer = jump(strategy="mar", events=EVENTS.iloc[::2])
    res = mipool.ancova("change ~ arm", through_csv(mipool.impute(DATA, imputer=imputer, **ONE)))
    grid = mipool.tipping_point(res, LAST, {"active": [0, 30]}, margin=4, cumulative=True)
    (delta,) = grid.boundary.active[grid.boundary.limit == "upper"]
    shifted = mipool.Delta(imputer, {"change": delta}, "arm == 'active'", cumulative=True)
    direct = mipool.ancova("change ~ arm", DATA, imputer=shifted, **ONE)
    assert direct.conf_int().loc[LAST, 1] == pytest.approx(4, abs=1e-6)
    assert grid.table.pvalue[0] == pytest.approx(res.t_test((np.eye(12)[3], 4)).pvalue)


def test_discarding_equals_deleting_what_follows_the_events():
    events = pd.DataFrame({"subject": range(1, 31), "week": 8})
    deleted = DATA.assign(change=DATA.change.mask((DATA.subject <= 30) & (DATA.week >= 8)))
    for strategy in ("mar", "j2r"):
        imputer = jump(strategy=strategy, events=events, discard_after_event=True)
        same = mipool.ancova(
            "I(change / 2) ~ arm", deleted, imputer=jump(strategy=strategy, events=events), **ONE
        )
        stored = through_csv(mipool.impute(DATA, imputer=imputer, **ONE))
        for res in (
            mipool.ancova("I(change / 2) ~ arm", DATA, imputer=imputer, **ONE),
            mipool.ancova("I(change / 2) ~ arm", stored),
        ):
            pd.testing.assert_frame_equal(res.table().frame, same.table().frame)
