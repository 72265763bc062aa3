"""Each route to a covariance, and arguments that have a value for each row."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from support import close, noted, punched, same, sample, small

import mipool

BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()
SITE = sample().site
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}


def agrees(res, fit, rtol=1e-7):
    close(res.params, fit.params, rtol)
    close(res.bse, fit.bse, rtol)


@pytest.mark.parametrize("resample", [None, "boot"])
@pytest.mark.parametrize(
    "route",
    [
        {"fit_kwds": CLUSTERED},
        {"fit_kwds": {"cov_type": "cluster", "cov_kwds": {"groups": SITE}}},
        {"cov_type": "Cluster", "fit_kwds": {"cov_kwds": {"groups": SITE.tolist()}}},
        {"cov_kwds": {"groups": SITE.to_frame()}, "fit_kwds": {"cov_type": "cluster"}},
    ],
)
def test_every_route_to_clusters_gives_one_answer(route, resample, data):
    options = small(resample, subset="w > 0.7")
    same(
        mipool.ols("y ~ x", data, imputer="pmm", **route, **options),
        mipool.ols("y ~ x", data, imputer="pmm", **CLUSTERED, **options),
    )


@pytest.mark.parametrize(
    ("fit", "inside", "outside"),
    [
        (mipool.quantreg, {"vcov": "iid"}, {"cov_type": "iid"}),
        (mipool.rlm, {"cov": "H2"}, {"cov_type": "H2"}),
        (mipool.ols, {"cov_type": "hc3"}, {"cov_type": "HC3"}),
    ],
)
def test_a_covariance_type_in_fit_kwds_is_reported(fit, inside, outside, complete):
    res = fit("y ~ x", complete, fit_kwds=inside)
    same(res, fit("y ~ x", complete, **outside))
    assert f"cov_type {outside['cov_type']}" in str(res.summary())


def test_cox_clusters_in_fit_kwds_are_resampled_whole(data):
    options = small("boot", status="status")
    same(
        mipool.phreg("time ~ x", data, fit_kwds={"groups": SITE}, imputer="pmm", **options),
        mipool.phreg("time ~ x", data, groups="site", imputer="pmm", **options),
    )


@pytest.mark.parametrize("cov_type", ["hac-panel", "hac-groupsum"])
@pytest.mark.parametrize("named", [True, False])
def test_times_follow_the_subset(cov_type, named, complete):
    panel = complete.assign(t=np.arange(200) % 10, unit=np.arange(200) // 10)
    kept = panel.query("unit > 4")
    fit = smf.ols("y ~ x", kept).fit(
        cov_type=cov_type, cov_kwds={"time": kept.t.to_numpy(), "maxlags": 2}
    )
    cov_kwds = {"time": "t" if named else panel.t, "maxlags": 2}
    agrees(mipool.ols("y ~ x", panel, cov_type=cov_type, cov_kwds=cov_kwds, subset="unit > 4"), fit)


def test_two_way_clusters(complete):
    data = complete.assign(year=np.arange(200) % 12)
    both, kept = data[["site", "year"]], data.query("w > 0.7")
    fit = smf.ols("y ~ x", kept).fit(
        cov_type="cluster", cov_kwds={"groups": kept[["site", "year"]].to_numpy()}, use_t=True
    )
    for groups in (["site", "year"], both, both.to_numpy(), (data.site, data.year)):
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_t": True}}
        res = mipool.ols("y ~ x", data, subset="w > 0.7", **options)
        close(res.conf_int(), fit.conf_int())
    for method in ({"resample": "boot"}, {"resample": "jackknife"}, {"pool": "robinswang"}):
        with pytest.raises(ValueError, match="two ways of clustering cross"):
            mipool.ols("y ~ x", data, **options, **method)


def test_nested_clusters_are_resampled_by_the_outer_one(data):
    data = data.assign(ward=2 * data.site + data.sex)
    nested = {"cov_type": "cluster", "cov_kwds": {"groups": ["ward", "site"]}}
    same(
        mipool.ols("y ~ x", data, imputer="pmm", **nested, **small("boot")),
        mipool.ols("y ~ x", data, imputer="pmm", **CLUSTERED, **small("boot")),
    )


@pytest.mark.parametrize("family", [BINOMIAL, sm.families.Gaussian()])
def test_frequency_weights(family, complete):
    data = complete.assign(n=np.arange(200) % 4)
    fit = smf.glm("event ~ x", data, family=family, freq_weights=data.n).fit()
    agrees(mipool.glm("event ~ x", data, family=family, freq_weights="n"), fit, 1e-6)
    data, options = punched(data, "x"), small("boot", family=family)
    same(
        mipool.glm("event ~ x", data, freq_weights="n", imputer="pmm", **options),
        mipool.glm("event ~ x", data.loc[data.index.repeat(data.n)], imputer="pmm", **options),
    )


@pytest.mark.parametrize("dep_data", [["sex"], ["sex", "inner"], "0 + sex"])
def test_nested_working_correlation(dep_data, complete):
    data = complete.assign(inner=2 * complete.sex + complete.event)
    nested, kept = sm.cov_struct.Nested, data.query("w > 0.7")
    fit = smf.gee("y ~ x", "site", kept, cov_struct=nested(), dep_data=dep_data).fit()
    options = {"cov_struct": nested(), "dep_data": dep_data, "subset": "w > 0.7"}
    agrees(mipool.gee("y ~ x", data, groups="site", **options), fit)


@pytest.mark.parametrize("component", ["C(c)", "0 + C(c)", "0 + center(x)"])
def test_variance_components_are_evaluated_in_each_group(component, complete):
    rng, c = np.random.default_rng(0), 2 * complete.site + complete.sex
    noise = rng.normal(size=40)[c] + rng.normal(size=20)[complete.site] * complete.x
    data = complete.assign(c=c, y=complete.y + 2 * noise)
    options = {"groups": "site", "vc_formula": {"c": component}}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # of its own retry
        fit = smf.mixedlm("y ~ z", data, **options).fit()
    agrees(mipool.mixedlm("y ~ z", data, **options), fit, 1e-4)


@pytest.mark.parametrize("resample", [None, "boot"])
def test_exposure_needs_a_log_link(resample, data):
    with pytest.raises(ValueError, match="exposure needs a log link"):
        mipool.glm("event ~ x", data, family=BINOMIAL, exposure="w", **small(resample))


def test_the_summary_counts_events(complete):
    kept = complete.query("sex == 1")
    res = mipool.phreg("time ~ x", complete, status="status", subset="sex == 1")
    assert f"{kept.status.sum()} in {len(kept)} rows" in str(res.summary())


def test_sampling_weights_with_a_sandwich(complete):
    data = complete.assign(w=1e4 * complete.w)
    res = mipool.glm("event ~ x", data, family=BINOMIAL, var_weights="w", cov_type="HC0")
    x = np.column_stack([np.ones(200), data.x])
    p, w = np.asarray(res.predict()), data.w.to_numpy()
    influence = np.linalg.solve((x.T * w * p * (1 - p)) @ x, x.T * w * (data.event.to_numpy() - p))
    close(res.bse, np.linalg.norm(influence, axis=1), 1e-6)


def test_weights_that_suit_the_model_draw_no_warning(complete):
    rng = np.random.default_rng(0)
    n = rng.integers(1, 400, 200)
    data = complete.assign(
        n=n,
        share=rng.binomial(n, 0.3) / n,
        rate=rng.poisson(complete.w) / complete.w,
        mean=complete.x + rng.normal(size=200) / np.sqrt(n),
    )
    table = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [300, 200, 150, 400]})
    for res in (
        mipool.glm("share ~ x", data, family=BINOMIAL, var_weights="n"),
        mipool.glm("rate ~ x", data, family=POISSON, var_weights="w"),
        mipool.glm("a ~ b", table, family=BINOMIAL, var_weights="n"),
        mipool.wls("mean ~ x", data, weights="n"),
        mipool.glm("event ~ x", data, family=BINOMIAL, var_weights="w", **small("mi-boot")),
    ):
        assert not noted(res, "sampling weights")


@pytest.mark.parametrize("constraint", ["x = -z", "z = 0"])
def test_constrained_fits_are_combined(constraint, data):
    frames = mipool.impute(data[["event", "x", "z"]], n_imputations=4, seed=1)
    fits = [
        smf.glm("event ~ x + z", d, family=BINOMIAL).fit_constrained(constraint) for d in frames
    ]
    res, values = mipool.combine(fits), np.array([fit.params for fit in fits])
    within = np.mean([fit.bse**2 for fit in fits], axis=0)
    close(res.params, values.mean(axis=0), atol=1e-12)
    close(res.bse, np.sqrt(within + 1.25 * values.var(axis=0, ddof=1)), atol=1e-12)
    assert "Intercept" in str(res.summary())
