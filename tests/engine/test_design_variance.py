"""Rubin's rules under a survey design equal R's survey package."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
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
