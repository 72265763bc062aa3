"""Rubin's rules under a survey design equal R's survey package."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from support import REFERENCE, close, reference, sample

import mipool

EXPECTED = reference("survey_expected.json")
SURVEY = mipool.Survey("weight", "stratum", "psu")
SBP = "sbp ~ age + sex + bmi + smoking"


@pytest.fixture(scope="module")
def long():
    return pd.read_csv(REFERENCE / "survey_long.csv")


@pytest.fixture(scope="module")
def imps(long):
    return mipool.Imputations.from_frame(long)


def check(result, name, df=18):
    expected = pd.DataFrame(EXPECTED[name])
    ours = [term.replace("[T.", "").replace("]", "") for term in result.params.index]
    order = [0] if len(ours) == 1 else pd.Index(expected.term.str.strip("()")).get_indexer(ours)
    close(result.params, expected.estimate.take(order), 1e-5)
    close(result.bse, expected.se.take(order), 1e-5)
    assert result.estimates.df_complete == df


@pytest.mark.parametrize(
    ("name", "fit", "design"),
    [
        ("ols", partial(mipool.ols, SBP), SURVEY),
        ("ols", partial(mipool.glm, SBP), SURVEY),
        ("ols_fpc", partial(mipool.ols, SBP), replace(SURVEY, fpc="psus")),
        ("ols_domain_age_over_65", partial(mipool.ols, SBP, subset="age > 65"), SURVEY),
        ("logit", partial(mipool.logit, "event ~ age + sex*bmi + smoking"), SURVEY),
        ("cox", partial(mipool.phreg, "years ~ age + bmi + smoking", status="died"), SURVEY),
        ("mean_bmi", partial(mipool.ols, "bmi ~ 1"), SURVEY),
        ("mean_bmi", partial(mipool.estimate, lambda d: d.bmi @ d.weight / d.weight.sum()), SURVEY),
        ("mean_bmi", partial(mipool.estimate, lambda d, w: np.average(d.bmi, weights=w)), SURVEY),
    ],
)
def test_fits_equal_the_survey_package(imps, name, fit, design):
    check(fit(imps, design=design), name)


def test_weights_alone_make_rows_the_units(imps):
    check(mipool.ols(SBP, imps, design=mipool.Survey("weight")), "ols_weights_only", 676)


def with_jackknife(frame):
    """The frame with JKn replicate weights, and their design."""
    sizes, columns = frame.groupby("stratum").psu.nunique(), {}
    for (stratum, psu), _ in frame.groupby(["stratum", "psu"]):
        inside = (frame.psu != psu) * sizes[stratum] / (sizes[stratum] - 1)
        columns[f"r{stratum}_{psu}"] = frame.weight * inside.where(frame.stratum == stratum, 1)
    scale = np.repeat(1 - 1 / sizes, sizes)
    return frame.assign(**columns), mipool.Survey("weight", replicates=columns, scale=scale)


def test_replicate_weights_equal_the_survey_package(long):
    frame, design = with_jackknife(long)
    check(mipool.ols(SBP, mipool.Imputations.from_frame(frame), design=design), "ols_jackknife")


def test_the_jackknife_of_complete_data_is_that_of_its_replicate_weights(imps):
    frame, design = with_jackknife(imps[0])
    expected = mipool.ols(SBP, frame, design=design)
    for given, resample in [(SURVEY, "jackknife"), (design, "jackknife"), (design, "boot")]:
        found = mipool.ols(SBP, frame, design=given, resample=resample)
        close(found.conf_int(), expected.conf_int())


F = sm.families
# The observed information, which is the true derivative, is the one used for each of these.
MODELS = {
    "probit": partial(mipool.probit, "event ~ x + g"),
    "poisson": partial(mipool.poisson, "count ~ x + g", exposure="time"),
    "gamma": partial(mipool.glm, "I(time + 3) ~ x + g", family=F.Gamma()),
    "trials": partial(mipool.glm, "event + I(count + 1) ~ x", family=F.Binomial()),
    "wls": partial(mipool.wls, "y ~ x", weights="time"),
    "nb2": partial(mipool.negativebinomial, "count ~ x"),
    "nb1": partial(mipool.negativebinomial, "count ~ x", loglike_method="nb1"),
    "mnlogit": partial(mipool.mnlogit, "grade ~ x + g"),
    "ordered logit": partial(mipool.ordinal, "grade ~ x + g", distr="logit"),
    "ordered probit": partial(mipool.ordinal, "grade ~ x + g"),
    "breslow": partial(mipool.phreg, "time ~ x", status="status", strata="g"),
    "efron": partial(mipool.phreg, "time ~ x + g", status="status", ties="efron"),
}


@pytest.mark.parametrize("name", MODELS)
def test_scores_are_the_derivatives_of_the_weighted_fit(name):
    data = sample()
    nudged = {f"r{site}": data.w * (1 + 1e-5 * (data.site == site)) for site in range(20)}
    numerical = mipool.Survey("w", replicates=nudged, scale=1e10 * 20 / 19)
    expected = MODELS[name](data.assign(**nudged), design=numerical, subset="z > -1")
    found = MODELS[name](data, design=mipool.Survey("w", psu="site"), subset="z > -1")
    close(found.cov_params(), expected.cov_params(), 1e-3, 1e-7)


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"efron"}))
def test_whole_weights_on_any_scale_are_copied_rows(name):
    data = sample().assign(copies=lambda d: np.ceil(2 * d.w).astype(int))
    expected = MODELS[name](
        data.loc[data.index.repeat(data.copies)].reset_index(),
        resample="boot",
        n_resamples=2,
        seed=1,
    )
    for unit in (1e-6, 1e6):
        found = MODELS[name](data.assign(w=data.copies * unit), design=mipool.Survey("w"))
        close(found.params, expected.params, 1e-6)


def test_the_r_squared_is_weighted():
    data = sample()
    found = mipool.ols("y ~ x", data, design=mipool.Survey("w"))
    close(found.rsquared, smf.wls("y ~ x", data, weights=data.w).fit().rsquared)


def test_a_median_gets_the_designs_bootstrap():
    data = pd.DataFrame({"y": np.random.default_rng(1).normal(size=2000), "w": 3.0})

    def median(frame, weights):
        return np.quantile(frame.y, 0.5, weights=weights, method="inverted_cdf")

    found = mipool.estimate(
        median, data.assign(area=data.index // 10), design=mipool.Survey("w", psu="area")
    )
    close(found.bse, np.sqrt(np.pi / 2 / 2000), 0.3)


def test_weights_may_differ_between_imputations(imps):
    frames = [each.assign(ipw=each.weight * each.bmi * (1 + i / 9)) for i, each in enumerate(imps)]
    stacked = pd.concat([each.assign(**{".imp": i + 1}) for i, each in enumerate(frames)])
    design = replace(SURVEY, weights="ipw")
    found = mipool.ols(SBP, mipool.Imputations.from_frame(stacked), design=design).estimates
    for params, cov, frame in zip(found.original, found.cov, frames, strict=True):
        alone = mipool.ols(SBP, frame, design=design)
        close(params, alone.params)
        close(cov, alone.cov_params())


AREAS = sample(240).assign(h=np.arange(240) // 40, psu=np.arange(240) // 10)
BY_AREA = mipool.Survey("w", "h", "psu")


@pytest.mark.parametrize(("subset", "df"), [("h < 2", 6), ("psu % 4 > 0 and h < 4", 8)])
def test_a_domain_has_the_df_of_rs_degf(subset, df):
    for options in ({}, {"resample": "jackknife"}):
        res = mipool.ols("y ~ x", AREAS, design=BY_AREA, subset=subset, **options)
        close(res.conf_int().iloc[:, 1], res.params + stats.t.ppf(0.975, df) * res.bse)
    assert f"{df} in the analysed rows" in " ".join(str(res).split())
    assert res.margins("x").estimates.df_design == df


def test_a_domain_has_the_rank_of_its_replicate_weights():
    frame, design = with_jackknife(AREAS.assign(stratum=AREAS.h, weight=AREAS.w))
    assert mipool.ols("y ~ x", frame, design=design, subset="h < 2").estimates.df_complete == 6


@pytest.mark.parametrize("resample", [None, "jackknife"])
def test_a_joint_test_is_korn_and_graubards(resample):
    res = mipool.ols("y ~ x + z + g", AREAS, design=BY_AREA, resample=resample)
    b, cov, k, d = res.params.to_numpy()[1:], res.cov_params().to_numpy()[1:, 1:], 4, 18
    f = (d - k + 1) * (b @ np.linalg.solve(cov, b)) / (k * d)
    test = res.wald_test(np.eye(5)[1:])
    close([test.statistic, test.df_denom, test.pvalue], [f, 15, stats.f.sf(f, k, 15)])
    with pytest.raises(mipool.FitError, match="18 degrees of freedom cannot test 19"):
        mipool.ols("y ~ C(site)", AREAS, design=BY_AREA).wald_test_terms()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "missing", "strata"), [(6, 0, 15), (9, 0, 15), (9, 0.3, 15), (2, 0, 3)]
)
def test_a_designs_tests_hold_their_level(levels, missing, strata):
    """Fifteen strata of two units, of which the domain has `strata`."""
    rng, psu, rejected = np.random.default_rng(1), np.arange(900) // 30, []
    for seed in range(500):
        data = pd.DataFrame({"psu": psu, "h": psu // 2, "g": rng.integers(levels, size=900)})
        data["w"], y = rng.uniform(1, 3, 900), rng.normal(size=900) + rng.normal(0, 0.3, 30)[psu]
        data["y"] = np.where(rng.random(900) < missing, np.nan, y)
        options = {
            "imputer": "normal",
            "n_imputations": 10,
            "seed": seed,
            "subset": f"h < {strata}",
        }
        res = mipool.ols("y ~ C(g)", data, design=BY_AREA, **options)
        rejected.append(res.wald_test(np.eye(levels)[1:]).pvalue < 0.05)
    print(f"Rejected: {np.mean(rejected):.1%}")
    assert 0.02 <= np.mean(rejected) <= 0.08


def newton(x, y, weights, mean, variance):
    params = np.zeros(x.shape[1])
    for _ in range(25):
        fitted = mean(x @ params)
        params += np.linalg.solve(
            x.T * (weights * variance(fitted)) @ x, x.T @ (weights * (y - fitted))
        )
    return params


@pytest.mark.parametrize(
    ("fit", "outcome", "mean", "variance"),
    [
        (mipool.ols, "y", np.positive, np.ones_like),
        (mipool.glm, "y", np.positive, np.ones_like),
        (mipool.logit, "event", expit, lambda p: p * (1 - p)),
    ],
)
def test_negative_replicate_weights_are_used_as_they_are(fit, outcome, mean, variance):
    data, rng = sample(), np.random.default_rng(1)
    weights = data.w.to_numpy() * rng.choice(
        [-0.3, 0.3, 1, 1.7], (8, 200), p=[0.05, 0.2, 0.45, 0.3]
    )
    columns = {f"r{k}": each for k, each in enumerate(weights)}
    design = mipool.Survey("w", replicates=columns, scale=4 / 8)
    x, y = np.column_stack([np.ones(200), data.x]), data[outcome].to_numpy()
    full, *others = (newton(x, y, each, mean, variance) for each in (data.w.to_numpy(), *weights))
    found = fit(f"{outcome} ~ x", data.assign(**columns), design=design)
    close(found.bse, np.sqrt(4 / 8 * ((others - full) ** 2).sum(axis=0)), 1e-6)


def test_a_joint_test_under_rubins_rules_counts_the_mean_covariances_df(imps):
    res, k, m = mipool.ols(SBP, imps, design=SURVEY), 3, len(imps)
    q, within = res.estimates.original[:, 1:4], res.estimates.cov[:, 1:4, 1:4].mean(axis=0)
    r = (1 + 1 / m) * np.trace(np.linalg.solve(within, np.cov(q.T))) / k
    d1 = q.mean(axis=0) @ np.linalg.solve(within, q.mean(axis=0)) / (k * (1 + r))
    nu, t = 18 * m / (1 + (m - 1) / (1 + r) ** 2), k * (m - 1)
    large = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    test = res.wald_test(np.eye(len(res.params))[1:4])
    close([test.statistic, 1 / test.df_denom], [d1 * (nu - 2) / nu, 1 / (nu - 2) + 1 / large])
