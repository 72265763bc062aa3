"""The default imputer follows the analysis, and every imputer sees the absent visits."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXTERNAL, jump, outcome_and_messages, same, warns

import mipool

LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
ROWS = mipool.simulation.trial(80, seed=1, dropout=0.15)
SEEN, FEW = ROWS.change.notna(), {"n_imputations": 3, "seed": 1}
LAST, RESPONSE = "active - placebo | week=12", "I(change <= -0.2*baseline) ~ arm"


def subgroups(n):
    """An effect of 2 in women and none in men. Half leave, completely at random."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"subject": np.arange(n).repeat(2), "week": np.tile([4, 12], n)})
    data["arm"] = np.where(data.subject % 2, "active", "placebo")
    data["age"] = rng.uniform(20, 80, n).repeat(2)
    data["sex"] = np.where(data.age > data.age.median(), "F", "M")
    effect = 2 * ((data.arm == "active") & (data.sex == "F") & (data.week == 12))
    data["y"] = effect + rng.normal(size=n).repeat(2) / 2 + rng.normal(size=2 * n)
    return data.assign(y=data.y.mask((data.week == 12) & (rng.random(2 * n) < 0.5)))


BY_SEX = subgroups(3000)


@pytest.mark.parametrize(
    ("subset", "truth"),
    [
        ("sex == 'M'", 0),
        pytest.param("sex == 'F' and week == 12", 2, marks=pytest.mark.slow),
        pytest.param(BY_SEX.sex == "M", 0, marks=pytest.mark.slow),
        ("age > age.median()", 2),
    ],
    ids=["level", "level and visit", "mask", "across rows"],
)
def test_a_subgroup_keeps_its_own_effect(subset, truth):
    res = mipool.ancova("y ~ arm", BY_SEX, **LAYOUT, subset=subset, n_imputations=10, seed=1)
    # Pooling the sexes moved it by 0.5.
    assert abs(res.params[LAST] - truth) < 3 * res.bse[LAST] < 0.3
    assert res.notes == [] and res.table().frame.n.iloc[-2:].sum() == 1500
    assert pickle.loads(pickle.dumps(res)).table().frame.equals(res.table().frame)


@pytest.mark.parametrize(
    ("function", "formula"), [(mipool.ancova, "change ~ arm"), (mipool.responders, RESPONSE)]
)
def test_a_subgroup_equals_filtering_first(function, formula):
    old = "baseline > 19"
    same(
        function(formula, ROWS[SEEN], **LAYOUT, subset=old, **FEW),
        function(formula, ROWS.query(old), **LAYOUT, **FEW),
    )


def test_the_default_has_the_outcomes_other_columns_and_the_auxiliary_ones():
    data = ROWS.assign(age=ROWS.subject % 7)
    res = mipool.responders(RESPONSE, data, **LAYOUT, auxiliary=["age"], **FEW)
    assert res.imputer.formula == "change ~ (arm + baseline + age)*C(week)"
    assert pickle.loads(pickle.dumps(res)).table().frame.n.sum() == 320


def test_a_site_with_no_outcome_at_a_visit_keeps_the_repeated_measures_model():
    left = ROWS.subject[~SEEN].unique()[:3]
    data = ROWS.assign(site=np.where(ROWS.subject.isin(left), "small", "large"))
    res = mipool.ancova("change ~ arm + site", data, **LAYOUT, **FEW)
    assert isinstance(res.imputer, mipool.ReferenceBased) and res.notes == []


CALLS = {
    "ancova": (mipool.ancova, "change ~ arm + baseline", {}),
    "mmrm": (mipool.mmrm, "change ~ baseline + arm*C(week)", {}),
    "responders": (mipool.responders, RESPONSE, {}),
    "dropout": (mipool.responders, RESPONSE, {"nonresponse": True}),
    "missing": (mipool.responders, RESPONSE, {"nonresponse": "change.isna() and week > 4"}),
}
IMPUTERS = {
    "none": None,
    "jump": jump(),
    "pmm": "pmm",
    "delta": mipool.Delta("normal", {"change": 2}, after_event=True),
}
QUICK = [("ancova", "none"), ("mmrm", "pmm"), ("responders", "delta"), ("dropout", "none")]


@pytest.mark.parametrize(
    ("call", "given"),
    [
        pytest.param(*each, marks=[pytest.mark.slow] * (each not in QUICK))
        for each in product(CALLS, IMPUTERS)
    ],
)
def test_absent_rows_and_blank_rows_give_one_answer(call, given):
    (function, formula, options), imputer = CALLS[call], IMPUTERS[given]
    options = options | LAYOUT | ({"imputer": imputer, **FEW} if imputer else {"seed": 1})
    placeholders = ROWS.where(SEEN).assign(subject=ROWS.subject, week=ROWS.week)
    (blank, said), *others = (
        outcome_and_messages(lambda data=data: function(formula, data, **options))
        for data in (ROWS, ROWS[SEEN], placeholders)
    )
    for res, messages in others:
        same(res, blank)
        assert [text for text in messages if "were copied" not in text] == said
        assert res.table().frame.n.sum() == 320


@pytest.mark.parametrize("imputer", [None, jump(), "pmm"])
def test_counting_non_response_imputes_nothing_and_says_so(imputer):
    res = mipool.responders(RESPONSE, ROWS[SEEN], **LAYOUT, imputer=imputer, nonresponse=True)
    responded = (ROWS.change <= -0.2 * ROWS.baseline)[ROWS.week == 12].groupby(ROWS.arm).mean()
    assert_allclose(res.params.iloc[-2:], responded)
    assert res.n_imputations == 1 and "nothing was imputed" in res.methods()
    assert "Rubin" not in res.methods() + str(res)
    assert pickle.loads(pickle.dumps(res)).table().frame.assigned.sum() == (~SEEN).sum()
    assert res.complete_cases().nobs == SEEN.sum()


def test_a_skipped_visit_is_still_imputed():
    stayed = ROWS.subject[SEEN & (ROWS.week == 12)].iloc[0]
    data = ROWS[SEEN & ((ROWS.subject != stayed) | (ROWS.week != 4))]
    res = mipool.responders(RESPONSE, data, **LAYOUT, nonresponse=True, **FEW)
    assert res.table().frame.imputed.sum() == 1 and "outcomes that count: 1." in res.methods()


def test_carried_forward_records_are_analysed_only_if_nothing_is_imputed():
    data = mipool.simulation.adam(60, seed=1)[1]
    layout = {"subject": "USUBJID", "visit": "AVISIT", "group": "TRTP"}
    with warns("carried forward"):
        assert mipool.ancova("CHG ~ TRTP", data, **layout).nobs == 240
    with pytest.raises(mipool.DataError, match="carried forward"):
        mipool.ancova("CHG ~ TRTP", data.iloc[:-1], **layout)


@pytest.mark.skipif(not EXTERNAL.exists(), reason="the data are not distributed")
def test_everyone_in_the_antidepressant_trial_counts():
    data = pd.read_csv(EXTERNAL / "antidepressant.csv")
    layout = {"subject": "PATIENT", "visit": "VISIT", "group": "THERAPY", "reference": "PLACEBO"}
    formula = "I(CHANGE <= -0.5*BASVAL) ~ THERAPY"
    res = mipool.responders(formula, data, **layout, nonresponse=True, **FEW)
    assert_allclose(res.params.iloc[-2:], [29 / 84, 20 / 88])
    res = mipool.ancova("CHANGE ~ THERAPY + BASVAL", data, **layout, **FEW)
    assert res.table().frame.n.iloc[-2:].sum() == 172 and res.notes == []


@pytest.mark.parametrize("outcome", ["np.log10(y)", "np.log(y / base)"])
def test_a_logarithm_is_imputed_on_its_own_scale(outcome):
    data = ROWS.assign(y=np.exp(ROWS.change / 3), base=np.exp(ROWS.baseline / 9))
    made = data.assign(z=eval(outcome, {"np": np}, data))
    found, expected = (
        mipool.ancova(f"{left} ~ arm + np.log(base)", made[SEEN], **LAYOUT, **FEW)
        for left in (outcome, "z")
    )
    assert found.imputer.formula.startswith("np.log(y) ~") and found.notes == []
    same(found, expected, 1e-4)


def test_any_other_scale_is_warned_of():
    data = ROWS.assign(change=ROWS.change + 100)
    with warns("Make the analysis' outcome a column"):
        mipool.ancova("np.sqrt(change) ~ arm", data, **LAYOUT, **FEW)
    with warns(r"Write np.log\(change\) on the left"):
        mipool.ancova("np.log(change) ~ arm", data, imputer=jump(), **FEW)


def test_a_response_on_two_scores_needs_no_imputation_either():
    data = ROWS.assign(other=ROWS.change + np.sin(ROWS.index))[SEEN]
    formula = "I((change < 0) & (other < 0)) ~ arm"
    res = mipool.responders(formula, data, **LAYOUT, nonresponse=True)
    both = data.query("week == 12 and change < 0 and other < 0")
    assert_allclose(res.params.iloc[-2:], both.groupby("arm").size() / 40)
    assert res.n_imputations == 1
    with pytest.raises(mipool.OptionError, match="Leave nonresponse= out"):
        mipool.tipping_point(res, LAST, {"active": [0, 1]})


def test_a_blank_response_is_not_guessed_at():
    data = ROWS.assign(CRIT1FL=np.where(ROWS.change < 0, "Y", ""))
    for rows in (data, data[SEEN]):
        with pytest.raises(mipool.DataError, match="could mean no or missing"):
            mipool.responders("CRIT1FL ~ arm", rows, **LAYOUT)
