"""Each combiner of resamples, against R or its paper's formula worked out here."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from support import close, noted, reference, small

import mipool
from mipool.combiners import COMBINERS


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


def run(data, resample, **options):
    res = mipool.ols("y ~ x + z", data, imputer="pmm", **small(resample, n_resamples=300) | options)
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
