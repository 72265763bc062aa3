"""Analyses that are only named: with their arguments, and several at once."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.genmod import families
from support import close

import mipool
from mipool.analyses.named import MODELS


@pytest.mark.parametrize("model", MODELS)
def test_a_named_model_takes_what_its_function_takes(model):
    parameters = inspect.signature(getattr(mipool, model)).parameters
    shared = {"formula", "data", "freq_weights", *mipool.Options.__annotations__}
    own = {name: each.default for name, each in parameters.items() if name not in shared}
    kind = MODELS[model]
    assert own == {**kind.defaults, **dict.fromkeys(set(kind.per_row) - {"strata"})}


def cohort(n=400, seed=0):
    rng = np.random.default_rng(seed)
    z, w, g = rng.normal(size=n), rng.uniform(0.3, 3, n), np.arange(n) // 10
    x = 0.5 * z + rng.normal(size=n)
    eta = 0.4 * x + 0.6 * x * np.clip(z, -1.5, 1.5)
    full = pd.DataFrame({"x": x, "z": np.clip(z, -1.5, 1.5), "w": w, "g": g, "s": g % 3})
    full["y"] = eta + rng.normal(size=n) / np.sqrt(w)
    full["k"] = rng.poisson(w * np.exp(eta / 2))
    full["b"] = 1 * (rng.random(n) < expit(x**2 - 1))
    full["t"], full["d"] = rng.exponential(np.exp(-0.7 * x)), rng.integers(2, size=n)
    return full, full.assign(x=full.x.mask(rng.random(n) < 0.4))


@pytest.mark.parametrize(
    ("model", "outcome", "options"),
    [
        ("glm", "k", {"family": families.Poisson(), "exposure": "w"}),
        ("wls", "y", {"weights": "w"}),
        ("phreg", "t", {"status": "d", "strata": "s"}),
        ("gee", "k", {"family": families.Poisson(), "groups": "g"}),
        ("mixedlm", "y", {"groups": "g"}),
        ("quantreg", "y", {"q": 0.7}),
    ],
)
def test_naming_an_analysis_imputes_as_its_own_call_does(model, outcome, options):
    formula, sizes = f"{outcome} ~ x*z", {"n_imputations": 3, "seed": 1}
    data = cohort()[1][[outcome, "x", "z", *(v for v in options.values() if isinstance(v, str))]]
    imputer = pickle.loads(
        pickle.dumps(mipool.Compatible(analysis=formula, model=model, **options))
    )
    stored = mipool.impute(data, imputer=replace(imputer, draw="posterior"), **sizes)
    fit = getattr(mipool, model)
    close(
        fit(formula, stored, **options).params, fit(formula, data, **options, **sizes).params, 1e-6
    )


def distance(model, formula, imps, full, **options):
    res, expected = (getattr(mipool, model)(formula, each, **options) for each in (imps, full))
    return ((res.params - expected.params) / res.bse).abs().max()


@pytest.mark.parametrize("incomplete", [[], ["b"]], ids=["complete outcomes", "an incomplete one"])
def test_several_analyses_are_all_right(incomplete):
    full, data = cohort(3000)
    data = data[["y", "b", "t", "d", "x", "z"]].copy()
    data.loc[::4, incomplete] = np.nan
    analyses = [
        "y ~ x*z",
        {"formula": "b ~ x + I(x**2)", "model": "logit"},
        {"formula": "t ~ x", "model": "phreg", "status": "d"},
    ]
    imps, matched = (
        mipool.impute(data, imputer=imputer, n_imputations=8, seed=1)
        for imputer in (mipool.Compatible(analysis=analyses), "pmm")
    )
    assert distance("ols", "y ~ x*z", imps, full) < 2.5
    assert distance("phreg", "t ~ x", imps, full, status="d") < 2.5
    assert distance("logit", "b ~ x + I(x**2)", imps, full) < 2.5
    assert distance("logit", "b ~ x + I(x**2)", matched, full) > 4


def test_one_outcome_may_predict_another():
    full, data = cohort(2000)
    formulas = ["x ~ z", "y ~ x*z"]
    imputer = mipool.Compatible(analysis=formulas)
    imps = mipool.impute(data[["y", "x", "z"]], imputer=imputer, n_imputations=8, seed=1)
    assert all(distance("ols", formula, imps, full) < 2.5 for formula in formulas)


def test_a_named_subset_has_its_own_slopes_and_other_rows_are_imputed_too():
    full, data = cohort(2000)
    for frame in (full, data):
        frame["y"] += 2 * full.x * (full.w > 2)
    imputer = mipool.Compatible(analysis="y ~ x", subset="w > 2")
    imps = mipool.impute(data[["y", "x", "w"]], imputer=imputer, n_imputations=8, seed=1)
    assert all(distance("ols", "y ~ x", imps, full, subset=s) < 2.5 for s in ("w > 2", "w <= 2"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"analysis": "k ~ x", "model": "poisson", "exposur": "w"}, "Did you mean 'exposure'"),
        ({"analysis": "y ~ x", "weights": "w"}, "takes no weights="),
        ({"analysis": ["y ~ x", "k ~ x"], "model": ["ols"]}, "one for each"),
        ({"analysis": "k ~ x", "model": "glm", "freq_weights": "k"}, "Repeat each row"),
        ({"iteration": 3}, "Did you mean 'iterations'"),
    ],
)
def test_an_argument_that_would_have_no_effect_is_refused(arguments, message):
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.impute(cohort()[1], imputer=mipool.Compatible(**arguments))
