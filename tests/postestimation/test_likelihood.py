"""Likelihood-ratio tests, pooled chi-squares, the overall F and pseudo R²."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, sample, small
from two_ways.catalogue import MODELS

import mipool
from postestimation.known import EXPECTED, RISK, imputations

WITH_LIKELIHOOD = ["ols", "binomial", "rates", "logit", "probit", "poisson", "negativebinomial"]
WITH_LIKELIHOOD += ["mnlogit", "ordinal", "phreg"]


def figures(test):
    return [test.statistic, test.df_num, test.df_denom, test.pvalue]


def test_d4_is_mitmls():
    full, formula = mipool.logit(RISK, imputations()), "event ~ age + sex*bmi"
    for reduced in (mipool.logit(formula, imputations()), formula, "age + sex*bmi"):
        close(figures(full.compare_lr_test(reduced)), list(EXPECTED["smoking_d4"].values()), 1e-6)


def test_d2_is_mitmls():
    test = mipool.combine_tests(EXPECTED["chi_squares"], df=2)
    close(figures(test), list(EXPECTED["chi_squares_d2"].values()), 1e-6)
    assert figures(mipool.combine_tests([3.0] * 3, 2)) == [
        3,
        2,
        np.inf,
        pytest.approx(np.exp(-1.5)),
    ]


@pytest.mark.parametrize("name", WITH_LIKELIHOOD)
def test_complete_data_give_statsmodels_likelihoods(name):
    spec, data = MODELS[name], sample(120)
    data["rank"] = data["grade"].cat.codes
    formulas = [f"{spec.outcome} ~ {right}" for right in ("x + z + sex", "z")]
    large, less = (spec.in_statsmodels(formula, data) for formula in formulas)
    res = getattr(mipool, spec.function)(formulas[0], data, **spec.per_row, **spec.arguments)
    test = res.compare_lr_test(formulas[1])
    close(test.statistic, 2 * (large.llf - less.llf), 1e-5)
    assert test.df_num == np.size(large.params) - np.size(less.params)
    if hasattr(large, "pseudo_rsquared") and name != "ordinal":
        close(res.pseudo_rsquared(), large.pseudo_rsquared(), 1e-5)
    elif hasattr(large, "prsquared"):
        close(res.prsquared, large.prsquared, 1e-4)
    elif name == "ols":
        close(res.pseudo_rsquared(), large.rsquared)
    else:
        null = large.model.loglike(np.zeros(3))
        close(res.pseudo_rsquared(), 1 - np.exp(2 * (null - large.llf) / len(data)), 1e-6)


def test_the_reduced_model_takes_the_full_models_imputations(data):
    full = mipool.ols("y ~ x + z + g", data, **small(None))
    reduced = mipool.ols("y ~ x + z", data, n_imputations=2, seed=9)
    again = pickle.loads(pickle.dumps((full, reduced)))
    close(figures(again[0].compare_lr_test(again[1])), figures(full.compare_lr_test("~ x + z")))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_d4_of_a_cox_model_is_near_d1(ties):
    res = mipool.phreg("years ~ age + bmi + smoking", imputations(), status="died", ties=ties)
    wald = res.wald_test_terms().table.loc["smoking", "statistic"]
    close(res.compare_lr_test("~ age + bmi").statistic, wald, 0.1)


def test_the_overall_f(complete):
    for formula in ("y ~ x + g", "y ~ 0 + x + z"):
        res, fit = mipool.ols(formula, complete), smf.ols(formula, complete).fit()
        close([res.fvalue, res.f_pvalue], [fit.fvalue, fit.f_pvalue], 1e-6)
    ordered = mipool.ordinal("grade ~ x + z", complete)
    close(ordered.fvalue, ordered.wald_test("x = 0, z = 0").fvalue)
    several = mipool.mnlogit("g ~ x", complete)
    close(several.f_pvalue, several.wald_test_terms().table.loc["x", "pvalue"])
    assert not hasattr(mipool.ols("y ~ 1", complete), "fvalue")
    assert not hasattr(res.margins("x"), "fvalue") and not hasattr(res, "prsquared")
