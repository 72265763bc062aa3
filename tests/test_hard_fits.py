"""Ordinary data on which statsmodels' own iterations stall."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, noted, punched, sample, small
from two_ways.cases import Case

import mipool

pytestmark = pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")


def test_a_creeping_quantile_regression_reaches_the_exact_minimum():
    data, q = sample(60, seed=285), 0.75
    with pytest.warns(Warning, match="Maximum number of iterations"):
        smf.quantreg("y ~ x", data).fit(q)
    # The best line passes through two of the points.
    x, y = np.column_stack([np.ones(len(data)), data.x]), data.y.to_numpy()
    pairs = np.array(list(combinations(range(len(data)), 2)))
    lines = np.linalg.solve(x[pairs], y[pairs, None])[..., 0]
    residuals = y - lines @ x.T
    best = lines[(residuals * (q - (residuals < 0))).sum(axis=1).argmin()]
    close(mipool.quantreg("y ~ x", data, q=q).params, best)
    with pytest.raises(mipool.MipoolError, match="did not converge"):
        mipool.quantreg("y ~ x", data, q=q, fit_kwds={"max_iter": 5})


# lme4 1.1-31's estimates and standard errors. It calls each of these fits singular.
SINGULAR = {
    "indefinite Hessian": (
        "y ~ x + z",
        {"re_formula": "~x"},
        0,
        [1.00021, 0.61604, -0.426951],
        [0.204005, 0.0827476, 0.0940388],
    ),
    "stalled": (
        "y ~ x + z",
        {"re_formula": "~x"},
        12,
        [1.11673, 0.58669, -0.385667],
        [0.168945, 0.0986403, 0.115578],
    ),
    "no variance": (
        "w ~ x + z",
        {},
        4,
        [1.21551, 0.0155124, 0.0310956],
        [0.0362857, 0.0355999, 0.0410787],
    ),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_a_mixed_model_on_the_boundary_is_lme4s(name):
    formula, options, seed, estimates, errors = SINGULAR[name]
    res = mipool.mixedlm(formula, sample(150, seed), groups="site", **options)
    close(res.params[:3] / errors, np.divide(estimates, errors), 0, 1e-3)
    close(res.bse[:3], errors, 1e-3)
    assert res.bse[3:].isna().all() and noted(res, "variance near 0")


def test_a_variance_near_zero_does_not_stop_an_imputed_analysis():
    data = punched(sample(150), "x")
    res = mipool.mixedlm("y ~ x + z", data, groups="site", re_formula="~x", **small(None))
    plain = mipool.mixedlm("y ~ x + z", data, groups="site", **small(None))
    close(res.params[:3], plain.params[:3], 0, 0.5 * plain.bse[:3].min())


def test_the_first_fit_of_a_process_gives_none_of_statsmodels_warnings():
    script = (
        "import mipool; data = mipool.simulation.trial(20, seed=1).dropna(); "
        "mipool.mixedlm('I(change / 100) ~ week', data, groups='subject')"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not run.stderr


def test_a_mixed_model_that_stops_on_a_slope_is_taken_to_the_top():
    data, formula = Case(seed=45).complete(), "y ~ x + z + g + C(status)"
    model = smf.mixedlm(formula, data, groups="site")
    stalled, best = model.fit(), model.fit(method="powell")
    assert stalled.converged and best.llf > stalled.llf + 0.1
    close(mipool.mixedlm(formula, data, groups="site").params, best.params, 5e-3)
