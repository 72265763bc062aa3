"""Predictions, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import ENGINES, both, close, small, warns

import mipool

NEW = pd.DataFrame(
    {"x": [-1, 0.5, 2], "z": [0.3, 0, 1], "g": list("cab"), "w": [1, 2, 3]}, list("pqr")
)


@pytest.mark.parametrize("formula_engine", ENGINES)
def test_linear_predictions_are_statsmodels(formula_engine, complete):
    formula = "y ~ center(x) * g + bs(z, df=4)"
    ours, expected = (
        mipool.ols(formula, complete, formula_engine=formula_engine),
        smf.ols(formula, complete).fit(),
    )
    close(ours.predict(), expected.predict())
    table = ours.get_prediction(NEW).summary_frame(0.1)
    pd.testing.assert_frame_equal(
        table, expected.get_prediction(NEW).summary_frame(0.1).set_axis(NEW.index)
    )
    close([ours.rsquared, ours.rsquared_adj], [expected.rsquared, expected.rsquared_adj])


@pytest.mark.filterwarnings("ignore:using default log-link")  # statsmodels' own
def test_nonlinear_predictions_are_statsmodels(complete):
    ours, expected = both(
        "glm", "count ~ x + g", complete, family=sm.families.Poisson(), exposure="w"
    )
    close(
        ours.get_prediction(NEW).summary_frame(),
        expected.get_prediction(NEW, exposure=NEW.w).summary_frame(),
        1e-6,
    )
    with pytest.warns(mipool.MipoolWarning, match="no exposure"):
        close(ours.predict(NEW.drop(columns="w")), expected.predict(NEW), 1e-6)
    for name, outcome in (("logit", "event"), ("probit", "event"), ("negativebinomial", "count")):
        ours, expected = both(name, f"{outcome} ~ x + g", complete)
        close(ours.predict(NEW), expected.predict(NEW), 1e-6)
        close(ours.get_prediction(NEW).se, expected.get_prediction(NEW).se, 1e-5)
    ours, expected = both("logit", "event ~ x + g", complete)
    close(ours.get_prediction(NEW).conf_int(), expected.get_prediction(NEW).conf_int(), 1e-6)
    cox = smf.phreg("time ~ x + z", complete).fit()
    with warns("No status was given"):
        ours = mipool.phreg("time ~ x + z", complete)
    close(ours.predict(NEW), NEW[["x", "z"]] @ cox.params, 1e-6)


def test_level_predictions(complete):
    complete["level"] = complete.grade.cat.codes
    ours, expected = both("mnlogit", "level ~ x + g", complete)
    close(ours.predict(NEW), expected.predict(NEW), 1e-6)
    close(
        ours.wald_test_terms().table.loc["x", "statistic"],
        expected.wald_test("y1_x, y2_x", scalar=True).statistic,
        1e-6,
    )
    ordered = OrderedModel.from_formula("grade ~ x + g", complete).fit(method="bfgs", disp=0)
    close(mipool.ordinal("grade ~ x + g", complete).predict(NEW), ordered.predict(NEW), 1e-6)
    binary, logit = (
        fit("event ~ x", complete).get_prediction(NEW) for fit in (mipool.mnlogit, mipool.logit)
    )
    close(binary.se["1"], logit.se, 1e-5)


def test_predictions_take_percentiles_and_keep_incomplete_rows(data):
    res = mipool.logit("event ~ x", data, imputer="pmm", **small("boot", pool="percentile"))
    replicates = stats.logistic.cdf(res.estimates.params.mean(axis=1) @ [1, 2])
    close(res.get_prediction({"x": 2}).conf_int()[0], np.quantile(replicates, [0.025, 0.975]), 1e-3)
    assert res.predict(data).isna().equals(data.x.isna())
    with pytest.raises(ValueError, match="not in the original data"):
        mipool.ols("y ~ g", data).predict(NEW.assign(g="new"))
    with pytest.raises(KeyError, match="no column 'x'"):
        res.predict(NEW[["z"]])


@pytest.mark.parametrize("term", ["g", "C(g)", "g:x"])
def test_a_level_outside_the_subset_is_not_predicted(engine, term, complete):
    res = mipool.ols(f"y ~ {term}", complete, subset="g != 'a'", formula_engine=engine)
    with pytest.raises(mipool.errors.DataError, match="no row whose 'g' is 'a'"):
        res.predict({"g": ["a", "c"], "x": [0.0, 0.0]})


@pytest.mark.parametrize("bins", ["[-9, 0, 1, 9]", "bins=edges"])
def test_predictions_from_fixed_bands_are_their_means(engine, bins, complete):
    edges = [-9, 0, 1, 9]
    res = mipool.ols(f"y ~ pd.cut(x, {bins})", complete, formula_engine=engine)
    means = complete.y.groupby(pd.cut(complete.x, edges), observed=True).mean()
    close(res.predict({"x": [-1, 0.5, 2]}), means)
    with pytest.raises(mipool.errors.DataError, match="range of the fitted data"):
        res.predict({"x": [20, 2]})
    with pytest.raises(mipool.errors.DataError, match="across rows"):
        mipool.ols("y ~ pd.cut(x, 3)", complete, formula_engine=engine).predict({"x": [1]})
