"""Binary and ordinal outcomes, against likelihoods, identities and a trial followed to the end."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import ndtr, ndtri
from support import close, filled, latent, noted

import mipool
from mipool.simulation import responses

BINARY, GRADED = latent("response", "binomial"), latent("grade", "ordinal")


def imputed(data, imputer, count=5):
    return mipool.impute(data, imputer=imputer, n_imputations=count, seed=1)


def shares(frames, rows):
    return pd.concat([frame.grade[rows] for frame in frames]).value_counts(normalize=True)


def test_under_mar_one_follow_up_agrees_with_the_probit_likelihood():
    data, formula = responses(seed=1).query("week == 12"), "response ~ arm + baseline"
    imputer = mipool.ReferenceBased(formula, group="arm", strategy="mar", family="binomial")
    theirs = smf.probit(formula, data).fit(disp=0)
    for options in {"n_imputations": 100}, {"resample": "boot", "n_resamples": 600}:
        ours = mipool.probit(formula, data, imputer=imputer, seed=1, **options)
        close((ours.params - theirs.params) / theirs.bse, 0, atol=0.15)
        close(ours.bse, theirs.bse, 0.1)
        assert not ours.notes


def test_under_mar_two_visits_agree_with_the_saturated_likelihood():
    data = responses(2000, seed=2).query("week < 12")
    imputer = replace(BINARY, formula="response ~ arm*C(week)", strategy="mar", by_group=True)
    wide = data.pivot(index=["subject", "arm"], columns="week", values="response").reset_index()
    expected = wide.groupby(["arm", 4])[8].transform("mean").groupby(wide.arm).mean()
    stacked = pd.concat(imputed(data, imputer, 60)).query("week == 8")
    close(stacked.groupby("arm").response.mean(), expected, atol=0.003)


@pytest.mark.slow
def test_jump_to_reference_recovers_the_trial_followed_to_the_end():
    data, followed = (responses(5000, seed=3, followed=each) for each in (False, True))
    frames = list(imputed(data, GRADED))
    for _, rows in data[data.grade.isna()].groupby("arm").groups.items():
        close(shares(frames, rows) - shares([followed], rows), 0, atol=0.03)


@pytest.mark.parametrize("delta", [0, -0.5])
def test_at_one_follow_up_a_delta_moves_the_references_probit(delta):
    data = responses(4000, seed=1).query("week == 12")
    imputer = mipool.ReferenceBased(
        "response ~ arm", group="arm", reference="placebo", family="binomial", draw="ml"
    )
    expected = ndtr(ndtri(data.response[data.arm == "placebo"].mean()) + delta)
    drawn = filled(imputed(data, mipool.Delta(imputer, {"response": delta}), 30), data, "response")
    assert drawn.mean() == pytest.approx(expected, abs=0.008)


def test_strategies_that_coincide_make_the_same_draws():
    data = responses(100, seed=1)

    def draws(strategy):
        return filled(imputed(data, replace(GRADED, strategy=strategy)), data, "grade")

    assert (draws("j2r") == draws(mipool.Causal(0))).all()
    assert (draws("cir") == draws(mipool.Causal(1))).all()
    assert (draws("j2r") < draws("cir")).any()


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "arm", "week"), [("lmcf", 1, 4), ("washout", 0, 12)])
def test_a_strategy_gives_the_distribution_that_it_names(strategy, arm, week):
    data = responses(3000, seed=1, followed=True)
    data["grade"] = data.grade.mask((data.week == 12) & (data.grade == 1), 0)  # other thresholds
    left = (data.subject % 4 == 0) & (data.week > 4)
    like = (data.week == week) & (data.arm.cat.codes == arm) & ~left
    frames = imputed(
        data.assign(grade=data.grade.mask(left)), replace(GRADED, strategy=strategy), 10
    )
    difference = shares(frames, left & (data.week == 12)).sub(shares([data], like), fill_value=0)
    close(difference, 0, atol=0.025)


def test_levels_keep_their_labels_and_order():
    data = responses(100, seed=1)
    words = ["none", "slight", "good", "best"]
    named = data.assign(
        grade=pd.Categorical.from_codes(data.grade.fillna(-1).astype(int), words, ordered=True),
        response=data.response.map({0: "no", 1: "yes"}),
    )
    for name, imputer, labels in ("grade", GRADED, words), ("response", BINARY, ["no", "yes"]):
        shifted = mipool.Delta(imputer, {name: 0.5})
        numbers, text = (imputed(each[::-1], shifted)[0][name] for each in (data, named))
        assert text.tolist() == [labels[int(each)] for each in numbers]


def test_an_arm_with_one_outcome_at_a_visit_is_steadied():
    data = responses(200, seed=1)
    never = (data.arm == "placebo") & (data.week == 8)
    data.loc[never, "response"] *= 0
    imps = imputed(data, BINARY, 100)
    assert noted(imps, "weak prior")
    assert np.mean([frame.response[never & data.response.isna()] for frame in imps]) < 0.05
