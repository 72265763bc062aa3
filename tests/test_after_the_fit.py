"""Tests, predictions, marginal effects, summaries, tables and plots."""

import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import ENGINES, close, noted, punched, same, sample, small

import mipool
from mipool.results.plots import rhat

NEW = pd.DataFrame(
    {"x": [-1, 0.5, 2], "z": [0.3, 0, 1], "g": list("cab"), "w": [1, 2, 3]}, list("pqr")
)


def both(name, formula, data, **options):
    """Our fit, and statsmodels'."""
    theirs = {k: data[v] if isinstance(v, str) else v for k, v in options.items()}
    expected = getattr(smf, name)(formula, data, **theirs).fit(
        **({} if name in ("ols", "glm") else {"disp": 0})
    )
    return getattr(mipool, name)(formula, data, **options), expected


@pytest.mark.parametrize(("name", "outcome"), [("ols", "y"), ("logit", "event")])
def test_hypotheses_are_statsmodels(name, outcome, complete):
    ours, expected = both(name, f"{outcome} ~ x*g + z", complete)
    for hypothesis in (
        "x = z, 2*g[T.b] - g[T.c] = 0.5",
        np.eye(7)[1:3],
        ([0, 1, 1, 0, 0, 0, 0], 1),
    ):
        a, b = ours.t_test(hypothesis), expected.t_test(hypothesis)
        for field in ("effect", "sd", "tvalue", "pvalue"):
            close(np.ravel(getattr(a, field)), np.ravel(getattr(b, field)), 1e-6)
        close(a.conf_int(0.1), b.conf_int(0.1), 1e-6)
        a, b = ours.wald_test(hypothesis), expected.wald_test(hypothesis, scalar=True)
        close([a.statistic, a.pvalue], [b.statistic, b.pvalue], 1e-6)
        assert a.distribution == b.distribution
    table = expected.wald_test_terms(scalar=True).table
    close(ours.wald_test_terms().table.loc[table.index, table.columns], table, 1e-6)
    assert list(ours.wald_test_terms(skip_single=True).table.index) == ["g", "x:g"]


def test_a_contrast_equals_the_reparametrised_model(data):
    for resample, pool in (
        (None, "rubin"),
        ("boot", "vonhippel"),
        ("boot", "percentile"),
        (None, "robinswang"),
    ):
        options = small(resample, pool=pool, imputer=mipool.Normal("x ~ y + g"))
        contrast = mipool.ols("y ~ x + g", data, **options).t_test("g[T.c] - g[T.b]")
        direct = mipool.ols("y ~ x + C(g, Treatment('b'))", data, **options).summary_frame().iloc[2]
        close(contrast.summary_frame().iloc[0, :6], direct[:6], 1e-7)


def test_joint_tests_after_resampling(data):
    res = mipool.ols("y ~ x + z", data, **small("boot", n_resamples=100))
    close(res.wald_test("z = 0, 2*z = 0").pvalue, res.pvalues["z"])
    normal, pair = res.repool("normal"), ["x", "z"]
    wald = normal.params[pair] @ np.linalg.solve(
        normal.cov_params().loc[pair, pair], normal.params[pair]
    )
    close(normal.wald_test("x, z").pvalue, stats.chi2.sf(wald, 2))
    with pytest.raises(ValueError, match="could not be read"):
        res.t_test("xx = 0")
    with pytest.raises(ValueError, match="contradicts"):
        res.wald_test("x = 0, x = 1")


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
    close(mipool.phreg("time ~ x + z", complete).predict(NEW), NEW[["x", "z"]] @ cox.params, 1e-6)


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
    res = mipool.logit("event ~ x", data, **small("boot", pool="percentile"))
    replicates = stats.logistic.cdf(res.estimates.params.mean(axis=1) @ [1, 2])
    close(res.get_prediction({"x": 2}).conf_int()[0], np.quantile(replicates, [0.025, 0.975]), 1e-3)
    assert res.predict(data).isna().equals(data.x.isna())
    with pytest.raises(ValueError, match="not in the original data"):
        mipool.ols("y ~ g", data).predict(NEW.assign(g="new"))
    with pytest.raises(KeyError, match="no column 'x'"):
        res.predict(NEW[["z"]])


@pytest.mark.parametrize("options", [{}, {"at": "mean", "method": "eydx"}, {"dummy": True}])
@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("logit", "event"),
        ("probit", "event"),
        ("poisson", "count"),
        ("negativebinomial", "count"),
        ("mnlogit", "level"),
    ],
)
def test_marginal_effects_are_statsmodels(name, outcome, options, complete):
    ours, expected = both(
        name, f"{outcome} ~ x + sex", complete.assign(level=complete.grade.cat.codes)
    )
    ours, expected = ours.get_margeff(**options), expected.get_margeff(**options)
    close(ours.margeff, expected.margeff.ravel(order="F"), 1e-6)
    close(ours.margeff_se, expected.margeff_se.ravel(order="F"), 1e-6)


def test_marginal_effects_are_pooled_over_the_same_data_sets(data):
    imps = mipool.impute(data, imputer=mipool.Normal("x ~ event + z"), **small(None))
    each = [smf.logit("event ~ x + z", frame).fit(disp=0).get_margeff() for frame in imps]
    options = {"imputer": mipool.Normal("x ~ event + z"), "seed": 1}
    ours = mipool.logit("event ~ x + z", data, n_imputations=3, **options).get_margeff()
    same(ours, mipool.combine([e.margeff for e in each], [e.margeff_cov for e in each]), 1e-6)
    data = punched(sample(4000), "x")  # in large samples, with models that agree, so do the rules
    sandwich = mipool.logit("event ~ x + z", data, pool="robinswang", **options).get_margeff()
    close(sandwich.bse, mipool.logit("event ~ x + z", data, **options).get_margeff().bse, 0.1)
    with pytest.warns(mipool.MipoolWarning, match="varied on its own"):
        mipool.logit("event ~ x*z", data, **small(None)).get_margeff()


def test_the_summary_says_what_was_done(data):
    res = mipool.logit(
        "event ~ x + g", data, imputer=mipool.Chained(by="sex"), **small("boot", strata="sex")
    )
    text = " ".join(str(res).split())
    for expected in (
        "Logit: event ~ x + g",
        "von Hippel",
        "B = 24",
        "M = 3",
        "seed 1",
        "PMM: x ~ event + g, within each sex",
        "x 28%",
        "FMI",
        "df",
    ):
        assert expected in text
    row = next(line for line in str(res.summary(exp=True)).splitlines() if line.startswith("x "))
    close(
        [float(row.split()[i]) for i in (1, 4, 5)],
        np.exp([res.params["x"], *res.conf_int().loc["x"]]),
        0,
        6e-4,
    )
    assert " inf " in str(mipool.logit("event ~ z", data))


def test_long_names_and_extreme_numbers_fit_80_columns(data):
    data = data.assign(z=data.z * 1e-9, x=data.x * 1e9).rename(columns={"g": "long_" * 20})
    res = mipool.ols(f"y ~ x + z + {'long_' * 20}", data, **small(None))
    text = str(res)
    assert max(map(len, text.splitlines())) <= 80
    rows = [line.split() for line in text.splitlines() if line.startswith(("x ", "z "))]
    close([float(row[1]) for row in rows], res.params[["x", "z"]], 1e-3)


def test_names_stay_text(data):
    data["a_b"] = data.g.map({"a": "0", "b": "<b>50%", "c": "R&D$"})
    summary = mipool.ols("y ~ x + a_b", data, **small(None)).summary()
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(summary.as_html())
    assert "td" in tags and "b" not in tags
    assert r"a\_b{[}T.\textless{}b\textgreater{}50\%{]}" in summary.as_latex()
    assert r"R\&D\$" in summary.as_latex()


def test_regression_tables(data):
    import maketables

    results = [
        mipool.ols("y ~ x", data, **small(None)),
        mipool.logit("event ~ x + z", data, **small("boot")),
    ]
    text = summary_col(results, stars=True, info_dict={"N": lambda res: str(res.nobs)}).as_text()
    frame = maketables.ETable(results).df.to_string()
    for res in results:
        assert f"{res.params['x']:.4f}" in text and f"({res.bse['x']:.4f})" in text
        assert f"{res.params['x']:.3f}" in frame and f"{res.bse['x']:.3f}" in frame
    assert f"{results[0].rsquared:.4f}" in text and "200" in frame


def test_compare(data):
    a, b = mipool.ols("y ~ x", data, **small(None)), mipool.ols("y ~ x + z", data, **small("boot"))
    comparison = mipool.compare({"Rubin": a, "Bootstrap": b})
    close(comparison.table.loc[("x", "Bootstrap"), ["lower", "upper"]], b.conf_int().loc["x"])
    assert ("z", "Rubin") not in comparison.table.index and "Bootstrap" in str(comparison)
    close(
        comparison.plot("x").axes[0].collections[0].get_segments()[0][:, 0], a.conf_int().loc["x"]
    )
    with pytest.raises(TypeError, match="dict"):
        mipool.compare([a, b])
    plt.close("all")


def test_plots_draw_the_result_on_the_given_axes(data):
    data = punched(data, "g", seed=2)
    res = mipool.ols("y ~ x + g", data, **small(None))
    figure, axes = plt.subplots(5)
    assert res.plot_forest(["x"], ax=axes[0]) is figure
    close(axes[0].collections[0].get_segments()[0][:, 0], res.conf_int().loc["x"])
    assert res.plot_replicates("x", ax=axes[1]) is figure
    assert sum(bar.get_height() for bar in axes[1].patches) == 3
    assert res.plot_missing(ax=axes[2]) is figure
    assert [int(t.get_text()) for t in axes[2].get_yticklabels()] == data[
        ["x", "g"]
    ].isna().value_counts().tolist()
    assert res.plot_imputed("g", ax=axes[3]) is figure
    close(
        [bar.get_height() for bar in axes[3].patches[:3]],
        data.g.value_counts(normalize=True).sort_index(),
    )
    assert res.plot_trace("x", ax=axes[4]) is figure
    assert len(axes[4].lines) == 4 and "R-hat" in axes[4].get_title()
    assert len(res.plot_imputed().axes) == 2
    with pytest.raises(ValueError, match="did not iterate"):
        mipool.ols("y ~ x", data, **small(None)).plot_trace()
    plt.close("all")


def test_rhat_tells_mixed_chains_from_stuck_ones():
    chains = np.random.default_rng(0).normal(size=(200, 40))
    close(rhat(chains), 1, 0.01)
    close(rhat(chains + np.tile([-1, 1], 100)[:, None]), np.sqrt(2), 0.03)


def test_a_missing_extra_is_named(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        mipool.ols("y ~ z", data).plot_forest()


@pytest.mark.parametrize(
    "function",
    [
        lambda d: smf.ols("y ~ x", d).fit(),
        lambda d: ((fit := smf.ols("y ~ x", d).fit()).params, fit.cov_params().iloc[::-1, ::-1]),
        lambda d: (dict((fit := smf.ols("y ~ x", d).fit()).params), dict(fit.bse**2)),
    ],
)
def test_estimate_reads_each_form(function, data):
    options = small(None, imputer=mipool.Normal("x ~ y"))
    ours, expected = (
        mipool.estimate(function, data, **options),
        mipool.ols("y ~ x", data, **options),
    )
    close(ours.summary_frame()[["estimate", "se"]], expected.summary_frame()[["estimate", "se"]])


def test_estimate_a_median_and_a_g_formula_contrast():
    data = punched(sample(1000), "x")
    median = mipool.estimate(lambda d: d.z.median(), data, columns=["z"], resample="boot", seed=1)
    close(median.bse, np.sqrt(np.pi / 2 / 1000), 0.3)

    def contrast(frame):
        beta = np.linalg.lstsq(
            np.column_stack([frame.x**0, frame.x, frame.sex, frame.x * frame.sex]),
            frame.y,
            rcond=None,
        )[0]
        return {"effect": beta[2] + beta[3] * frame.x.mean()}

    options = small("boot", imputer=mipool.Normal("x ~ y * sex"))
    same(
        mipool.estimate(contrast, data, **options),
        mipool.estimate(
            lambda d: smf.ols("y ~ center(x) * sex", d).fit().params[["sex"]], data, **options
        ),
    )


def test_estimate_says_what_it_did_not_do(data):
    res = mipool.estimate(
        lambda d: (d.x.mean(), 0.1),
        punched(data, "z").assign(id=range(200)),
        imputer=mipool.PMM("x ~ y"),
        **small(None),
    )
    assert noted(res, "'z' were not imputed") and noted(res, "taken as the variance")
    assert (
        "id" not in mipool.impute(data[["x", "y"]].assign(id=range(200))).imputer.models[0].formula
    )
    for function, message in (
        (lambda d: d.x.mean(), "resample='boot'"),
        (lambda d: "a", "must return"),
        (lambda d: d.nope, "AttributeError"),
    ):
        with pytest.raises(mipool.MipoolError, match=message):
            mipool.estimate(function, data)


@pytest.mark.parametrize("resample", [None, "boot"])
def test_a_far_shifted_column_gives_the_same_numbers_or_a_remedy(resample, data):
    far = data.assign(z=data.z + 1e9)
    plain, moved = (mipool.ols("y ~ x + z", d, **small(resample)) for d in (data, far))
    close([moved.rsquared, moved.rsquared_adj], [plain.rsquared, plain.rsquared_adj], 1e-6)
    close(moved.predict().dropna(), plain.predict().dropna(), 0, 1e-5)
    if resample is None:  # the covariance matrix no longer holds enough digits
        with pytest.raises(mipool.MipoolError, match=r"'z' vary so little.*center\(x\)"):
            moved.get_prediction().summary_frame()
        with pytest.raises(mipool.MipoolError, match="'z' vary so little"):
            mipool.logit("event ~ x + z", far, **small(None)).get_margeff()
        moved = mipool.ols("y ~ x + center(z)", far, **small(None))
    close(moved.get_prediction().se_mean.dropna(), plain.get_prediction().se_mean.dropna(), 1e-4)
