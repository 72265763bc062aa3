"""Functions of the estimates."""

import math
import pickle

import numpy as np
import statsmodels.formula.api as smf
from support import close, identical, small, tiny_runs

import mipool
from postestimation.known import each_method


def test_a_ratio_has_the_delta_methods_variance_in_each_imputation(data):
    imps = mipool.impute(data[["y", "x", "z"]], **small(None))
    fits = [smf.ols("y ~ x + z", frame).fit() for frame in imps]
    for res in (mipool.ols("y ~ x + z", imps), mipool.combine(fits)):
        found = res.transform(lambda p: p["x"] / p["z"]).estimates
        for fit, value, cov in zip(fits, found.original, found.cov, strict=True):
            _, a, b = fit.params
            close(value, a / b)
            close(cov, fit.t_test([0, 1 / b, -a / b**2]).sd ** 2, 1e-6)


@tiny_runs
@each_method()
def test_a_linear_function_is_t_test_under_every_method(method, data):
    res = mipool.ols("y ~ z + x", data, **method)
    found = res.transform(lambda p: {"sum": p["x"] + 2 * p["z"]})
    close(
        found.summary_frame().iloc[:, :6], res.t_test("x + 2*z").summary_frame().iloc[:, :6], 1e-6
    )


def test_it_pickles_and_composes(data):
    res = mipool.logit("event ~ x + g", data, imputer="pmm", **small(None))
    found = res.margins("g").transform(lambda p: math.log(p["b"] / p["a"]))
    again = pickle.loads(pickle.dumps(found))
    assert identical(again, found)
    close(again.summary_frame(), res.margins("g", contrast="ratio").summary_frame()[:1], 1e-6)
    complete = mipool.logit("event ~ x + g", data.dropna()).margins("g", contrast="ratio")
    close(again.complete_cases().bse, complete.bse[:1], 1e-6)


def test_a_multinomial_models_estimates_are_a_frame(complete):
    res = mipool.mnlogit("g ~ x", complete)
    found = res.transform(lambda p: p.loc["x"])
    close([found.params, found.bse], [res.params.loc["x"], res.bse.loc["x"]], 1e-6)


def test_a_sum_is_not_taken_over_fewer_terms():
    params = np.array([[[1.0, 2.0]]] * 30 + [[[1.5, np.nan]]])
    estimates = mipool.Estimates(("a", "b"), params, params[0], resample="boot", draws=frozenset())
    res = mipool.PooledResults(estimates, mipool.combiners.as_combiner("percentile"))
    found = res.transform(lambda p: {"sum": p.sum(), "a": p["a"]}).estimates.params[-1, 0]
    assert np.isnan(found[0]) and found[1] == 1.5
