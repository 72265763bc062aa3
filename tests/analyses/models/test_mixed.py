"""Mixed models, against statsmodels and lme4."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import fail_fits, forbid_work
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from support import close, noted, punched, same, sample, small, warns
from two_ways.cases import Case

import mipool


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "options", [{"re_formula": "~ z"}, {"re_formula": "1", "vc_formula": {"g": "0 + C(g)"}}]
)
def test_random_slopes_and_components_are_statsmodels(options):
    data, rng = sample(400), np.random.default_rng(0)
    cell = 3 * data.site + pd.factorize(data.g)[0]
    data["y"] += rng.normal(size=20)[data.site] * data.z + rng.normal(size=60)[cell]
    ours, expected = (
        mipool.mixedlm("y ~ x", data, groups="site", **options),
        smf.mixedlm("y ~ x", data, groups="site", **options).fit(),
    )
    assert list(ours.params.index) == list(expected.params.index)
    same(ours, expected, 1e-5)


def test_a_group_drawn_twice_counts_as_two(complete):
    options = small("boot", n_resamples=3)
    ours = mipool.mixedlm("y ~ x", complete, groups="site", **options)
    frames = list(mipool.impute(complete, cluster="site", **options))
    assert all(frame.site.nunique() == 20 for frame in frames)
    expected = [
        smf.mixedlm("y ~ x", frame.reset_index(), groups="site").fit(method="powell").params
        for frame in frames
    ]
    close(ours.estimates.params[:, 0], expected, 1e-4)


# lme4 1.1-31's estimates and standard errors. It calls each of these fits singular.
SINGULAR = {
    "indefinite Hessian": (
        "y ~ x + z",
        {"re_formula": "~x"},
        0,
        [1.00021, 0.61604, -0.426951],
        [0.204005, 0.0827476, 0.0940388],
    ),
    "stalled": (
        "y ~ x + z",
        {"re_formula": "~x"},
        12,
        [1.11673, 0.58669, -0.385667],
        [0.168945, 0.0986403, 0.115578],
    ),
    "no variance": (
        "w ~ x + z",
        {},
        4,
        [1.21551, 0.0155124, 0.0310956],
        [0.0362857, 0.0355999, 0.0410787],
    ),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_a_mixed_model_on_the_boundary_is_lme4s(name):
    formula, options, seed, estimates, errors = SINGULAR[name]
    with warns("have no standard error"):
        res = mipool.mixedlm(formula, sample(150, seed), groups="site", **options)
    close(res.params[:3] / errors, np.divide(estimates, errors), 0, 1e-3)
    close(res.bse[:3], errors, 1e-3)
    assert res.bse[3:].isna().all() and noted(res, "variance near 0")


@pytest.mark.parametrize("name", SINGULAR)
def test_the_twin_on_the_boundary_is_lme4s(name, monkeypatch):
    formula, options, seed, estimates, errors = SINGULAR[name]
    monkeypatch.delattr("statsmodels.regression.mixed_linear_model.MixedLM.fit")
    options = options | small("boot", n_resamples=2, n_imputations=1, pool="normal")
    found = mipool.mixedlm(formula, sample(150, seed), groups="site", **options).estimates
    close(found.original[0, :3] / errors, np.divide(estimates, errors), 0, 1e-3)
    close(np.sqrt(np.diag(found.cov[0]))[:3], errors, 1e-3)


def test_a_variance_near_zero_does_not_stop_an_imputed_analysis():
    data = punched(sample(150), "x")
    with warns("have no standard error"):
        res = mipool.mixedlm(
            "y ~ x + z", data, groups="site", re_formula="~x", imputer="pmm", **small(None)
        )
    plain = mipool.mixedlm("y ~ x + z", data, groups="site", imputer="pmm", **small(None))
    close(res.params[:3], plain.params[:3], 0, 0.5 * plain.bse[:3].min())


def test_the_first_fit_of_a_process_gives_none_of_statsmodels_warnings():
    script = (
        "import mipool; data = mipool.simulation.trial(20, seed=1).dropna(); "
        "mipool.mixedlm('I(change / 100) ~ week', data, groups='subject')"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not run.stderr


def test_a_mixed_model_that_stops_on_a_slope_is_taken_to_the_top():
    data, formula = Case(seed=45).complete(), "y ~ x + z + g + C(status)"
    model = smf.mixedlm(formula, data, groups="site")
    with pytest.warns(ConvergenceWarning):
        stalled = model.fit()
    best = model.fit(method="powell")
    assert stalled.converged and best.llf > stalled.llf + 0.1
    close(mipool.mixedlm(formula, data, groups="site").params, best.params, 5e-3)


def sloped(clusters=20):
    data, rng = sample(400), np.random.default_rng(0)
    data["site"] %= clusters
    data["arm"] = data.site % 2
    level, slope = rng.normal(size=(2, 20))[:, data.site]
    return data.assign(y=data.y + level + slope * data.z)


@pytest.mark.parametrize(("random", "reml"), [("1", True), ("~z", True), ("~I(z + 3)", False)])
def test_the_twin_has_statsmodels_estimates_and_covariance(random, reml, monkeypatch):
    options = small("boot", n_resamples=2, n_imputations=1, pool="normal")
    fit = partial(
        mipool.mixedlm, "y ~ x + z", sloped(), groups="site", re_formula=random, reml=reml
    )
    slow = fit(fit_kwds={"method": "bfgs", "gtol": 1e-7}, **options).estimates
    monkeypatch.delattr("statsmodels.regression.mixed_linear_model.MixedLM.fit")
    fast = fit(**options).estimates
    close(fast.params, slow.params, 1e-4)
    close(fast.cov, slow.cov, 1e-3, 1e-7)


def test_the_summary_has_variances_on_their_own_scale_and_the_intraclass_correlation():
    fit = smf.mixedlm("y ~ x", sloped(), groups="site").fit()
    between, within = fit.cov_re.iloc[0, 0], fit.scale
    text = " ".join(str(mipool.mixedlm("y ~ x", sloped(), groups="site")).split())
    assert f"site Var {between:.4g}, residual {within:.4g}" in text
    assert f"intraclass correlation is {between / (between + within):.3f} (95% CI" in text


def test_few_clusters_cap_the_df_of_the_terms_that_rest_on_them():
    """As in nlme, 8 clusters less 2 cluster-level coefficients leave 6."""
    fit = partial(mipool.mixedlm, "y ~ arm + x + z", groups="site", re_formula="~z")
    res = fit(sloped(8))
    close(res.df[["Intercept", "arm", "z"]], 6)
    assert res.df["x"] > 300 and not res.fmi.any()
    close(mipool.gee("y ~ arm + x", sloped(8), groups="site").df, 6)
    assert fit(punched(sloped(8), "x"), **small(None)).df["arm"] < 6
    with warns("8 independent units"):
        assert (fit(sloped(8), resample="boot", n_resamples=50, seed=1).df <= 6).all()
    assert np.isinf(fit(sloped(20)).df).all()


@pytest.mark.parametrize("label", [int, "child {}".format])
def test_a_component_may_have_an_identifier_of_its_own_in_each_group(label):
    rng, child = np.random.default_rng(1), np.arange(1040) // 2
    data = pd.DataFrame({"school": child // 26, "within": child % 26, "child": map(label, child)})
    data["y"] = (
        rng.normal(size=1040) + rng.normal(size=520)[child] + rng.normal(size=20)[child // 26]
    )
    options = {"groups": "school", "re_formula": "1"}
    found = mipool.mixedlm("y ~ 1", data, vc_formula={"child": "0 + C(child)"}, **options)
    # The design is balanced, so REML is the analysis of variance.
    means = data.groupby("child").y.mean()
    residual = data.groupby("child").y.var().mean()
    between = means.groupby(data.groupby("child").school.first()).var().mean()
    close(found.params["child Var"], (between - residual / 2) / residual, 1e-3)


def test_too_many_random_effects_or_levels_are_refused_at_once(monkeypatch):
    forbid_work(monkeypatch)
    data = pd.DataFrame({"k": np.arange(50_000) % 400, "x": np.sin(np.arange(50_000))})
    with pytest.raises(mipool.DataError, match="limit is 20"):
        mipool.mixedlm("x ~ 1", data[:2000], groups=np.arange(2000) // 40, re_formula="~C(k)")
    with pytest.raises(mipool.DataError, match="400 levels.*limit"):
        mipool.mnlogit("k ~ x", data)
    with pytest.raises(mipool.DataError, match="limit is 500,000,000 cells"):
        mipool.ols("x ~ C(k) * z", pd.concat([data.assign(z=data.x**2)] * 13).eval("x = x + index"))


def test_running_out_of_memory_is_our_own_error(monkeypatch):
    fail_fits(monkeypatch, {0}, MemoryError("Unable to allocate 90 GiB"))
    with pytest.raises(mipool.DataError, match="machine's memory.*90 GiB"):
        mipool.ols("y ~ x", sample())
