"""Computed terms: the dtypes that they see, their constants, and their size."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import data_sets
from support import close, punched, same, sample, small

import mipool


@pytest.fixture
def typed(complete):
    rng, n = np.random.default_rng(2), len(complete)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(700, size=n), "D")
    stay = pd.to_timedelta(rng.integers(1, 90, n), "D")
    return complete.assign(
        start=start,
        end=start + stay,
        stay=stay,
        code=[f"{letter}{i}" for i, letter in enumerate(complete.g)],
        grade=complete.grade.cat.set_categories(["low", "unused", "mid", "high"]),
        dose=rng.choice([0.1, 0.2, 0.3], n).astype(np.float32),
        flag=complete.sex > 0,
    )


POWERS = [f"I(w**{k})" for k in range(30)]
TERMS = [
    "g.map({'a': 1, 'b': 2, 'c': 5})",
    "I(g > 'a')",
    "C(code.str[0])",
    "code.str.len()",
    "code.str.contains('a')",
    "I((end - start).dt.days)",
    "I(stay / pd.Timedelta(days=7))",
    "C(start.dt.year)",
    "I(start > '2020-09-01')",
    "I(grade.cat.codes)",
    "I(grade >= 'unused')",
    "I(dose > 0.1)",
    "I(~flag)",
    "I(site // 3)",
]


@pytest.mark.parametrize("term", TERMS)
def test_a_term_sees_the_callers_dtypes(term, typed, engine):
    formula = f"y ~ x + {term}"
    res, fit = mipool.ols(formula, typed), smf.ols(formula, typed).fit()
    close(res.params[fit.params.index], fit.params)
    close(res.predict(typed[:3]), fit.fittedvalues[:3])


def test_a_column_is_both_a_factor_and_an_argument(typed, engine):
    formula = "y ~ g + x:g.map({'a': 1, 'b': 2, 'c': 5})"
    fit = smf.ols(formula, typed).fit()
    close(mipool.ols(formula, typed).params[fit.params.index], fit.params)


@pytest.mark.parametrize("formula", ["y ~ x + {}", "{} ~ x + y"])
def test_days_between_dates_are_as_good_as_a_column(formula, typed):
    data = punched(typed.assign(days=typed.stay.dt.days), "x")
    same(
        mipool.ols(formula.format("I((end - start).dt.days)"), data, imputer="pmm", **small(None)),
        mipool.ols(formula.format("days"), data, imputer="pmm", **small(None)),
    )


def test_an_imputed_column_is_mapped(complete, engine):
    res = mipool.ols(f"y ~ {TERMS[0]}", punched(complete, "g"), imputer="pmm", **small("boot"))
    fits = [smf.ols(f"y ~ {TERMS[0]}", frame.reset_index()).fit() for frame in data_sets(res)]
    close(res.estimates.params.reshape(len(fits), -1), [fit.params for fit in fits])


@pytest.mark.parametrize("subset", ["dose == 0.1", "start > '2020-09-01'", "g < 'c'"])
def test_a_subset_sees_the_callers_dtypes(subset, typed):
    fit = smf.ols("y ~ x", typed.query(subset, engine="python")).fit()
    close(mipool.ols("y ~ x", typed, subset=subset).params, fit.params)


def test_long_identifiers_stay_distinct(complete):
    long = complete.assign(site=complete.site + 10**17)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    same(mipool.ols("y ~ x", long, **options), mipool.ols("y ~ x", complete, **options))


@pytest.mark.parametrize("arm", ["arm", "I(arm == 'active')"])
@pytest.mark.parametrize("term", ["np.log(baseline)", "I(baseline - baseline.mean())"])
def test_a_computed_term_follows_the_arm(arm, term, engine):
    trial = mipool.simulation.trial(n=60, seed=1)
    trial["made"] = eval(term, {"np": np, "I": lambda x: x, "baseline": trial.baseline})

    def analysis(arm, covariate):
        imputer = mipool.ReferenceBased(
            f"change ~ {arm}*C(week)*{covariate}",
            subject="subject",
            visit="week",
            group="arm",
            reference="placebo",
        )
        return mipool.ancova(f"change ~ {arm}*{covariate}", trial, imputer=imputer, **small(None))

    same(analysis(arm, term), analysis(arm, "made"), 1e-6)


@pytest.mark.parametrize("options", [small(None), small("boot"), small("boot", subset="w > 1")])
@pytest.mark.parametrize(
    "formula",
    [
        "standardize(y) ~ scale(x) + center(z)",
        "center(y) ~ center(x)*g + I(center(x)**2):I(z - z.mean())",
        "y ~ standardize(np.exp(x), ddof=1) + standardize(z, center=False)",
    ],
)
def test_each_data_set_is_rescaled_by_its_own_mean_and_sd(formula, options, data, engine):
    res = pickle.loads(pickle.dumps(mipool.ols(formula, data, imputer="pmm", **options)))
    frames = [frame.query(options.get("subset", "y == y")) for frame in data_sets(res)][:6]
    fits = [smf.ols(formula, frame.reset_index()).fit() for frame in frames]
    found = res.estimates.params.reshape(-1, len(res.params))[:6]
    close(found, [fit.params[res.params.index] for fit in fits], 1e-7, 1e-12)


def test_a_standardized_slope_is_the_correlation():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 5000))
    data = {"y": x + e, "x": np.where((x + e > 0) & (rng.random(5000) < 0.9), np.nan, x)}
    res = mipool.ols("standardize(y) ~ standardize(x)", data, imputer="normal", seed=1)
    assert res.params.iloc[1] == pytest.approx(0.5**0.5, abs=0.025)


@pytest.mark.parametrize("resample", [None, "boot"])
def test_centring_changes_no_prediction(resample, data, complete):
    centred, plain = (
        mipool.ols(formula, data, imputer=mipool.Normal("x ~ y * z"), **small(resample))
        .get_prediction(complete[:5])
        .summary_frame()
        for formula in ("y ~ center(x) * z", "y ~ x * z")
    )
    close(centred, plain)


def test_predictions_use_the_completed_mean(complete):
    data = complete.assign(x=complete.x.mask(complete.y > 1))
    res = mipool.ols("y ~ 0 + center(x)", data, imputer="pmm", **small(None))
    mean = np.mean([frame.x.mean() for frame in data_sets(res)])
    assert abs(mean - data.x.mean()) > 0.1
    close(res.predict({"x": mean}), [0], atol=1e-12)


def test_a_complete_column_keeps_its_constants_in_resamples(data):
    made = data.assign(made=(data.z - data.z.mean()) / data.z.std(ddof=0))
    same(
        mipool.ols("y ~ x + standardize(z)", data, imputer="pmm", **small("boot")),
        mipool.ols("y ~ x + made", made, imputer="pmm", **small("boot")),
    )


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, df=50000)",
        "I(2 * cr(x, 50000))",
        "bs(x, knots=np.linspace(-1, 1, 9000))",
        "bs(x, df=60):bs(z, df=60)",
        "te(cr(x, 60), cr(z, 60))",
        "poly(x, 5000)",
        "C(np.round(x, 4))",
        "x.astype(str)",
        "pd.cut(x, 5000)",
        pytest.param(f"({' + '.join(POWERS)})**9", id="all interactions"),
        pytest.param(" * ".join(POWERS), id="a long product"),
    ],
)
def test_a_huge_term_is_refused_before_it_is_built(term):
    data, engine = sample(20_000), "formulaic" if "poly" in term else "patsy"
    start = time.process_time()
    with pytest.raises(ValueError, match="the limit is 2,000"):
        mipool.ols(f"y ~ {term}", data, formula_engine=engine)
    assert time.process_time() - start < 3
