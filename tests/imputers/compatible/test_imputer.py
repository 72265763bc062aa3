"""Imputation from the analysis model, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from support import (
    noted,
    punched,
    sample,
    small,
)

import mipool


def curved(kind, n, seed):
    """The true coefficient of x² is 1 in the linear model and 0.5 in the others."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    eta, data = 0.5 * x + 0.5 * x**2, pd.DataFrame({"x": x})
    if kind == "ols":
        data["y"] = signal = 2 * eta + rng.normal(size=n)
    elif kind == "logit":
        data["y"] = signal = (rng.random(n) < expit(eta - 1)) * 1
    elif kind == "poisson":
        data["x"] = np.clip(x, -2.5, 2.5)
        data["y"] = rng.poisson(np.exp(0.5 * data.x + 0.5 * data.x**2 - 1))
        signal = data.y > 0
    else:
        time = rng.exponential(np.exp(-eta))
        data["y"], data["status"] = np.minimum(time, 1.5), (time < 1.5) * 1
        signal = data.status
    return data.assign(x=data.x.mask(rng.random(n) < expit(-1 + np.clip(signal, -1, 1))))


def test_compatible_is_unbiased_for_a_square_and_chained_equations_say_they_are_not():
    formula, found = "y ~ x + I(x**2)", []
    for seed in range(20):
        data = curved("ols", 1000, seed)
        ours, chained = (
            mipool.ols(formula, data, imputer=imputer, n_imputations=3, seed=seed)
            for imputer in (mipool.Compatible(), "normal")
        )
        found.append((ours.params.iloc[2], chained.params.iloc[2]))
    bias, error = np.mean(found, axis=0) - 1, stats.sem(found)
    assert abs(bias[0]) < 3 * error[0] and bias[1] < -10 * error[1]
    assert (
        noted(mipool.ols(formula, data, n_imputations=3, imputer="pmm"), "Compatible")
        and not ours.notes
    )


@pytest.mark.parametrize("kind", ["logit", "poisson", "phreg"])
def test_compatible_with_other_likelihoods(kind):
    options = {"status": "status"} if kind == "phreg" else {}
    options |= {"resample": "mi-boot", "n_resamples": 20, "n_imputations": 5, "seed": 1}
    ours, chained = (
        getattr(mipool, kind)("y ~ x + I(x**2)", curved(kind, 6000, 0), imputer=imputer, **options)
        for imputer in (mipool.Compatible(), "normal")
    )
    assert abs(ours.params.iloc[-1] - 0.5) < 3 * ours.bse.iloc[-1] < 0.5 - chained.params.iloc[-1]


def test_compatible_with_levels_a_logarithm_and_a_missing_outcome():
    full = sample(3000).assign(y=lambda d: d.y + np.log(d.w) + d.x * (d.g == "a"))
    data = punched(punched(punched(punched(full, "x"), "g", seed=2), "y", seed=3), "w", seed=4)
    formula = "y ~ x*g + z + np.log(w)"
    res, expected = (
        mipool.ols(formula, data, imputer=mipool.Compatible(), n_imputations=5, seed=1),
        smf.ols(formula, full).fit(),
    )
    assert ((res.params - expected.params).abs() < 3 * res.bse).all()


@pytest.mark.parametrize(("fit", "outcome"), [(mipool.ols, "y - z"), (mipool.logit, "y < z")])
def test_compatible_keeps_a_baseline_that_is_also_in_the_outcome(fit, outcome):
    full = sample(4000)
    full["x"] += 2 * full.z
    formula = f"I({outcome}) ~ x + z"
    res = fit(formula, punched(full, "x", share=0.5), imputer=mipool.Compatible(), **small(None))
    assert (abs(res.params - fit(formula, full).params) < 3 * res.bse).all()


@pytest.mark.parametrize("fit", [mipool.poisson, mipool.negativebinomial])
def test_compatible_is_advised_for_an_exposure_and_then_works(fit, data):
    advised, followed = (
        fit("count ~ x*z", data, exposure="w", imputer=imputer, **small(None))
        for imputer in ("normal", mipool.Compatible())
    )
    assert noted(advised, "exposure") and noted(advised, "Compatible")
    assert not noted(followed, "may be biased")


def test_compatible_refuses_a_call_without_a_regression(data):
    with pytest.raises(ValueError, match="needs one regression.*analysis="):
        mipool.estimate(lambda d: (d.x.mean(), 1.0), data, imputer=mipool.Compatible())
