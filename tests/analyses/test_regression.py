"""With nothing missing every model is statsmodels'; and what each refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import REFERENCE, close, noted, same, small
from ways import each_way, quick

import mipool

RIGHT = " ~ x*g + z"
GAMMA = sm.families.Gamma(sm.families.links.Log())
QUIET = {"disp": 0}

# Our function, the outcome, our options, and the same fit by statsmodels.
MODELS = {
    "ols": (mipool.ols, "y", {}, lambda f, d: smf.ols(f, d).fit()),
    "hc1": (mipool.ols, "y", {"cov_type": "HC1"}, lambda f, d: smf.ols(f, d).fit(cov_type="HC1")),
    "clustered": (
        mipool.ols,
        "y",
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}, "fit_kwds": {"use_t": True}},
        lambda f, d: smf.ols(f, d).fit(cov_type="cluster", cov_kwds={"groups": d.site}, use_t=True),
    ),
    "log": (mipool.ols, "np.log(w)", {}, lambda f, d: smf.ols(f, d).fit()),
    "wls": (mipool.wls, "y", {"weights": "w"}, lambda f, d: smf.wls(f, d, weights=d.w).fit()),
    "gaussian": (mipool.glm, "y", {}, lambda f, d: smf.glm(f, d).fit()),
    "gamma": (
        mipool.glm,
        "time",
        {"family": GAMMA},
        lambda f, d: smf.glm(f, d, family=GAMMA).fit(),
    ),
    "trials": (
        mipool.glm,
        "count + site",
        {"family": sm.families.Binomial()},
        lambda f, d: smf.glm(f, d, family=sm.families.Binomial()).fit(),
    ),
    "logit": (mipool.logit, "event", {}, lambda f, d: smf.logit(f, d).fit(**QUIET)),
    "probit": (mipool.probit, "event", {}, lambda f, d: smf.probit(f, d).fit(**QUIET)),
    "poisson": (
        mipool.poisson,
        "count",
        {"exposure": "w"},
        lambda f, d: smf.poisson(f, d, exposure=d.w).fit(**QUIET),
    ),
    "negbin": (
        mipool.negativebinomial,
        "count",
        {},
        lambda f, d: smf.negativebinomial(f, d).fit(**QUIET),
    ),
    "ordinal": (
        mipool.ordinal,
        "grade",
        {"distr": "logit"},
        lambda f, d: OrderedModel.from_formula(f, d, distr="logit").fit(method="bfgs", **QUIET),
    ),
    "quantreg": (mipool.quantreg, "y", {"q": 0.3}, lambda f, d: smf.quantreg(f, d).fit(0.3)),
    "rlm": (mipool.rlm, "y", {}, lambda f, d: smf.rlm(f, d).fit()),
    "gee": (
        mipool.gee,
        "y",
        {"groups": "site", "cov_struct": sm.cov_struct.Exchangeable()},
        lambda f, d: smf.gee(f, "site", d, cov_struct=sm.cov_struct.Exchangeable()).fit(),
    ),
    "mixedlm": (
        mipool.mixedlm,
        "y",
        {"groups": "site"},
        lambda f, d: smf.mixedlm(f, d, groups="site").fit(),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_complete_data_give_statsmodels_answer(name, complete, engine):
    function, outcome, options, theirs = MODELS[name]
    complete["site"] += 1
    ours, expected = (
        function(outcome + RIGHT, complete, **options),
        theirs(outcome + RIGHT, complete),
    )
    assert list(ours.params.index) == list(expected.params.index)
    same(ours, expected, 1e-6)
    close(ours.pvalues, expected.pvalues, 1e-5)
    assert (ours.fmi == 0).all()


@pytest.mark.parametrize(
    "right",
    [
        "z:x + g + sex:g",
        "0 + g + x",
        "x:z:w + w*sex + z:x - 1",
        "z:x + sex + x:z:x + 1",
        "C(sex)*z + x:g",
        "bs(x, df=4) + center(z)",
        "C(g, Sum) + I(x**2)",
        "grade + I(x > 0)",
        "1",
    ],
)
def test_names_and_order_are_statsmodels(right, complete, engine):
    ours, expected = mipool.ols(f"y ~ {right}", complete), smf.ols(f"y ~ {right}", complete).fit()
    assert list(ours.params.index) == list(expected.params.index)
    same(ours, expected)


def test_multinomial_is_laid_out_as_statsmodels(complete):
    complete["level"] = complete.grade.cat.codes
    ours, expected = (
        mipool.mnlogit("level ~ x + g", complete),
        smf.mnlogit("level ~ x + g", complete).fit(disp=0),
    )
    pd.testing.assert_frame_equal(ours.params, expected.params, check_index_type=False)
    pd.testing.assert_frame_equal(ours.bse, expected.bse, check_index_type=False)
    assert ours.conf_int().index.tolist() == expected.conf_int().index.tolist()
    close(ours.conf_int(), expected.conf_int(), 1e-6)


def test_subset_is_statsmodels(complete):
    expected = smf.ols("y ~ x + g + bs(z, df=3)", complete[complete.g != "a"]).fit()
    for subset in ("g != 'a'", complete.g != "a"):
        ours = mipool.ols("y ~ x + g + bs(z, df=3)", complete, subset=subset)
        same(ours, expected)
        assert ours.nobs == expected.nobs


def test_a_two_level_outcome_models_its_second_level(complete, engine):
    expected = smf.logit("event ~ x", complete).fit(disp=0)
    complete["answer"], complete["flag"] = (
        np.where(complete.event, "yes", "no"),
        complete.event == 1,
    )
    for outcome in ("answer", "flag", "I(event > 0)"):
        same(mipool.logit(f"{outcome} ~ x", complete), expected, 1e-6)
    assert noted(mipool.glm("answer ~ x", complete, family=sm.families.Binomial()), "is 'yes'")


@pytest.mark.parametrize(
    "name", ["ols", "logit", "negbin", "ordinal", "rlm", "gee", "mixedlm", "quantreg"]
)
def test_shifting_and_rescaling_a_column_changes_only_its_scale(name, data):
    function, outcome, options, _ = MODELS[name]
    plain = function(f"{outcome} ~ x + z", data, imputer="pmm", **small(None), **options)
    moved = function(
        f"{outcome} ~ x + z",
        data.assign(x=data.x * 1e-6, z=data.z + 1e9),
        imputer="pmm",
        **small(None),
        **options,
    )
    close(
        moved.params[["x", "z"]] * [1e-6, 1] / plain.bse[["x", "z"]],
        plain.tvalues[["x", "z"]],
        0,
        2e-3,
    )
    close(moved.bse[["x", "z"]] * [1e-6, 1], plain.bse[["x", "z"]], 2e-3)


def test_thresholds_follow_a_shifted_predictor(complete):
    plain, moved = (
        mipool.ordinal("grade ~ z", complete.assign(z=complete.z + by)) for by in (0, 1e6)
    )
    close(moved.params["low/mid"] - 1e6 * moved.params["z"], plain.params["low/mid"], 1e-3)


def test_cox_mixed_and_r_squared_agree_with_mice():
    imps = mipool.Imputations.from_frame(pd.read_csv(REFERENCE / "grouped_long.csv"))
    expected = pd.read_csv(REFERENCE / "grouped_expected.csv", index_col="model")
    cox = mipool.phreg("time ~ x + z", imps, status="status", ties="efron")
    close(cox.summary_frame()[["estimate", "se"]], expected.loc["cox", ["estimate", "se"]], 1e-6)
    mixed = mipool.mixedlm("y ~ x + z", imps, groups="site")
    close(mixed.params[:3], expected.loc["mixed", "estimate"], 1e-4)
    # lme4 conditions on the variance parameters, and statsmodels inverts the whole Hessian.
    close(mixed.bse[:3], expected.loc["mixed", "se"], 0.01)
    linear = mipool.ols("y ~ x + z", imps)
    close([linear.rsquared, linear.rsquared_adj], expected.loc["r2", "estimate"])


def test_variances_are_pooled_on_a_log_scale(data):
    res = mipool.negativebinomial("count ~ x", data, n_imputations=5, seed=1, imputer="pmm")
    (low, high), alpha = res.conf_int().loc["alpha"], res.params["alpha"]
    assert 0 < alpha - low < 0.8 * (high - alpha)
    assert res.estimates.original[:, -1].min() < alpha < res.estimates.original[:, -1].max()
    close(res.t_test("alpha = 0").conf_int()[0], [low, high])
    assert "log scale" in " ".join(str(res.summary()).split()) and not res.notes


@pytest.mark.parametrize(
    ("function", "formula", "options", "message"),
    [
        (mipool.logit, "count ~ x", {}, "must be 0 or 1"),
        (mipool.logit, "g ~ x", {}, "ordinal or mnlogit"),
        (mipool.ols, "g ~ x", {}, "has the levels"),
        (mipool.poisson, "y ~ x", {}, "negative"),
        (mipool.ordinal, "g ~ x", {}, "order of the levels"),
        (mipool.phreg, "time ~ x", {"status": "count"}, "1 for an event"),
        (mipool.phreg, "time ~ 0 + x", {}, "drops the intercept"),
        (mipool.phreg, "x ~ z", {}, "survival time"),
        (mipool.glm, "y ~ x", {"family": "binomial"}, "must be an instance"),
        (mipool.gee, "y ~ x", {}, "needs groups"),
        (mipool.quantreg, "y ~ x", {"q": 50}, "between 0 and 1"),
        (mipool.rlm, "y ~ x", {"cov_type": "HC1"}, "no cov_type"),
        (mipool.wls, "y ~ x", {"weights": "z"}, "negative"),
        (mipool.ols, "y ~ x", {"cov_type": "HC9"}, "cov_type"),
    ],
)
def test_unsuitable_input_is_refused(function, formula, options, message, data):
    with pytest.raises(mipool.MipoolError, match=message):
        function(formula, data, **options)


@each_way()
def test_a_model_without_residual_df_starts_from_infinite_df(name, resample, data):
    res = mipool.logit("event ~ x + z", data, **quick(name, resample))
    assert res.estimates.df_complete == np.inf and (res.df.dropna() > 0).all()
