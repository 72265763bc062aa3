"""Values that are known only to lie within limits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess
from studies.awkward import assay
from support import filled, noted, through_csv, warns

import mipool
from mipool import Censored, Normal
from mipool.kernels.censored import fit_censored

QUICK = {"n_imputations": 5, "seed": 1}


def test_the_kernel_maximises_the_censored_likelihood():
    rng = np.random.default_rng(0)
    x = np.array([np.ones(150), rng.normal(size=150)])
    y, weight = 0.3 + x[1] + 0.8 * rng.normal(size=150), rng.uniform(0.5, 2, 150)
    low = np.select([y < -0.5, y > 1.5, y > 0.5], [-np.inf, 1.5, 0.5], y)
    high = np.select([y < -0.5, y > 1.5, y > 0.5], [-0.5, np.inf, 1.5], y)

    def cost(p):
        normal = stats.norm(p[:2] @ x / p[2], 1 / p[2])
        chance = np.where(low == high, normal.pdf(low), normal.cdf(high) - normal.cdf(low))
        return -weight @ np.log(chance)

    start = np.array([[0.0, 0.0, 1.0]])
    fit = fit_censored(x[None], low[None], high[None], weight[None], start, np.zeros(2), 15)
    best = optimize.minimize(cost, [0, 1, 1], method="Nelder-Mead", tol=1e-8).x
    np.testing.assert_allclose(fit.params[0], best, atol=1e-4)
    inverse = np.linalg.inv(approx_hess(best, cost))
    np.testing.assert_allclose(fit.root[0] @ fit.root[0].T, inverse, rtol=0.01)


@pytest.mark.parametrize("left", ["np.log(x)", "I(-np.log10(x))"])
@pytest.mark.parametrize("lower", [None, 0])
def test_limits_are_by_row_and_in_the_columns_own_units(left, lower):
    full, data = assay(3000)
    imps = mipool.impute(data, imputer=Censored(f"{left} ~ y + z", lower, "limit"), **QUICK)
    drawn, gone = filled(imps, data, "x").reshape(5, -1), data.x.isna()
    assert (drawn > 0).all() and (drawn <= data.limit[gone].to_numpy()).all()
    assert np.log(drawn).mean() == pytest.approx(np.log(full.x[gone]).mean(), abs=0.06)


def slopes(count, **options):
    imputer, found = Censored("np.log(x) ~ y + z", upper="limit"), []
    for seed in range(count):
        res = mipool.ols(
            "y ~ np.log(x) + z", assay(300, seed)[1], imputer=imputer, seed=seed, **options
        )
        assert res.notes == []
        found.append(res.summary_frame().loc["np.log(x)"])
    return pd.DataFrame(found)


@pytest.mark.parametrize("count", [20, pytest.param(600, marks=pytest.mark.slow)])
def test_the_slope_is_unbiased_and_covers(count):
    found = slopes(count, n_imputations=10)
    assert abs(found.estimate.mean() - 0.6) < 3 * found.se.mean() / count**0.5
    assert ((found.lower < 0.6) & (found.upper > 0.6)).mean() > 0.95 - 3 * (0.0475 / count) ** 0.5


@pytest.mark.parametrize("resample", ["boot", "full-mechanism"])
def test_a_resample_keeps_each_rows_censoring(resample):
    data, imputer = assay(100)[1], Censored("np.log(x) ~ y + z", upper="limit")
    data["seen"] = data.x.notna()
    for frame in mipool.impute(data, imputer=imputer, resample=resample, n_resamples=3, seed=1):
        assert (frame.seen == (frame.x >= frame.limit)).all()


@pytest.mark.parametrize("left", ["x", "np.log(x)"])
def test_a_column_may_be_known_only_in_brackets(left):
    full = assay(2000)[0].drop(columns="limit")
    if left == "x":
        full["x"] = np.log(full.x)
    edges = np.array([np.nan, *full.x.quantile([0.2, 0.5, 0.8]), np.nan])
    band = np.digitize(full.x, edges[1:-1])
    data = full.assign(
        x=np.nan, low=edges[band], high=edges[band + 1], z=full.z.mask(full.index < 99)
    )
    imps = mipool.impute(data, imputer=[Censored(f"{left} ~ y + z", "low", "high")], **QUICK)
    assert (np.digitize(imps[0].x, edges[1:-1]) == band).all() and imps[0].low.equals(data.low)
    res, complete = mipool.ols(f"y ~ {left} + z", imps), smf.ols(f"y ~ {left} + z", full).fit()
    assert res.params[left] == pytest.approx(complete.params[left], abs=0.04)
    np.testing.assert_allclose(mipool.ols(f"y ~ {left} + z", through_csv(imps)).params, res.params)


def test_a_level_that_is_censored_throughout_is_stabilised():
    full, data = assay()
    data["rare"] = (full.x < full.x.quantile(0.1)) & (full.index % 2 == 0)
    imputer = Censored("np.log(x) ~ y + z + rare", upper="limit")
    imps = mipool.impute(data, imputer=imputer, n_imputations=50, seed=1)
    assert np.log(filled(imps, data, "x")).min() > -15
    assert noted(mipool.ols("y ~ np.log(x)", imps), "met perfect prediction")


def test_a_row_without_a_limit_is_missing_at_random():
    full, data = assay(3000)
    data.loc[:599, ["x", "limit"]] = np.nan
    imps = mipool.impute(data, imputer=Censored("np.log(x) ~ y + z", upper="limit"), **QUICK)
    drawn = np.log([frame.x[:600] for frame in imps])
    assert drawn.mean() == pytest.approx(np.log(full.x[:600]).mean(), abs=0.1)


@pytest.mark.parametrize(
    "imputer", [Censored("x ~ y", "low", "limit"), Normal("x ~ y", bounds=("low", "limit"))]
)
def test_bounds_that_cross_are_counted(imputer):
    data = assay()[1].assign(low=0.0)
    data.loc[data.index[data.x.isna()][:7], "low"] = 5.0
    with pytest.raises(mipool.DataError, match="'x' cross in 7 rows"):
        mipool.impute(data, imputer=imputer, **QUICK)


def test_stand_ins_for_censored_values_are_pointed_out():
    data = assay()[1]
    halved, imputer = data.assign(x=data.x.fillna(data.limit / 2)), Censored("x ~ y", upper="limit")
    with warns("Censored changes nothing"):
        mipool.ols("y ~ x", halved, imputer=imputer)
    halved.loc[data.index[data.x.isna()][3:], "x"] = np.nan
    with warns("'x' has 3 observed values within the bounds"):
        mipool.ols("y ~ x", halved, imputer=imputer, **QUICK)


def test_normal_takes_bounds_from_columns():
    full = assay()[0]
    data = full.assign(
        low=full.x / 1.1, high=(full.x * 1.1).mask(full.z > 1), x=full.x.mask(full.y > 1)
    )
    for left in ("x", "np.log(x)"):
        frame = mipool.impute(data, imputer=Normal(f"{left} ~ y", bounds=("low", "high")), **QUICK)[
            0
        ]
        assert (frame.x >= frame.low * (1 - 1e-12)).all()
        assert not (frame.x > frame.high * (1 + 1e-12)).any()
        assert (frame.x > full.x * 1.1)[data.high.isna()].any()
