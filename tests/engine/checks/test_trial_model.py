"""A trial's imputer that lacks a part of the analysis is warned of, and the advice removes it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import COUNTS, TIMES, jump, outcome_and_messages

import mipool

DATA = mipool.simulation.trial(120, seed=1, dropout=0.15)
DATA["sex"] = np.where(DATA.subject % 4 < 2, "F", "M")
FEW = {"n_imputations": 2, "seed": 1}


def by_sex(data):
    return data.assign(sex=np.where(np.arange(len(data)) % 4 < 2, "F", "M"))


C, T = by_sex(mipool.simulation.event_counts(seed=1)), by_sex(mipool.simulation.event_times(seed=1))
ANALYSES = {
    "ancova": (mipool.ancova, "change ~ arm*sex + baseline", DATA, jump(), {}),
    "number": (mipool.ancova, "change ~ arm*baseline", DATA, jump(), {}),
    "square": (mipool.ancova, "change ~ arm + baseline + I(baseline**2)", DATA, jump(), {}),
    "responders": (mipool.responders, "I(change < -3) ~ arm + sex", DATA, jump(), {}),
    "threshold": (mipool.responders, "I(change < -subject / 30) ~ arm", DATA, jump(), {}),
    "mmrm": (mipool.mmrm, "change ~ arm*sex*C(week)", DATA, jump(), {}),
    "ols": (mipool.ols, "change ~ arm*sex", DATA, jump(), {"subset": "week == 12"}),
    "counts": (mipool.poisson, "events ~ arm*sex", C, COUNTS, {"exposure": "years"}),
    "times": (mipool.phreg, "time ~ arm*sex", T, TIMES, {"status": "died"}),
    "same at every visit": (
        mipool.ancova,
        "change ~ arm*sex",
        DATA,
        replace(jump(), formula="change ~ arm*sex + arm*C(week)"),
        {},
    ),
}


def said(function, formula, data, imputer, options):
    result, messages = outcome_and_messages(
        lambda: function(formula, data, imputer=imputer, **FEW, **options)
    )
    assert result is not None, messages
    return messages


@pytest.mark.parametrize("case", ANALYSES.values(), ids=ANALYSES)
def test_an_omitted_term_warns_until_it_is_added(case):
    function, formula, data, imputer, options = case
    with pytest.warns(mipool.MipoolWarning, match="omits") as caught:
        function(formula, data, imputer=imputer, **FEW, **options)
    terms = re.search("Add (.*) to the imputer's formula", str(caught[0].message))[1]
    mended = replace(imputer, formula=f"{imputer.formula} + {terms}")
    assert said(function, formula, data, mended, options) == []


@pytest.mark.parametrize(
    ("function", "formula", "data", "imputer", "options", "terms"),
    [
        (mipool.ancova, "change ~ arm", DATA, jump(), {}, "sex*arm*C(week)"),
        (mipool.poisson, "events ~ arm", C, COUNTS, {"exposure": "years"}, "sex*arm"),
        (mipool.phreg, "time ~ arm", T, TIMES, {"status": "died"}, "sex*arm"),
    ],
)
def test_a_pooled_subgroup_warns(function, formula, data, imputer, options, terms):
    options = options | {"subset": "sex == 'M'"}
    with pytest.warns(mipool.MipoolWarning, match=re.escape(f"with {terms[4:]} to")):
        function(formula, data, imputer=imputer, **FEW, **options)
    mended = replace(imputer, formula=f"{imputer.formula} + {terms}")
    assert said(function, formula, data, mended, options) == []
    assert said(function, formula, data[data.sex == "M"], imputer, options) == []


def test_it_sees_through_a_delta_and_storage():
    shifted = mipool.Delta(jump(), {"change": 1})
    with pytest.warns(mipool.MipoolWarning, match="omits 'sex'"):
        mipool.ancova("change ~ arm + sex", mipool.impute(DATA, imputer=shifted, **FEW))


@pytest.mark.parametrize(
    ("formula", "subset"),
    [
        ("change ~ C(arm, Sum) + center(baseline)", None),
        ("change ~ 0 + arm + I(baseline + 1e6)", "week > 4"),
        ("I(change + baseline) ~ arm", "arm == 'active' or arm == 'placebo'"),
    ],
)
def test_another_spelling_of_the_same_model_says_nothing(formula, subset):
    assert said(mipool.ancova, formula, DATA, jump(), {"subset": subset}) == []


def test_an_analysis_of_another_outcome_warns():
    data = DATA.assign(better=1 * (DATA.change < 0))
    with pytest.warns(mipool.MipoolWarning, match="does not use 'change'"):
        mipool.responders("better ~ arm", data, imputer=jump(), **FEW)
