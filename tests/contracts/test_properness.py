"""Every built-in imputer is proper. A new one joins by being listed in IMPUTERS.

With only the outcome missing at random and a correct model, imputing adds no information, so
Rubin's standard errors must be those of the complete cases.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import mipool

ROWS, DATA_SETS, IMPUTATIONS = 1200, 4, 150


def as_a_trial(formula):
    return mipool.ReferenceBased(formula, "subject", "visit", "site", "a", strategy="mar")


# The analysis, and the imputer for its formula. Proportional odds would sharpen an analysis of one
# cut point, so Ordinal gets the levels' scores, which use all that it knows.
IMPUTERS = {
    "default": ("ols", lambda formula: None),
    "pmm": ("ols", lambda formula: "pmm"),
    "PMM bootstrap": ("ols", lambda formula: mipool.PMM(formula, draw="bootstrap")),
    "Normal": ("ols", mipool.Normal),
    "Logistic": ("logit", mipool.Logistic),
    "Ordinal": ("scores", mipool.Ordinal),
    "Multinomial": ("levels", mipool.Multinomial),
    "JointNormal": ("ols", lambda formula: mipool.JointNormal()),
    "Compatible": ("ols", lambda formula: mipool.Compatible()),
    "ReferenceBased": ("ols", as_a_trial),
}


def simulated(analysis, right, share, seed):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=ROWS), rng.choice(["a", "b", "c"], ROWS)
    signal = {"x": x, "arm": (arm == "b") * 1.0 - (arm == "c"), "1": np.zeros(ROWS)}[right]
    if analysis == "ols":
        y = signal + rng.normal(size=ROWS)
    else:
        cuts = [0] if analysis == "logit" else [-0.7, 0.7]
        y = np.digitize(0.5 * signal + rng.logistic(size=ROWS), cuts)
    missing = rng.random(ROWS) < expit(np.log(share / (1 - share)) + 0.3 * signal)
    layout = {"subject": np.arange(ROWS), "visit": 1, "site": np.resize(["a", "b"], ROWS)}
    return pd.DataFrame({"y": np.where(missing, np.nan, y), "x": x, "arm": arm, **layout})


def ratio(name, right, share, seed):
    """Rubin's standard errors over the complete cases'."""
    analysis, imputer = IMPUTERS[name]
    data = simulated(analysis, right, share, seed)
    formula = f"{'I(1 * (y > 0))' if analysis == 'levels' else 'y'} ~ {right}"
    model = "ols" if analysis in ("ols", "scores") else "logit"
    cases = getattr(smf, model)(formula, data.dropna()).fit(disp=0)
    res = getattr(mipool, model)(
        formula, data, imputer=imputer(f"y ~ {right}"), n_imputations=IMPUTATIONS, seed=seed
    )
    return res.bse / cases.bse


# Improper draws show most where much is missing, and ties among donors where predictors are levels.
SETTINGS = [
    pytest.param(right, share, marks=[] if (right, share) == ("arm", 0.7) else pytest.mark.slow)
    for right in ("x", "arm", "1")
    for share in (0.3, 0.7)
]


@pytest.mark.parametrize(("right", "share"), SETTINGS)
@pytest.mark.parametrize("name", IMPUTERS)
def test_standard_errors_are_the_complete_cases(name, right, share):
    ratios = np.mean([ratio(name, right, share, seed) for seed in range(DATA_SETS)], axis=0)
    assert np.abs(ratios - 1).max() < 0.07, ratios
