"""Formulas written as in R or Stata."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import ENGINES, close

import mipool


@pytest.mark.parametrize("formula_engine", ENGINES)
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + I(site^2)", "exclusive or"),
        ("y ~ x + I((site - 3)^2)", "exclusive or"),
        ("I(site^2) ~ x", "exclusive or"),
        ("y ~ site + site^2", "not a square"),
        ("y ~ x + x**2", "not a square"),
        ("y ~ x + np.abs((x - 1)*2)**2", "not a square"),
        ("y ~ x + (1|site)", "random effects"),
        ("y ~ x + (1 + x || g)", "random effects"),
        ("y ~ z + sex##x", "Stata's #"),
        ("y - z ~ x", "not arithmetic"),
        ("(y - z) ~ x", "not arithmetic"),
        ("y / w ~ x", "not arithmetic"),
        ("y ~ I(~sex)", "-1 and -2"),
        ("y ~ I(sex == 1 & event)", "more tightly"),
        ("y ~ x.fillna(0)", "nothing is missing"),
        ("y ~ np.where(np.isnan(x), 0, x)", "nothing is missing"),
        ("y ~ factor(site)", r"C\(g\)"),
        ("y ~ as.factor(site)", r"C\(g\)"),
        ("y ~ i.site", r"C\(g\)"),
        ("y ~ x + offset(z)", "offset="),
        ("cbind(event, sex) ~ x", "successes"),
        ("y ~ ns(x, 3)", r"cr\(x"),
        ("y ~ .", "Name each predictor"),
        ("y ~ np.log(w) + zz", "Did you mean 'z'"),
    ],
)
def test_a_foreign_habit_is_named(formula, message, formula_engine, data):
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols(formula, data, formula_engine=formula_engine)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ (x + z + w)**2",
        "y ~ I(sex ^ event) + I((x > 0) ^ (z > 0))",
        "y ~ I((x > 0) | (z > 0)) + I((site & 4) > 0)",
        "y ~ I(g == '#|^') + 0",
        "np.log((w - 0.1) / 2) ~ I((x - 1)**2) + z.fillna(0)",
    ],
)
def test_python_is_left_alone(formula, complete):
    data = complete.assign(g=np.where(complete.g == "a", "#|^", "b"))
    close(mipool.ols(formula, data).params, smf.ols(formula, data).fit().params)


@pytest.mark.parametrize(
    ("formula", "options", "advice"),
    [
        ("y ~ ph.ecog", {}, 'Q."ph.ecog".'),
        ("Surv(time, status) ~ z", {}, "status="),
        ("time ~ z", {"status": "status == 2"}, "make it a column"),
    ],
)
def test_habits_from_r_get_advice(formula, options, advice, complete):
    with pytest.raises(KeyError, match=advice):
        mipool.phreg(
            formula.replace("y ~", "time ~"), complete.rename(columns={"x": "ph.ecog"}), **options
        )
