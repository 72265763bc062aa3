"""Every option takes effect, or the call says that it does not.

Each is changed in turn. The numbers must change, or else mipool must refuse the call or warn.
"""

import inspect
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import punched, sample

import mipool

N = 120
DATA = punched(sample(N), "x", share=0.2).assign(
    visit=lambda d: d.sample(frac=1, random_state=1).groupby("site").cumcount(),
    start=lambda d: d.time * (d.index % 2) / 2,
    extra=np.sin(np.arange(N)),
    copies=np.arange(N) % 2 + 1,
)
NEW = DATA.dropna()[:3]
BOOT = {"resample": "boot", "n_resamples": 4}
USUAL = {"imputer": "normal", "n_imputations": 2, "seed": 1}

# That these leave the numbers alone is tested in engine/test_parallel.py and in two_ways.
NEUTRAL = {"n_jobs", "progress", "engine", "formula_engine", "eval_env"}

# Each change is an option's new value, and then any options that both calls need.
SHARED = {
    "imputer": [("pmm", {})],
    "auxiliary": [(["extra"], {})],
    "design": [(mipool.Survey("w", psu="site"), {})],
    "resample": [("boot", {"n_resamples": 4})],
    "pool": [("population", {})],
    "n_imputations": [(3, {})],
    "n_resamples": [(5, {}), (5, BOOT)],
    "strata": [("sex", {}), ("sex", BOOT)],
    "cluster": [("copies", {}), ("copies", BOOT)],
    "seed": [(2, {})],
    "subset": [("z > -1", {})],
    "cov_type": [("HC1", {}), ("unheard of", {})],
    "cov_kwds": [
        ({"groups": "sex"}, {}),
        ({"unheard_of": 1}, {"cov_type": "HC0"}),
        ({"groups": "site", "unheard_of": 1}, {"cov_type": "cluster"}),
    ],
    "fit_kwds": [({"unheard_of": 1}, {})],
}
OFFSET = {"offset": [("w", {})]}
RATE = {**OFFSET, "exposure": [("w", {})]}
WORKING = sm.cov_struct
SERIAL = WORKING.Autoregressive(grid=True), WORKING.Stationary(grid=True), WORKING.Exchangeable()


def mean_of_x(frame):
    return frame.x.mean(), frame.x.var() / len(frame)


CALLS = {
    "ols": (("y ~ x + z", DATA), {}, {}),
    "wls": (("y ~ x + z", DATA), {"weights": "w"}, {"weights": [("copies", {})]}),
    "quantreg": (("y ~ x + z", DATA), {}, {"q": [(0.3, {})]}),
    "rlm": (("y ~ x + z", DATA), {}, {"M": [(sm.robust.norms.TukeyBiweight(), {})]}),
    "logit": (("event ~ x + z", DATA), {}, OFFSET),
    "probit": (("event ~ x + z", DATA), {}, OFFSET),
    "poisson": (("count ~ x + z", DATA), {}, RATE),
    "negativebinomial": (("count ~ x + z", DATA), {}, {**RATE, "loglike_method": [("nb1", {})]}),
    "mnlogit": (("grade ~ x + z", DATA), {}, {}),
    "ordinal": (("grade ~ x + z", DATA), {}, {**OFFSET, "distr": [("logit", {})]}),
    "glm": (
        ("count ~ x + z", DATA),
        {"family": sm.families.Poisson()},
        {
            **RATE,
            "family": [(sm.families.Gaussian(), {})],
            "var_weights": [("copies", {})],
            "freq_weights": [("copies", {})],
        },
    ),
    "gee": (
        ("count ~ x + z", DATA),
        {"groups": "site", "family": sm.families.Poisson()},
        {
            **RATE,
            "groups": [("visit", {})],
            "family": [(sm.families.Gaussian(), {})],
            "cov_struct": [(WORKING.Exchangeable(), {})],
            "time": [("visit", {"cov_struct": each}) for each in (None, *SERIAL)],
            "weights": [("w", {}), ("w", {"cov_struct": SERIAL[2]})],
            "dep_data": [(["sex"], {})],
        },
    ),
    "mixedlm": (
        ("y ~ x + z", DATA),
        {"groups": "site"},
        {
            "groups": [("visit", {})],
            "re_formula": [("~ z", {})],
            "vc_formula": [({"g": "0 + C(g)"}, {})],
            "reml": [(False, {})],
        },
    ),
    "phreg": (
        ("time ~ x + z", DATA),
        {"status": "status"},
        {
            **OFFSET,
            "status": [("event", {})],
            "entry": [("start", {})],
            "groups": [("site", {})],
            "weights": [("w", {})],
            "ties": [("efron", {})],
        },
    ),
    "kaplan_meier": (
        ("time ~ g", punched(DATA, "g")),
        {"status": "status", "times": [0.5]},
        {
            "status": [("event", {})],
            "entry": [("start", {})],
            "groups": [("site", {})],
            "weights": [("w", {})],
            "times": [([1], {})],
            "imputer": [(mipool.Multinomial("g ~ z"), {})],
        },
    ),
    "estimate": ((mean_of_x, DATA), {"columns": ["x", "y"]}, {"columns": [(["x", "z"], {})]}),
    "impute": ((DATA,), {"columns": ["x", "y"]}, {"columns": [(["x", "z"], {})]}),
}

METHODS = {
    "conf_int": ("logit", {}, {"alpha": 0.1, "exp": True}),
    "summary": ("logit", {}, {"alpha": 0.1, "exp": True}),
    "summary_frame": ("logit", {}, {"alpha": 0.1, "exp": True}),
    "table": ("ancova", {}, {"alpha": 0.1, "exp": True}),
    "n_needed": ("logit", {}, {"precision": 0.001}),
    "pseudo_rsquared": ("logit", {}, {"kind": "mcf"}),
    "repool": ("logit", {"pool": "rubin"}, {"pool": "population"}),
    "transform": ("logit", {"function": np.exp}, {"function": np.square}),
    "t_test": ("logit", {"r_matrix": "x"}, {"r_matrix": "z", "alternative": "larger"}),
    "wald_test": ("logit", {"r_matrix": "x"}, {"r_matrix": "z"}),
    "wald_test_terms": ("logit", {}, {"skip_single": True}),
    "compare_lr_test": ("logit", {"restricted": "~ x"}, {"restricted": "~ z"}),
    "fit": ("logit", {}, {"cov_type": "HC1"}),
    "get_margeff": (
        "logit",
        {},
        {"at": "mean", "method": "eydx", "atexog": {3: 1.0}, "dummy": True, "count": True},
    ),
    "margins": (
        "logit",
        {"variable": "g", "contrast": "difference"},
        {
            "variable": "x",
            "contrast": "ratio",
            "at": {"z": 1},
            "by": "sex",
            "weights": "equal",
            "pairs": True,
            "adjust": "holm",
        },
    ),
    **{
        name: (
            "poisson",
            {"exog": NEW},
            {"exog": NEW[:2], "offset": NEW.w, "exposure": NEW.w, "which": "linear"},
        )
        for name in ("predict", "get_prediction")
    },
    "survival": ("phreg", {"times": [0.5]}, {"new": "g", "times": [1]}),
    "test_proportional_hazards": ("phreg", {}, {"transform": "identity"}),
}


def numbers(outcome):
    """All that a reader would take from it, without the options that a heading repeats."""
    if isinstance(outcome, mipool.Imputations):
        kept = outcome.to_frame().drop(columns=".mipool")
        return kept.to_csv() + numbers(mipool.ols("y ~ x", outcome))
    if hasattr(outcome, "summary_frame"):
        return outcome.summary_frame().round(7).to_csv()
    return outcome.to_csv() if isinstance(outcome, pd.DataFrame | pd.Series) else str(outcome)


def seen(call):
    """What a call gives, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = numbers(call())
        except mipool.MipoolError as error:
            found = error
    return found, {str(each.message) for each in caught if each.category is mipool.MipoolWarning}


def takes_effect(call, before, option, value):
    (first, known), (second, said) = before, seen(partial(call, **{option: value}))
    if "unheard" in str(value):  # statsmodels may then fit it, and differ in the last digits
        return not isinstance(second, str) or any(option in text for text in said - known)
    return str(second) != str(first) or any(option in text for text in said - known)


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return {
        each.name for each in found if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD)
    }


def changes_of(name):
    given = parameters(getattr(mipool, name))
    return {key: each for key, each in (SHARED | CALLS[name][2]).items() if key in given}


@pytest.mark.parametrize("name", CALLS)
def test_each_option_of_a_function_takes_effect(name):
    arguments, own, _ = CALLS[name]
    call, before = partial(getattr(mipool, name), *arguments, **USUAL | own), {}
    assert isinstance(before.setdefault("{}", seen(call))[0], str)
    ignored = []
    for option, changes in changes_of(name).items():
        for value, context in changes:
            if repr(context) not in before:
                before[repr(context)] = seen(partial(call, **context))
            if not takes_effect(partial(call, **context), before[repr(context)], option, value):
                ignored.append((option, value, context))
    assert ignored == []


@cache
def fitted(name):
    if name == "ancova":
        return mipool.ancova("y ~ g + z", DATA.dropna(), group="g", reference="a")
    (formula, data), own, _ = CALLS[name]
    return getattr(mipool, name)(f"{formula} + g + sex + copies", data, **USUAL | own)


@pytest.mark.parametrize("name", METHODS)
def test_each_option_of_a_method_takes_effect(name):
    model, given, changes = METHODS[name]
    call = partial(getattr(fitted(model), name), **given)
    before = seen(call)
    assert isinstance(before[0], str)
    assert [key for key, new in changes.items() if not takes_effect(call, before, key, new)] == []


def test_every_option_is_changed():
    assert set(CALLS) == {*mipool.models.__all__, "kaplan_meier", "impute"}
    for name in CALLS:
        left = parameters(getattr(mipool, name)) - changes_of(name).keys()
        assert left - NEUTRAL <= {"formula", "func", "data"}, name
    for name, method in inspect.getmembers(mipool.PooledResults, inspect.isfunction):
        if not name.startswith(("_", "plot_")):
            changed = METHODS[name][2] if name in METHODS else {}
            # `scalar` is statsmodels' choice between a number and an array of that one number.
            assert parameters(method) - {"self", "scalar"} <= changed.keys(), name
