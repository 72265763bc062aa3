"""Formulas on incomplete columns, and fits that fail."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import ENGINES, RESAMPLES, close, noted, punched, same, sample, small

import mipool

pytestmark = pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")

MATCH = mipool.PMM("x ~ y + z")


@pytest.fixture(params=ENGINES)
def options(request):
    return small(None, formula_engine=request.param, imputer=MATCH)


@pytest.fixture(params=RESAMPLES)
def resampled(request, options):
    return (
        options
        | small(request.param, n_imputations=2)
        | ({"n_resamples": 3} if request.param else {})
    )


def test_transforms_are_learned_from_observed_values(resampled, data):
    seen = data.x.dropna()
    knot, low, high, mean, sd = seen.median(), seen.min(), seen.max(), seen.mean(), seen.std(ddof=0)
    for stateful, frozen in (
        ("center(x)", f"I(x - {mean})"),
        ("standardize(x):z", f"I((x - {mean}) / {sd}):z"),
        ("bs(x, df=4)", f"bs(x, knots=[{knot}], lower_bound={low}, upper_bound={high})"),
    ):
        res = mipool.ols(f"y ~ {stateful}", data, **resampled)
        close(res.estimates.params, mipool.ols(f"y ~ {frozen}", data, **resampled).estimates.params)
        assert res.nobs == len(data)


def spread(values):
    return values / values.std()


@pytest.mark.parametrize(
    "right",
    [
        "I(x - x.mean())",
        "spread(z):x",
        "I(x.rank()) + I(z > np.median(z))",
        "np.exp(x):g + C(x > 0)",
    ],
)
def test_each_data_set_gets_its_own_terms(right, resampled, data):
    imps = mipool.impute(data, **resampled)
    res = mipool.ols(f"y ~ {right}", data, **resampled)
    expected = [smf.ols(f"y ~ {right}", frame.reset_index()).fit() for frame in imps]
    close(
        np.sort(res.estimates.params.reshape(len(imps), -1)),
        np.sort([fit.params for fit in expected]),
        1e-7,
    )


@pytest.mark.parametrize("term", ["np.log(w)", "bs(w, df=4)"])
def test_a_draw_outside_the_domain_suggests_a_remedy(term, resampled, complete):
    data = punched(complete.assign(w=complete.w - 0.49), "w")
    with pytest.raises(ValueError, match="PMM.*bounds"):
        mipool.ols(f"y ~ {term}", data, **resampled | {"imputer": "normal"})
    bounded = mipool.Normal("w ~ y", bounds=(data.w.min(), data.w.max()))
    assert np.isfinite(
        mipool.ols(f"y ~ {term}", data, **resampled | {"imputer": bounded}).bse
    ).all()


def test_the_callers_variables(resampled, data):
    cut, outside, frame = 0.5, data.z.to_numpy(), data  # noqa: F841

    def double(values):
        return 2 * values

    same(
        mipool.ols("y ~ double(x) + I(outside > cut)", data, subset="w > @cut", **resampled),
        mipool.ols("y ~ I(2 * x) + I(z > 0.5)", data, **resampled),
    )
    with pytest.raises(ValueError, match="outside the data|no column 'frame.z'"):
        mipool.ols("y ~ x + frame.z", data, **resampled)
    with pytest.raises(KeyError, match="no column 'cut'"):
        mipool.ols("y ~ I(x > cut)", data, eval_env={}, **resampled)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ z + I(2 * z) + w", r"'z', 'I\(2 \* z\)' are collinear"),
        ("y ~ x + twice", "'x', 'twice' are collinear"),
        ("y ~ x + one", "'Intercept', 'one' are collinear"),
        ("y ~ np.log(z)", "undefined for some observed values"),
        ("y ~ x + id", "no column 'id'"),
        ("y ~ x + np.lg(w)", "lg"),
        ("y ~ (x + z", "could not be evaluated"),
        ("y ~ x z", "valid Python|could not be evaluated"),
        ("y x", "two sides"),
        ("y + z ~ x", "does not suit"),
        ("y ~ C(z):C(w)", "limit is 2,000"),
        ("y ~ y + x", "also a predictor"),
    ],
)
def test_bad_formulas_are_refused(formula, message, options, complete):
    data = punched(complete.assign(twice=2 * complete.x, one=1), "x")
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols(formula, data, **options)


@pytest.mark.parametrize("imputer", [mipool.Normal("x ~ y + z"), mipool.JointNormal()])
@pytest.mark.parametrize(
    ("right", "ignored"), [("x + I(x**2)", True), ("x*z", True), ("center(x) + I(z**2)", False)]
)
def test_shapes_that_the_imputer_ignores_are_noted(right, ignored, imputer, data):
    assert (
        noted(mipool.ols(f"y ~ {right}", data, imputer=imputer, **small(None)), "may be biased")
        == ignored
    )


@pytest.mark.parametrize(
    "imputer", [mipool.Normal("x ~ z"), mipool.PMM("x ~ z"), mipool.JointNormal(["x", "z"])]
)
def test_omitting_the_outcome_warns(imputer, data):
    with pytest.warns(mipool.MipoolWarning, match="omits the outcome 'y'") as caught:
        mipool.ols("y ~ x", data, imputer=imputer, **small(None))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("engine", ["auto", "statsmodels"])
@pytest.mark.parametrize("level", ["A", "rare"])
def test_an_absent_level_is_never_a_silent_zero(level, engine, data):
    """Without the reference level, "A", the intercept and every contrast with it are lost."""
    data.loc[:1, "g"] = level
    options = small("boot", imputer=MATCH, n_resamples=40, n_imputations=2)
    with pytest.warns(mipool.MipoolWarning, match="could not be estimated") as caught:
        res = mipool.ols("y ~ x + g", data, engine=engine, **options)
    absent = 0
    for frame, params in zip(mipool.impute(data, **options), res.estimates.params.reshape(-1, 5)):
        expected = smf.ols("y ~ x + g", frame.reset_index()).fit().params
        absent += level not in set(frame.g)
        kept = ["x"] if level == "A" and level not in set(frame.g) else expected.index
        pd.testing.assert_series_equal(pd.Series(params, res.params.index).dropna(), expected[kept])
    assert absent and f"({absent // 2})" in " ".join(str(warning.message) for warning in caught)
    assert np.isfinite(res.summary_frame()).all(axis=None)


@pytest.mark.parametrize("fit", [mipool.phreg, mipool.poisson])
def test_other_models_keep_their_estimable_terms(fit, complete):
    complete.loc[:1, "g"] = "rare"
    complete["count"] += 1
    res, options = (
        fit("count ~ x + g", complete, **small("boot", n_resamples=30)),
        small("boot", n_resamples=30),
    )
    frames = list(mipool.impute(complete, **options))
    index = next(i for i, frame in enumerate(frames) if "rare" not in set(frame.g))
    found = pd.Series(res.estimates.params[index, 0], res.params.index).dropna()
    pd.testing.assert_series_equal(found, fit("count ~ x + g", frames[index]).params, rtol=1e-6)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("level", ["A", "rare"])
def test_a_users_own_fit_never_changes_meaning_silently(level, dtype, complete):
    complete.loc[0, "g"] = level
    data = complete.head(25).astype({"g": dtype})
    ours = mipool.ols("y ~ x + g", data, resample="jackknife").estimates.params
    call = partial(
        mipool.estimate, lambda d: smf.ols("y ~ x + g", d).fit(), data, resample="jackknife"
    )
    assert np.isnan(ours[0]).any()
    if (level, dtype) == ("A", object):
        with pytest.raises(mipool.MipoolError, match="changed meaning"):
            call()
    else:
        np.testing.assert_allclose(call().estimates.params, ours)


@pytest.mark.parametrize("model", [mipool.Logistic, mipool.Multinomial, mipool.Ordinal])
def test_perfect_prediction_in_an_imputer_is_stabilised(model, resampled, complete):
    data = punched(complete.assign(sign=(complete.z > 0) * 1), "sign")
    options = resampled | {"imputer": model("sign ~ z + y")}
    assert noted(mipool.ols("y ~ sign", data, **options), "perfect prediction")
    frame = pd.concat(mipool.impute(data, **options))
    assert (frame.sign == (frame.z > 0)).mean() > 0.95


@pytest.mark.parametrize(
    "imputer",
    [
        mipool.Normal("x ~ y + z + twice + one"),
        mipool.PMM("x ~ y + z + twice + one"),
        mipool.JointNormal(["x", "y", "z", "twice", "one"]),
    ],
)
def test_collinear_predictors_in_an_imputer_are_noted(imputer, data):
    res = mipool.ols("y ~ x + z", data.assign(twice=2 * data.z, one=1), imputer=imputer, seed=1)
    assert noted(res, "collinear")
    expected = mipool.ols("y ~ x + z", data, imputer="normal", seed=1)
    close(res.params, expected.params, 0, 0.5 * expected.bse.min())


def flaky(share):
    def mean(frame):
        if len(frame) != frame.z.nunique() and frame.z.sum() % 1 < share:
            raise ArithmeticError("too hard")
        return frame.x.mean()

    return mean


def test_failed_fits_are_counted_and_too_many_are_an_error(data):
    options = small("boot", n_resamples=200, n_imputations=2, imputer=MATCH)
    with pytest.warns(mipool.MipoolWarning, match="of 400 fits.*too hard") as caught:
        res = mipool.estimate(flaky(0.02), data, **options)
    assert len(caught) == 1 and noted(res, f"{np.isnan(res.estimates.params).sum()} of 400")
    close(res.params, np.nanmean(res.estimates.params))
    with pytest.raises(mipool.MipoolError, match="More than 5%.*too hard"):
        mipool.estimate(flaky(0.2), data, **options)


@pytest.mark.parametrize(
    ("cluster", "unit"), [(None, "row 'r9'"), ("name", "cluster 'n9' of 'name'")]
)
def test_a_failure_in_the_delete_one_jackknife_names_the_unit(cluster, unit):
    data = pd.DataFrame(
        {"x": np.arange(20.0), "event": np.arange(20) >= 10}, [f"r{i}" for i in range(20)]
    )
    data["name"] = [f"n{i}" for i in range(20)]
    data.loc["r9", ["x", "event"]] = 15.5, False
    with pytest.raises(mipool.MipoolError, match=f"without {unit}"):
        mipool.logit("event ~ x", data, resample="jackknife", cluster=cluster)


def test_a_subset_on_imputed_values_is_applied_to_each_data_set(resampled, data):
    res = mipool.ols("y ~ z", data, subset="x > 0", **resampled)
    expected = [
        smf.ols("y ~ z", frame.query("x > 0").reset_index()).fit().params
        for frame in mipool.impute(data, **resampled)
    ]
    close(res.estimates.params.reshape(-1, 2), expected)
    assert noted(res, "Rubin's rules are not valid") == (resampled["resample"] in (None, "mi-boot"))


def test_warnings_before_an_error_point_at_the_caller(data):
    with pytest.warns(mipool.MipoolWarning) as caught, pytest.raises(ValueError, match="not valid"):
        mipool.ols("y ~ x", data, imputer=mipool.Normal("x ~ y", "mean"))
    assert caught[0].filename == __file__


def test_too_few_observed_values_are_an_error():
    data = sample(30).assign(x=lambda d: d.x.where(d.index < 3))
    with pytest.raises(mipool.MipoolError, match="3 observed values, too few"):
        mipool.ols("y ~ x + z + w", data)
