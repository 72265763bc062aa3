"""Each rule against R's answer, or against its paper's formula worked out here."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from support import REFERENCE, close, noted, reference, same, small

import mipool
from mipool.combiners import COMBINERS


@pytest.fixture
def long():
    frame = pd.read_csv(REFERENCE / "long.csv")
    expected = reference("long_expected.json")
    table = pd.DataFrame(expected["pooled"])
    names = table.term.str.replace(r"education(\w+)", r"education[T.\1]", regex=True).str.strip(
        "()"
    )
    return mipool.Imputations.from_frame(frame), expected, table.set_index(names)


def test_rubins_rules_equal_mice(long):
    imps, expected, table = long
    res = mipool.ols(expected["formula"], imps)
    ours = res.summary_frame().join(res.variance_components).loc[table.index]
    ours = ours.rename(columns={"within": "ubar", "between": "b", "total": "t", "pvalue": "p"})
    close(ours[table.columns[1:]], table[table.columns[1:]])
    same(mipool.combine([smf.ols(expected["formula"], frame).fit() for frame in imps]), res)


def test_d1_equals_mitml(long):
    imps, expected, _ = long
    test = mipool.ols(expected["formula"], imps).wald_test(
        "bmi = 0, education[T.low] = 0, education[T.middle] = 0"
    )
    d1 = expected["d1"]["result"] if "result" in expected["d1"] else expected["d1"]
    close(
        [test.statistic, test.df_num, test.df_denom, test.pvalue],
        [d1[key] for key in ("F.value", "df1", "df2", "P(>F)")],
    )


def test_von_hippel_equals_bootimpute():
    expected = reference("vonhippel_expected.json")
    res = mipool.combine(np.array(expected["estimates"])[..., None])
    close(
        [res.params.iloc[0], res.bse.iloc[0] ** 2, res.df.iloc[0]],
        [expected[key] for key in ("estimate", "variance", "df")],
    )
    close(res.conf_int().iloc[0], expected["interval"])


def test_von_hippel_truncates_and_warns():
    values = np.array([[0.0, 2.0], [2.0, 0.1], [1.9, 0.0], [0.0, 2.1]])
    with pytest.warns(mipool.MipoolWarning, match="hid the sampling variance"):
        res = mipool.combine(values[..., None])
    close(res.bse**2, values.var(ddof=1) / 8)
    close(res.df, 3)


def test_large_sample_degrees_of_freedom_and_the_population_rule():
    q, u = np.array([1.0, 1.3, 0.8, 1.1]), np.array([0.05, 0.04, 0.06, 0.05])
    added = 1.25 * q.var(ddof=1)
    rubin = mipool.combine(q, u)
    close(
        [rubin.bse.iloc[0] ** 2, rubin.df.iloc[0]],
        [u.mean() + added, 3 * (1 + u.mean() / added) ** 2],
    )
    close(
        rubin.repool("population").conf_int().iloc[0],
        stats.t.interval(0.95, 3, q.mean(), np.sqrt(added)),
    )
    alike = mipool.combine([0.1] * 3, [0.5] * 3, df_complete=12)
    assert (alike.df.iloc[0], alike.fmi.iloc[0]) == (12, 0)


def run(data, resample, **options):
    res = mipool.ols("y ~ x + z", data, **small(resample, n_resamples=300) | options)
    return res, res.estimates.params, res.estimates.original


def quantiles(values, levels=(0.025, 0.975)):
    return np.quantile(values.reshape(-1, values.shape[-1]), levels, axis=0).T


def test_rules_after_the_bootstrap(data):
    res, params, original = run(data, "boot")
    means = params.mean(axis=1)
    close(res.params, params.mean(axis=(0, 1)))
    close(res.repool("percentile").params, original.mean(axis=0))
    close(res.repool("percentile").conf_int(), quantiles(means))
    close(res.repool("pooled-percentile").conf_int(), quantiles(params))
    normal = stats.norm.interval(0.95, original.mean(axis=0), means.std(axis=0, ddof=1))
    close(res.repool("normal").conf_int(), np.transpose(normal))
    within = np.mean([np.cov(each.T) for each in params], axis=0)
    close(res.cov_params(), (1 + 1 / 300) * np.cov(means.T) - within / 3)
    close(res.variance_components.between, np.diag(within))
    close(res.variance_components.sampling, means.var(axis=0, ddof=1) - np.diag(within) / 3)
    assert noted(res.repool("percentile"), "over-cover")


def test_rules_after_imputing_first(data):
    res, params, original = run(data, "mi-boot")
    close(res.params, original.mean(axis=0))
    close(
        res.bse**2, params.var(axis=0, ddof=1).mean(axis=0) + 4 / 3 * original.var(axis=0, ddof=1)
    )
    pooled = res.repool("pooled-percentile")
    close(pooled.conf_int(), quantiles(params))
    assert noted(pooled, "under-cover")
    # Each column of replicates belongs to its own imputation.
    close(params.mean(axis=0)[:, 1], original[:, 1], 0, 4 * res.bse["x"] / np.sqrt(300))


def test_rules_after_the_delete_d_jackknife(data):
    res, params, _ = run(data, "jackknife")
    assert res.estimates.n_deleted == 40
    s, msb, msw = (
        160 / 40,
        3 * params.mean(axis=1).var(axis=0, ddof=1),
        params.var(axis=1, ddof=1).mean(axis=0),
    )
    first, second = (s + 1 / 300) * msb / 3, s * msw / 3
    close(res.bse**2, first - second)
    close(res.df, (first - second) ** 2 / (first**2 / 299 + second**2 / 600))
    close(res.params, params.mean(axis=(0, 1)))
    with pytest.warns(mipool.MipoolWarning, match="inflation factor"):
        close(res.repool("pooled-percentile").conf_int(), quantiles(params))


@pytest.mark.parametrize("cluster", [None, "site"])
def test_delete_one_jackknife_equals_a_loop(cluster, complete):
    complete = complete.head(60)
    units = complete[cluster] if cluster else complete.index
    fits = np.array([smf.ols("y ~ x", complete[units != unit]).fit().params for unit in set(units)])
    res = mipool.ols("y ~ x", complete, resample="jackknife", cluster=cluster)
    close(res.bse**2, (len(fits) - 1) * fits.var(axis=0))
    close(res.params, smf.ols("y ~ x", complete).fit().params)
    assert np.isinf(res.df).all()
    assert (res.mcse == 0).all(axis=None)


def test_corrected_intervals_follow_efron(data):
    res, params, original = run(data, "full-mechanism", n_imputations=1)
    pull = res.estimates.jackknife.mean(axis=0) - res.estimates.jackknife
    for j in range(3):
        z0 = stats.norm.ppf(np.mean(params[:, 0, j] < original[0, j]))
        a = np.sum(pull[:, j] ** 3) / 6 / np.sum(pull[:, j] ** 2) ** 1.5
        z = z0 + stats.norm.ppf([0.025, 0.975])
        for pool, levels in (("bc", z0 + z), ("bca", z0 + z / (1 - a * z))):
            close(
                res.repool(pool).conf_int().iloc[j],
                np.quantile(params[..., j], stats.norm.cdf(levels)),
            )
    assert noted(res, "completely at random")


def test_bca_agrees_with_scipy_when_nothing_is_missing(complete):
    res = mipool.ols("time ~ 1", complete, pool="bca", n_resamples=40_000, seed=1)
    theirs = stats.bootstrap(
        [complete.time], np.mean, n_resamples=40_000, random_state=1
    ).confidence_interval
    close(res.conf_int().iloc[0], theirs, 0, 0.08 * res.bse.iloc[0])
    assert (
        res.conf_int().iloc[0, 1]
        > res.repool("percentile").conf_int().iloc[0, 1] + 0.1 * res.bse.iloc[0]
    )


@pytest.mark.parametrize("pool", ["percentile", "bc", "bca", "normal"])
def test_pvalues_invert_intervals(pool, data):
    res = run(data, "full-mechanism", pool=pool)[0]
    for alpha in (0.05, 0.4):
        for bound in res.conf_int(alpha).loc["x"]:
            close(res.t_test(([0, 1, 0], bound)).pvalue, alpha, 1e-6)
        for side, alternative in enumerate(("larger", "smaller")):
            bound = res.t_test("x", alternative).conf_int(alpha)[0, side]
            close(res.t_test(([0, 1, 0], bound), alternative).pvalue, alpha, 1e-6)


@given(arrays(float, (6, 2, 3), elements=st.integers(-50, 50).map(float)))
def test_von_hippels_covariance_is_positive_semidefinite(params):
    pooled = COMBINERS["vonhippel"].combine(
        mipool.Estimates(("a", "b", "c"), params, params[0], resample="boot")
    )
    assert np.linalg.eigvalsh(pooled.cov)[0] >= -1e-7
    assert (pooled.df >= 3).all()
    for j in range(3):
        alone = mipool.Estimates(("a",), params[..., [j]], params[0][:, [j]], resample="boot")
        close(COMBINERS["vonhippel"].combine(alone).bse, pooled.bse[j], 1e-10, 1e-12)


def test_undefined_figures_are_nan_and_ml_has_its_own_fraction(data):
    data = data.assign(y=data.y.where(data.x.notna()))
    mean = mipool.ols(
        "y ~ z", data, imputer=mipool.Normal("y ~ z", draw="mean"), resample="boot", seed=1
    )
    assert mean.n_imputations == 1
    assert mean.fmi.isna().all() and mean.rubin_ratio.isna().all()
    ml = mipool.ols("y ~ z", data, imputer="normal", pool="robinswang", n_imputations=2000, seed=1)
    close(ml.fmi, ml.variance_components.between / ml.variance_components.within)
    close(ml.fmi["Intercept"], data.y.isna().mean(), 0.12)


def test_rubin_ratio_shows_uncongeniality(insulin):
    options = {"imputer": mipool.Normal("weight ~ sex + age + height + loginsindex"), "seed": 1}
    boot = mipool.ols("loginsindex ~ age + weight*sex", insulin, resample="boot", **options)
    rubin = mipool.ols("loginsindex ~ age + weight*sex", insulin, n_imputations=200, **options)
    close(boot.rubin_ratio, rubin.bse / boot.bse, 0.06)
    assert boot.rubin_ratio["weight:sex"] > 1.5


@pytest.mark.parametrize(
    "options", [{"n_imputations": 20}, {"resample": "boot", "n_resamples": 60}]
)
def test_mcse_is_the_spread_over_seeds(options, data):
    runs = [mipool.ols("y ~ x", data, imputer="normal", seed=seed, **options) for seed in range(60)]
    spread = np.std([(res.params["x"], res.bse["x"]) for res in runs], axis=0, ddof=1)
    close(
        np.mean([res.mcse.loc["x"] for res in runs], axis=0), spread, 0.3
    )  # three standard errors


def test_n_needed_follows_the_quadratic_rule(data):
    res = mipool.ols("y ~ x", data, n_imputations=20, seed=1)
    upper = stats.logistic.cdf(stats.logistic.ppf(res.fmi.max()) + 1.96 * np.sqrt(2 / 20))
    assert res.n_needed(0.02) == np.ceil(1 + (upper / 0.02) ** 2 / 2)
    # A standard deviation from B normal values varies by 1 / sqrt(2 B) of itself.
    boot = mipool.ols("y ~ 1", data, resample="boot", n_resamples=2000, seed=1)
    close(boot.n_needed(0.01), 1 / (2 * 0.01**2), 0.6)


class Median:
    def combine(self, estimates):
        return mipool.Pooled(np.median(estimates.original, axis=0), estimates.cov.mean(axis=0))


def test_users_combiners(data, monkeypatch):
    monkeypatch.setitem(COMBINERS, "median", None)
    mipool.register_combiner("median", Median())
    res = mipool.ols("y ~ x", data, pool="median", **small(None))
    close(res.params, np.median(res.estimates.original, axis=0))
    same(mipool.ols("y ~ x", data, **small(None)).repool(Median()), res)
    assert "Median" in str(res)
    with pytest.raises(ValueError, match="name of its own"):
        mipool.register_combiner("rubin", Median())
    with pytest.raises(ValueError, match="must return a mipool.Pooled"):
        res.repool(type("Wrong", (), {"combine": lambda self, estimates: 1})())


def test_combine_refuses_what_it_cannot_pool(data):
    fits = [
        smf.ols("y ~ x", frame.reset_index()).fit()
        for frame in mipool.impute(data, **small("boot", n_resamples=2))
    ]
    with pytest.raises(ValueError, match="resampled"):
        mipool.combine(fits)
    with pytest.raises(ValueError, match="differ in the terms"):
        mipool.combine([smf.ols(f, data).fit() for f in ("y ~ x", "y ~ z")])
    with pytest.raises(ValueError, match="variance"):
        mipool.combine([1.0, 2.0])
    with pytest.raises(ValueError, match="At least 2"):
        mipool.combine([1.0], [1.0])


def test_combine_aligns_by_name(complete):
    fits = [smf.ols(formula, complete).fit() for formula in ("y ~ x + z", "y ~ z + x")]
    close(mipool.combine(fits).params, fits[0].params)
    close(mipool.combine([f.params for f in fits], [f.cov_params() for f in fits]).bse, fits[0].bse)
