"""Tipping points, against separate runs with Delta."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    jump,
    small,
    through_csv,
    warns,
)

import mipool

DATA = mipool.simulation.trial(80, seed=1, dropout=0.15)
ANALYSIS, LAST = "change ~ arm + baseline", "active - placebo | week=12"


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


WARNINGS = {"subset": ("several rows of each subject", "subset depends on imputed values")}


@pytest.mark.parametrize("name", RUNS)
def test_a_grid_point_equals_a_run_with_delta(name):
    model, formula, term, draw, options = RUNS[name]
    with warns(*WARNINGS.get(name, ())):
        res = model(formula, DATA, imputer=jump(draw=draw), seed=1, **options)
    table = mipool.tipping_point(res, term, {"active": [0, 1, 7], "placebo": [-2, 0]}).table
    table = table.set_index(["active", "placebo"])
    with warns(*WARNINGS.get(name, ())):
        alone = model(formula, DATA, imputer=shifted(jump(draw=draw), 7, -2), seed=1, **options)
    for point, expected in (((0, 0), res), ((7, -2), alone)):
        assert_allclose(
            table.loc[point],
            expected.summary_frame().loc[term, table.columns],
            rtol=1e-6,
            atol=1e-10,
        )


def test_the_boundary_is_where_p_equals_alpha():
    options = {"n_imputations": 10, "seed": 1}
    res = mipool.ancova(ANALYSIS, DATA, imputer=jump(), **options)
    delta = {"active": [40, -20, 0], "placebo": [0, 3]}
    grid = mipool.tipping_point(res, LAST, delta, alpha=0.1, where="week == 12")
    assert sorted(grid.boundary["limit"]) == ["upper", "upper"]
    for active, placebo, _ in grid.boundary.to_numpy():
        chosen = shifted(jump(), active, placebo, " and week == 12")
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
    res = mipool.ancova(ANALYSIS, DATA, imputer=jump(draw="bootstrap"), n_imputations=2)
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.tipping_point(res, **{"term": LAST, "delta": {"active": [1]}} | arguments)


def test_plots_mark_the_boundary():
    figures = pytest.importorskip("matplotlib.figure")
    res = mipool.ancova(ANALYSIS, DATA, imputer=jump(draw="mean"), resample="jackknife")
    curve = mipool.tipping_point(res, LAST, {"active": range(-10, 11)})
    ax = curve.plot(figures.Figure().add_subplot()).axes[0]
    assert ax.lines[-1].get_xdata()[0] == curve.boundary["active"].iloc[-1]
    grid = mipool.tipping_point(res, LAST, {"active": range(-10, 11), "placebo": [-1, 0, 1]})
    ax = grid.plot(figures.Figure().add_subplot()).axes[0]
    assert "p = 0.05" in [text.get_text() for text in ax.texts]
    assert ax.get_xlabel().endswith("active") and ax.get_ylabel().endswith("placebo")


def test_a_flat_tipping_grid_warns(trial):
    res = mipool.ancova(
        "change ~ arm + baseline", trial, imputer=jump(draw="mean"), resample="jackknife"
    )
    with pytest.warns(mipool.MipoolWarning, match="No delta changes"):
        mipool.tipping_point(
            res, "active - placebo | week=12", {"active": [0, 9]}, where="week == 8 and site < 5"
        )


def test_a_shift_is_refused_where_stored_derived_columns_could_not_follow(data):
    imputer = mipool.Chained(derived={"square": "x**2"})
    imps = mipool.impute(data[["x", "y", "sex"]], imputer=imputer, **small(None))
    for stored in (imps, through_csv(imps)):
        res = mipool.ols("y ~ sex + x + square", stored)
        with pytest.raises(ValueError, match="cannot recompute 'square'"):
            mipool.tipping_point(res, "sex", {1: [0, 2]}, group="sex", column="x")


def test_exp_shows_the_grid_and_the_table_as_ratios():
    res = mipool.ancova(ANALYSIS, DATA, imputer=jump(), n_imputations=3, seed=1)
    grid = mipool.tipping_point(res, LAST, {"active": [0, 1]}, margin=np.log(2))
    shown, expected = grid.summary(exp=True), np.exp([res.params[LAST], *res.conf_int().loc[LAST]])
    assert_allclose(np.array(shown.rows[0])[[1, 3, 4]].astype(float), expected, atol=0.005)
    assert "against 2" in str(shown)
    last = res.table(exp=True).frame.iloc[-1]
    assert_allclose(last[["estimate", "lower", "upper"]].astype(float), expected)
    assert_allclose(last["mean"], np.exp(res.params["active | week=12"]))


def test_exp_leaves_ratios_of_risks_alone_and_refuses_their_differences():
    def table(contrast, exp):
        options = {"imputer": jump(), "n_imputations": 3, "seed": 1, "contrast": contrast}
        return str(mipool.responders("I(change < -2) ~ arm", DATA, **options).table(exp=exp))

    assert table("ratio", True) == table("ratio", False)
    with pytest.raises(mipool.OptionError, match="contrast='ratio'"):
        table("difference", True)


@pytest.fixture(scope="module")
def benefit():
    """An estimate of about -1.4."""
    data = mipool.simulation.trial(200, seed=1)
    return mipool.ancova(ANALYSIS, data, imputer=jump(), n_imputations=5, seed=1)


WIDE = {"active": range(-30, 81, 10), "placebo": [-5, 0, 5]}


@pytest.mark.parametrize(
    ("options", "side"),
    [({}, -1), ({"better": "higher"}, 1), ({"margin": 1}, -1), ({"margin": -5}, 1)],
)
def test_only_the_better_side_is_a_success(benefit, options, side):
    grid = mipool.tipping_point(benefit, LAST, WIDE, **options)
    below, above = grid.table.upper < grid.margin, grid.table.lower > grid.margin
    good, bad = (above, below) if side > 0 else (below, above)
    assert good.any() and bad.any() and good.sum() != bad.sum()
    assert grid.conclusion.eq("success").equals(good) and grid.conclusion.eq("harm").equals(bad)
    facts = dict(grid.summary().facts)
    assert facts["Significant"].startswith(f"{good.sum()} of 36")
    assert facts["Harm"].startswith(f"{bad.sum()} significant")
    assert set(grid.boundary["limit"]) == {"lower" if side > 0 else "upper"}
    older = dataclasses.replace(grid, better=None)
    assert "better" in options or older.conclusion.equals(grid.conclusion)


def test_an_estimate_beyond_the_margin_asks_which_side_is_better(benefit):
    with warns("better='lower' or 'higher'"):
        mipool.tipping_point(benefit, LAST, WIDE, margin=-1)
    grid = mipool.tipping_point(benefit, LAST, WIDE, margin=-1, better="lower")
    assert grid.conclusion.eq("success").equals(grid.table.upper < -1)


def test_harm_and_success_have_different_colours(benefit):
    figures = pytest.importorskip("matplotlib.figure")
    grid = mipool.tipping_point(benefit, LAST, WIDE)
    mesh = grid.plot(figures.Figure().add_subplot()).axes[0].collections[0]
    colours = mesh.to_rgba(mesh.get_array()).swapaxes(0, 1).reshape(-1, 4)
    success, harm = ({*map(tuple, colours[grid.conclusion == c])} for c in ("success", "harm"))
    assert success and harm and success.isdisjoint(harm)


def test_the_heading_says_what_was_shifted(benefit):
    ways = [{}, {"cumulative": True}, {"after_event": True}, {"where": "week == 12"}]
    grids = [mipool.tipping_point(benefit, LAST, {"active": [0, 1]}, **way) for way in ways]
    assert len({dict(grid.summary().facts)["Added to"] for grid in grids}) == 4


def test_the_second_arm_tips_when_the_first_is_fixed(benefit):
    both = mipool.tipping_point(benefit, LAST, {"active": [0], "placebo": [0, 30]})
    alone = mipool.tipping_point(benefit, LAST, {"placebo": [0, 30]})
    assert_allclose(both.boundary["placebo"].item(), alone.boundary["placebo"].item())
