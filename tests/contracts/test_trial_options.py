"""Every argument of a trial function or imputer changes the numbers, or is refused."""

import inspect
import warnings
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import COUNTS, TIMES, jump, latent

import mipool

N = 60
T = mipool.simulation.trial(N, seed=1, dropout=0.15)
T.loc[(T.week == 4) & (T.subject % 7 == 0), "change"] = np.nan  # some skip a visit
T = T.assign(
    site=T.subject % 3 // 2,
    other=np.where(T.subject % 4 < 2, "active", "placebo"),
    score=T.change + np.sin(T.index),
    reverse=-T.week,
    pair=(T.subject + 1) // 2,
    age=T.subject % 11,
)
EVENTS = pd.DataFrame({"subject": range(2, N, 3), "week": 8})
SOME = pd.DataFrame({"subject": range(1, N - 9)})
FEW = {"n_imputations": 2, "seed": 1}
LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
TERM = "active - placebo | week=4"


def with_copies(data, time, status):
    """Second versions of the columns that an imputer of follow-up names."""
    rows = np.arange(len(data))
    copies = {"other": np.where(rows % 4 < 2, "active", "placebo"), "site": rows % 3 // 2}
    return data.assign(**copies, half=data[time] / 2, fewer=data[status] * (rows % 3 > 0))


C = with_copies(mipool.simulation.event_counts(90, seed=1), "years", "events")
S = with_copies(mipool.simulation.event_times(90, seed=1), "time", "died").eval("own = time")
R = mipool.simulation.responses(N, seed=1).query("week > 4")

SHARED = {
    "data": T[T.subject > 4],
    "subject": "pair",
    "visit": "reverse",
    "group": "other",
    "reference": "active",
    "imputer": jump(strategy="cr"),
    "auxiliary": ["age"],
    "n_imputations": 3,
    "resample": "mi-boot",
    "n_resamples": 5,
    "pool": "population",
    "strata": "site",
    "cluster": "pair",
    "design": mipool.Survey(weights="pair"),
    "subset": "age > 2",
    "cov_type": "HC3",
    "cov_kwds": {"use_correction": False},
    "fit_kwds": {"use_t": False},
    "seed": 2,
}
# How it is computed, and not what. tests/two_ways holds that these change no number.
NEUTRAL = {"n_jobs", "progress", "engine", "formula_engine", "eval_env"}
# These act through the resamples, and warn or are refused without them.
OF_RESAMPLES = {"resample", "n_resamples", "strata", "cluster"}
FOLLOW_UP = {
    "group": "other",
    "reference": "active",
    "strategy": "mar",
    "where": "site == 1",
    "draw": "ml",
}
REFERENCE_BASED = {
    "subject": "pair",
    "visit": "reverse",
    "group": "other",
    "reference": "active",
    "strategy": "cr",
    "events": EVENTS[::2],
    "covariance": "cs",
    "by_group": True,
    "reml": False,
    "draw": "bootstrap",
    "subjects": SOME,
    "discard_after_event": True,
}


def imputing(start, function, formula, data, **options):
    return lambda **changes: function(
        formula, data, imputer=replace(start, **changes), **FEW, **options
    )


def analysing(function, formula, **options):
    start = {"formula": formula, "data": T, **LAYOUT, **options}
    return lambda **changes: function(**start | changes)


def causal(**changes):
    imputer = jump(strategy=replace(mipool.Causal(), **changes))
    return mipool.ancova("change ~ arm", T, imputer=imputer, **FEW)


@cache
def analysed(seed):
    return mipool.ancova("change ~ arm", T, imputer=jump(), n_imputations=2, seed=seed)


def tipping(result=1, **changes):
    start = {"term": TERM, "delta": {"active": [-20, 0, 40], "placebo": [0, 1]}}
    return mipool.tipping_point(analysed(result), **start | changes)


MODEL = "change ~ (arm + site)*C(week)"
CASES = {
    "ancova": (
        mipool.ancova,
        analysing(mipool.ancova, "change ~ arm", **FEW),
        SHARED | {"formula": "change ~ arm + baseline"},
    ),
    "responders": (
        mipool.responders,
        analysing(mipool.responders, "I(change < -2) ~ arm + site", **FEW),
        SHARED
        | {"formula": "I(change < 0) ~ arm", "contrast": "ratio"}
        | {"nonresponse": True, "method": "mantel-haenszel"},
    ),
    "mmrm": (
        mipool.mmrm,
        analysing(mipool.mmrm, MODEL),
        SHARED
        | {"formula": f"{MODEL} + age", "covariance": "cs", "df": "kenward-roger"}
        | {"weights": "equal", "subjects": SOME},
    ),
    "tipping_point": (
        mipool.tipping_point,
        tipping,
        {"result": 2, "term": TERM.replace("4", "8"), "delta": {"active": [0, 1]}, "alpha": 0.2}
        | {"group": "other", "column": "baseline", "where": "site == 1", "margin": 1.0}
        | {"after_event": True, "cumulative": True, "better": "higher"},
    ),
    "ReferenceBased": (
        mipool.ReferenceBased,
        imputing(jump(events=EVENTS), mipool.ancova, "change ~ arm", T),
        REFERENCE_BASED | {"formula": "change ~ arm*C(week)", "family": "binomial"},
    ),
    "own strategies": (
        None,
        imputing(jump(events=EVENTS.assign(strategy="cir")), mipool.ancova, "change ~ arm", T),
        {"strategy": "cr"},
    ),
    "latent": (
        None,
        imputing(latent("response", "binomial"), mipool.responders, "response ~ arm", R),
        {"strategy": "mar", "by_group": True, "reml": False, "draw": "bootstrap"},
    ),
    "Causal": (mipool.Causal, causal, {"k0": 0.5, "k1": 0.5}),
    "Delta": (
        mipool.Delta,
        imputing(mipool.Delta(jump(), {"change": 1}), mipool.ancova, "change ~ arm", T),
        {"imputer": jump(strategy="cr"), "delta": {"change": 2}, "where": "site == 1"}
        | {"after_event": True, "cumulative": True},
    ),
    "EventCounts": (
        mipool.EventCounts,
        imputing(COUNTS, mipool.poisson, "events ~ arm", C, exposure="years"),
        FOLLOW_UP | {"formula": "events ~ arm", "exposure": "half", "planned": 1.2},
    ),
    "EventTimes": (
        mipool.EventTimes,
        imputing(TIMES, mipool.phreg, "time ~ arm", S, status="died"),
        FOLLOW_UP | {"formula": "time ~ arm", "status": "fewer", "cutoff": "own", "strata": "site"},
    ),
}
ANALYSES, BOOT = ("ancova", "responders", "mmrm"), {"resample": "boot", "n_resamples": 4, "seed": 1}
NOT_TAKEN = {"subject", "group", "design", "cov_kwds", "fit_kwds"}
REFUSED = {
    "ancova": NOT_TAKEN,
    "responders": NOT_TAKEN | {"cov_type"},
    "mmrm": NOT_TAKEN | {"cov_type", "auxiliary", "n_imputations"},
    "tipping_point": {"column"},
    "ReferenceBased": {"subject", "group", "family"},
    "own strategies": {"strategy"},
    "latent": {"reml", "draw"},
    "EventCounts": {"group", "draw", "exposure"},
    "EventTimes": {"group", "draw", "status"},
}


def numbers(call, **changes):
    with warnings.catch_warnings(action="ignore", category=mipool.MipoolWarning):
        found = call(**changes)
    if isinstance(found, mipool.TippingPoint):
        return np.append(found.table, found.boundary.iloc[:, :-1])
    return found.summary_frame()[["estimate", "se", "lower", "upper"]].to_numpy().ravel()


@cache
def unchanged(name, resampled):
    return numbers(CASES[name][1], **BOOT if resampled else {})


def each_option():
    """The shared options go through the same code in all three analyses, so one is quick."""
    for name, (_, _, changes) in CASES.items():
        for option in changes:
            repeats = name in ANALYSES[1:] and option in SHARED
            yield pytest.param(name, option, marks=[pytest.mark.slow] * repeats)


@pytest.mark.parametrize(("name", "option"), list(each_option()))
def test_it_takes_effect_or_is_refused(name, option):
    _, call, changes = CASES[name]
    # Without resamples, nothing in a likelihood is random.
    resampled = name in ANALYSES and (option in OF_RESAMPLES or (name, option) == ("mmrm", "seed"))
    changed = (BOOT if resampled else {}) | {option: changes[option]}
    if option in REFUSED.get(name, ()):
        with pytest.raises(mipool.MipoolError):
            numbers(call, **changed)
    else:
        before, after = unchanged(name, resampled), numbers(call, **changed)
        assert before.shape != after.shape or not np.allclose(before, after, 1e-7, equal_nan=True)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[0]])
def test_every_argument_is_tried(name):
    public, _, changes = CASES[name]
    if inspect.isclass(public):
        arguments = {each.name for each in fields(public)}
    else:
        arguments = set(inspect.signature(public).parameters) - NEUTRAL
    assert arguments == set(changes)
