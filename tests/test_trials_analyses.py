"""ancova against statsmodels, and tipping points against separate runs with Delta."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mipool

LAYOUT = {"subject": "subject", "visit": "week", "group": "arm"}
COMPLETE = mipool.simulation.trial(50, seed=1, dropout=0)
DATA = mipool.simulation.trial(80, seed=1, dropout=0.15)
ANALYSIS, LAST = "change ~ arm + baseline", "active - placebo | week=12"


def imputer(draw=None):
    formula = "change ~ baseline*C(week) + arm*C(week)"
    return mipool.ReferenceBased(formula, **LAYOUT, reference="placebo", draw=draw)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("formula", [ANALYSIS, "change ~ I(arm == 'active')*baseline"])
def test_complete_data_give_statsmodels_least_squares_means(formula, cov_type):
    import patsy

    res = mipool.ancova(formula, COMPLETE, **LAYOUT, cov_type=cov_type)
    for week, rows in COMPLETE.groupby("week"):
        fit = smf.ols(formula, rows).fit(cov_type=cov_type)
        info = patsy.dmatrices(formula, rows)[1].design_info
        active, placebo = (
            np.asarray(patsy.dmatrix(info, rows.assign(arm=arm))).mean(axis=0)
            for arm in ("active", "placebo")
        )
        expected = fit.t_test(np.array([active - placebo, active, placebo]))
        terms = [f"{term} | week={week}" for term in ("active - placebo", "active", "placebo")]
        assert_allclose(res.params[terms], expected.effect)
        assert_allclose(res.conf_int().loc[terms], expected.conf_int())


def test_the_joint_covariance_gives_the_ancova_of_a_change_between_visits():
    res = mipool.ancova(ANALYSIS, COMPLETE.sample(frac=1, random_state=1), **LAYOUT)
    early, late = (COMPLETE[COMPLETE.week == week] for week in (2, 12))
    fit = smf.ols(ANALYSIS, late.assign(change=late.change - early.change.to_numpy())).fit()
    contrast = 1.0 * (res.params.index == LAST) - (res.params.index == "active - placebo | week=2")
    assert contrast @ res.cov_params() @ contrast == pytest.approx(fit.bse["arm[T.active]"] ** 2)


def test_numbered_arms_are_not_mistaken_for_constants():
    data = mipool.simulation.prepost(60, seed=1).dropna()
    res = mipool.ancova("y ~ treatment + baseline", data, group="treatment")
    assert list(res.params.index) == ["treatment=1 - treatment=0", "treatment=0", "treatment=1"]
    fit = smf.ols("y ~ treatment + baseline", data).fit()
    assert_allclose(res.t_test("treatment=1 - treatment=0 = 0").pvalue, fit.pvalues["treatment"])


def test_engines_agree():
    options = {"imputer": imputer(), "resample": "boot", "n_resamples": 12, "seed": 1}
    data = DATA.assign(rare=DATA.subject == 1)
    auto, plain = (
        mipool.ancova(ANALYSIS + " + rare", data, engine=engine, **options)
        for engine in ("auto", "statsmodels")
    )
    assert_allclose(auto.estimates.params, plain.estimates.params, atol=1e-8)
    assert_allclose(auto.estimates.within, plain.estimates.within, atol=1e-8)


def test_ancova_equals_ols_at_a_visit_whether_or_not_imputations_are_stored():
    options = {"imputer": imputer(), "n_imputations": 5, "seed": 1}
    ols = mipool.ols(ANALYSIS, DATA, subset="week == 12", **options).summary_frame()
    for res in (
        mipool.ancova(ANALYSIS, DATA, **options),
        mipool.ancova(ANALYSIS, DATA, subset="week > 4", **options),
        mipool.ancova(ANALYSIS, mipool.impute(DATA, **options)),
    ):
        assert_allclose(res.summary_frame().loc[LAST], ols.loc["arm[T.active]"])


def test_an_imputer_that_ignores_the_visits_is_warned_of():
    with pytest.warns(mipool.MipoolWarning, match="treats rows as unrelated"):
        mipool.ancova(ANALYSIS, DATA, **LAYOUT, n_imputations=2)
    with pytest.warns(mipool.MipoolWarning, match="no row"):
        mipool.ancova(ANALYSIS, DATA.dropna(), **LAYOUT)


def shifted(inner, active, placebo=0.0, where=""):
    for arm, amount in (("active", active), ("placebo", placebo)):
        inner = mipool.Delta(inner, {"change": amount}, f"arm == '{arm}'{where}")
    return inner


RUNS = {
    "rubin": (mipool.ancova, ANALYSIS, LAST, None, {"n_imputations": 10}),
    "jackknife": (mipool.ancova, ANALYSIS, LAST, "mean", {"resample": "jackknife"}),
    "percentile": (
        mipool.ancova,
        ANALYSIS,
        LAST,
        "mean",
        {"resample": "boot", "pool": "percentile", "n_resamples": 200},
    ),
    "mi-boot": (
        mipool.ancova,
        ANALYSIS,
        LAST,
        None,
        {"resample": "mi-boot", "n_resamples": 20, "n_imputations": 3},
    ),
    "logit": (
        mipool.logit,
        "I(change < -5) ~ arm",
        "arm[T.active]",
        None,
        {"subset": "week == 12", "n_imputations": 5},
    ),
    "subset": (
        mipool.ols,
        ANALYSIS,
        "arm[T.active]",
        None,
        {"subset": "change < 0", "n_imputations": 5},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_grid_point_equals_a_run_with_delta(name):
    model, formula, term, draw, options = RUNS[name]
    res = model(formula, DATA, imputer=imputer(draw), seed=1, **options)
    table = mipool.tipping_point(res, term, {"active": [0, 1, 7], "placebo": [-2, 0]}).table
    table = table.set_index(["active", "placebo"])
    alone = model(formula, DATA, imputer=shifted(imputer(draw), 7, -2), seed=1, **options)
    for point, expected in (((0, 0), res), ((7, -2), alone)):
        assert_allclose(
            table.loc[point],
            expected.summary_frame().loc[term, table.columns],
            rtol=1e-6,
            atol=1e-10,
        )


def test_the_boundary_is_where_p_equals_alpha():
    options = {"n_imputations": 10, "seed": 1}
    res = mipool.ancova(ANALYSIS, DATA, imputer=imputer(), **options)
    delta = {"active": [40, -20, 0], "placebo": [0, 3]}
    grid = mipool.tipping_point(res, LAST, delta, alpha=0.1, where="week == 12")
    assert sorted(grid.boundary["limit"]) == ["lower", "lower", "upper", "upper"]
    for active, placebo, _ in grid.boundary.to_numpy():
        chosen = shifted(imputer(), active, placebo, " and week == 12")
        at = mipool.ancova(ANALYSIS, DATA, imputer=chosen, **options)
        assert at.pvalues[LAST] == pytest.approx(0.1, abs=1e-6)
    assert "no delta for active" in str(mipool.tipping_point(res, LAST, {"active": [-30, -20]}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"term": "active - placebo | week=13"}, "Did you mean"),
        ({"delta": {"Active": [1]}}, "not an arm"),
        ({"delta": [1, 2]}, "one or two arms"),
        ({"delta": {"active": [1, np.nan]}}, "distinct amounts"),
        ({"where": "week == 13"}, "would be shifted"),
        ({"column": "arm"}, "categorical"),
    ],
)
def test_tipping_point_refusals(arguments, message):
    res = mipool.ancova(ANALYSIS, DATA, imputer=imputer("bootstrap"), n_imputations=2)
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.tipping_point(res, **{"term": LAST, "delta": {"active": [1]}} | arguments)


def test_plots_mark_the_boundary():
    figures = pytest.importorskip("matplotlib.figure")
    res = mipool.ancova(ANALYSIS, DATA, imputer=imputer("mean"), resample="jackknife")
    curve = mipool.tipping_point(res, LAST, {"active": range(-10, 11)})
    ax = curve.plot(figures.Figure().add_subplot()).axes[0]
    assert ax.lines[-1].get_xdata()[0] == curve.boundary["active"].iloc[-1]
    grid = mipool.tipping_point(res, LAST, {"active": range(-10, 11), "placebo": [-1, 0, 1]})
    ax = grid.plot(figures.Figure().add_subplot()).axes[0]
    assert "p = 0.05" in [text.get_text() for text in ax.texts]
    assert ax.get_xlabel().endswith("active") and ax.get_ylabel().endswith("placebo")
