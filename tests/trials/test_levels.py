"""Every trial test under a true null, in small samples and with rare outcomes.

Run with `pytest -m slow -s tests/trials/test_levels.py` to see the rates.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom
from support import counted, jump

import mipool

pytestmark = pytest.mark.slow

ARMS = {"group": "arm", "reference": "P"}
LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
ANALYSIS, MODEL = "change ~ arm + baseline", "change ~ (arm + baseline)*C(week)"
DISCRETENESS = 0.01
"""How far a test of counts may exceed a one-sided level."""


def holds(rejected, level, allowance=0.0):
    """Each column's rate is at most the level, within three Monte Carlo errors."""
    rates = pd.DataFrame(rejected).mean()
    print(f"\n{len(rejected)} trials, at {level}:", rates.round(4).to_dict())
    error = 3 * np.sqrt(level * (1 - level) / len(rejected))
    assert (rates <= level + allowance + error).all()


def skewed(rates):
    """Cochran's test and Miettinen and Nurminen's interval have no correction for skewness."""
    return pytest.mark.xfail(reason=f"the two tails are {rates}", strict=True)


def misses(res, term, truth=0.0):
    low, high = res.conf_int().loc[term]
    return {"above": low > truth, "below": high < truth}


@pytest.mark.parametrize("method", ["standardised", "mantel-haenszel"])
@pytest.mark.parametrize(
    ("n1", "n0", "p1", "p0"),
    [
        (12, 12, 0.3, 0.3),
        (75, 75, 0.03, 0.03),
        pytest.param(100, 50, 0.03, 0.03, marks=skewed("0.2% and 3.5%")),
        pytest.param(40, 40, 0.12, 0.02, marks=skewed("4.7% and 1.3%")),
    ],
)
def test_responders_by_enumeration(method, n1, n0, p1, p0):
    rates = pd.Series({"above": 0.0, "below": 0.0})
    for a, c in np.ndindex(n1 + 1, n0 + 1):
        if (probability := binom.pmf(a, n1, p1) * binom.pmf(c, n0, p0)) > 1e-6:
            res = mipool.responders("y ~ arm", counted((a, n1, c, n0)), **ARMS, method=method)
            rates += probability * pd.Series(misses(res, "A - P", p1 - p0))
    print("\n", rates.round(4).to_dict())
    assert rates.max() < 0.025 + DISCRETENESS and 0.02 < rates.sum() < 0.055


@pytest.mark.parametrize(
    ("formula", "method", "n", "intercept", "missing"),
    [
        ("y ~ arm + x + z + C(site)", "standardised", 42, -0.5, 0),
        ("y ~ arm + x", "standardised", 150, -3.5, 0),
        ("y ~ arm + C(site)", "mantel-haenszel", 150, -3.5, 0),
        ("y ~ arm + C(site)", "mantel-haenszel", 150, -3, 0.2),
    ],
)
def test_adjusted_responders(formula, method, n, intercept, missing):
    rng, rejected = np.random.default_rng(1), []
    options = {"imputer": mipool.Logistic("y ~ arm + x"), "n_imputations": 10} if missing else {}
    for seed in range(1000):
        x, z = rng.normal(size=(2, n))
        y = np.where(rng.random(n) < missing, np.nan, rng.random(n) < expit(intercept + x))
        data = pd.DataFrame({"arm": np.resize(list("AAP"), n), "x": x, "z": z, "y": y})
        data["site"] = np.digitize(x, [-0.5, 0.5])
        if data.y.nunique() > 1:
            with warnings.catch_warnings(action="ignore", category=mipool.MipoolWarning):
                res = mipool.responders(formula, data, **ARMS, method=method, seed=seed, **options)
            rejected.append(misses(res, "A - P"))
    holds(rejected, 0.025, DISCRETENESS)


ROUTES = {
    "ancova, complete": (mipool.ancova, ANALYSIS, 0, {}),
    "ancova, imputed": (mipool.ancova, ANALYSIS, 0.08, {"n_imputations": 10}),
    "jump to reference": (mipool.ancova, ANALYSIS, 0.08, {"imputer": jump(), "n_imputations": 10}),
    "kenward-roger": (mipool.mmrm, MODEL, 0.08, {"df": "kenward-roger"}),
    "satterthwaite": (mipool.mmrm, MODEL, 0.08, {}),
    "jackknife": (
        mipool.ancova,
        ANALYSIS,
        0.08,
        {"imputer": jump(draw="mean"), "resample": "jackknife"},
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_trial_of_24_subjects(route):
    """A joint test that warns counts as not made."""
    function, formula, dropout, options = ROUTES[route]
    rng, rejected = np.random.default_rng(1), []
    for seed in range(600):
        data = mipool.simulation.trial(48, seed=seed, dropout=dropout).query("arm == 'placebo'")
        arms = rng.permutation(np.resize(["placebo", "active"], 24))
        res = function(formula, data.assign(arm=arms.repeat(4)), **LAYOUT, **options, seed=seed)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            joint = res.wald_test(np.eye(12)[:4]).pvalue < 0.05
        last = res.pvalues["active - placebo | week=12"] < 0.05
        rejected.append({"last visit": last, "all visits": joint and not warned})
    holds(rejected, 0.05)
