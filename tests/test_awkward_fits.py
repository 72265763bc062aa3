"""Resamples that lack a level, and fits that fail."""

from functools import partial
from itertools import count, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import RESAMPLES, close, noted, punched, sample, small
from ways import IMPUTERS, data_sets, each_way, quick

import mipool
from mipool.analyses.models.least_squares import LeastSquares

pytestmark = pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")

MATCH = mipool.PMM("x ~ y + z")
when_resampled = each_way(lambda name, resample: resample)


@pytest.mark.parametrize(
    ("level", "engine"), [("A", "auto"), ("rare", "auto"), ("A", "statsmodels")]
)
@when_resampled
def test_an_absent_level_is_never_a_silent_zero(level, engine, name, resample, data):
    """Without the reference level, "A", the intercept and every contrast with it are lost."""
    data = data.head(60).assign(g=[level, *data.g[1:60]], x=[0.3, *data.x[1:60]])
    chosen = mipool.Jackknife(25) if resample == "jackknife" else resample
    with pytest.warns(mipool.MipoolWarning, match="could not be estimated") as caught:
        res = mipool.ols("y ~ x + g", data, engine=engine, **quick(name, chosen, n_resamples=10))
    absent = []
    for frame, params in zip(data_sets(res), res.estimates.params.reshape(-1, 5), strict=True):
        absent.append(level not in set(frame.g))
        x = pd.get_dummies(frame.g, prefix="g").assign(x=frame.x).astype(float)
        means = pd.Series(np.linalg.lstsq(x, frame.y)[0], x.columns)
        first = means.get("g_A" if level == "A" else "g_a", np.nan)
        others = ["a", "b", "c"] if level == "A" else ["b", "c", "rare"]
        contrasts = [means.get(f"g_{each}", np.nan) - first for each in others]
        np.testing.assert_allclose(params, [first, *contrasts, means.x], 1e-7)
    lacking = np.reshape(absent, (10, 2)).any(axis=1).sum()
    assert lacking and f"({lacking})" in " ".join(str(warning.message) for warning in caught)
    assert np.isfinite(res.summary_frame()[["estimate", "se", "lower", "upper"]]).all(axis=None)


@pytest.fixture
def failing(monkeypatch):
    """Make these of statsmodels' least-squares fits raise, counting from 0."""

    def arrange(numbers, error=ArithmeticError("too hard")):  # noqa: B008
        calls = count()

        def fit(self, problem, real=real_fit):
            if next(calls) in numbers:
                raise error
            return real(self, problem)

        monkeypatch.setattr(LeastSquares, "fit", fit)

    real_fit = LeastSquares.fit
    return arrange


@when_resampled
def test_a_failed_resample_is_left_out_and_too_many_are_an_error(name, resample, failing, data):
    options = quick(name, resample, n_resamples=10, engine="statsmodels")
    call = partial(mipool.ols, "y ~ x", data.head(40), **options)
    failing({7})
    with pytest.warns(mipool.MipoolWarning, match="1 of 20 fits.*too hard"):
        res = call()
    lost = np.isnan(res.estimates.params).reshape(20, 2)
    assert lost[5].all() and lost.sum() == 2 and np.isfinite(res.conf_int()).all(axis=None)
    failing({7, 8})
    with pytest.raises(mipool.MipoolError, match="More than 5%.*too hard"):
        call()


@each_way()
def test_a_failure_on_the_original_data_is_an_error(name, resample, failing, data):
    failing({1})
    with pytest.raises(mipool.MipoolError, match=r"original data \(imputation 2\).*too hard"):
        mipool.ols("y ~ x", data, engine="statsmodels", **quick(name, resample))


@pytest.mark.parametrize("name", IMPUTERS)
def test_a_failure_in_the_delete_one_jackknife_is_an_error(name, failing, data):
    failing({2 + 2 * 4})
    options = quick(name, mipool.Jackknife(1), n_resamples=None, engine="statsmodels")
    with pytest.raises(mipool.MipoolError, match="without row 4.*too hard"):
        mipool.ols("y ~ x", data.head(20), **options)


@each_way()
def test_an_interrupt_is_not_taken_for_a_failed_fit(name, resample, failing, data):
    failing({3 if resample else 1}, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        mipool.ols("y ~ x", data, engine="statsmodels", **quick(name, resample))


@pytest.mark.parametrize("resample", RESAMPLES)
@pytest.mark.parametrize("model", [mipool.Logistic, mipool.Multinomial, mipool.Ordinal])
def test_perfect_prediction_in_an_imputer_is_stabilised(model, resample, complete):
    data = punched(complete.assign(sign=(complete.z > 0) * 1), "sign")
    res = mipool.ols("y ~ sign", data, **small(resample, imputer=model("sign ~ z + y")))
    frame = pd.concat(data_sets(res))
    assert noted(res, "perfect prediction") and (frame.sign == (frame.z > 0)).mean() > 0.95


WITH_PREDICTORS = {
    "normal": lambda extra: mipool.Normal(" + ".join(["x ~ y + z", *extra])),
    "pmm": lambda extra: mipool.PMM(" + ".join(["x ~ y + z", *extra])),
    "logistic": lambda extra: mipool.Logistic(" + ".join(["sex ~ y + z", *extra])),
    "joint": lambda extra: mipool.JointNormal(["x", "y", "z", *extra]),
    "compatible": lambda extra: mipool.Compatible(extra, iterations=2),
}


# The full mechanism, which comes last, refuses Compatible.
@pytest.mark.parametrize(("name", "resample"), [*product(WITH_PREDICTORS, RESAMPLES)][:-1])
def test_collinear_predictors_in_an_imputer_are_noted_and_change_nothing(name, resample, complete):
    make, column = WITH_PREDICTORS[name], "sex" if name == "logistic" else "x"
    data = punched(complete.assign(twice=2 * complete.z, one=1), column)
    res, expected = (
        mipool.ols(f"y ~ {column} + z", data, **small(resample, imputer=make(extra)))
        for extra in (["twice", "one"], [])
    )
    assert noted(res, "collinear")
    close(res.estimates.params, expected.estimates.params, 0, 1e-3)


@when_resampled
def test_a_stratum_of_one_row_keeps_that_row(name, resample, data):
    data.loc[0, "g"] = "lone"
    res = mipool.ols("y ~ x", data, strata="g", **quick(name, resample))
    assert [list(frame.index).count(0) for frame in data_sets(res)] == [1] * 6


@each_way(lambda name, resample: resample in ("boot", "mi-boot", "full-mechanism"))
def test_a_cluster_drawn_twice_counts_as_two(name, resample, data):
    data["site"] = data.index // 10
    res = mipool.ols("y ~ x", data, cluster="site", **quick(name, resample))
    frame = next(data_sets(res))
    assert frame.index.has_duplicates and frame.site.value_counts().tolist() == [10] * 20
    if resample == "boot":  # the others resample completed data
        copies = frame.x[data.x.isna()[frame.index].to_numpy()].groupby(level=0)
        assert (copies.nunique() > 1)[copies.size() > 1].mean() > 0.5


@each_way()
def test_a_subset_on_imputed_values_is_applied_to_each_data_set(name, resample, data):
    call = partial(mipool.ols, "y ~ x", data, subset="x > 0", **quick(name, resample))
    if name == "compatible":
        with pytest.raises(ValueError, match="subset.*Use Chained"):
            call()
        return
    res = call()
    fits = [smf.ols("y ~ x", frame.query("x > 0").reset_index()).fit() for frame in data_sets(res)]
    close(res.estimates.params.reshape(-1, 2), [fit.params for fit in fits])
    assert noted(res, "Rubin's rules are not valid") == (resample in (None, "mi-boot"))


@each_way()
def test_an_absurd_number_of_data_sets_is_refused(name, resample, data):
    sizes = {"n_resamples" if resample else "n_imputations": 1e12}
    with pytest.raises(mipool.MipoolError, match="the limit is 10,000,000"):
        mipool.ols("y ~ x", data, **quick(name, resample, **sizes))


@each_way()
def test_a_model_without_residual_df_starts_from_infinite_df(name, resample, data):
    res = mipool.logit("event ~ x + z", data, **quick(name, resample))
    assert res.estimates.df_complete == np.inf and (res.df.dropna() > 0).all()


def test_infinite_df_are_shown(complete):
    rows = str(mipool.logit("event ~ x", complete)).splitlines()
    assert [row.split()[-2] for row in rows if row.startswith(("Intercept", "x "))] == ["inf"] * 2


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


def test_too_few_observed_values_are_an_error():
    data = sample(30).assign(x=lambda d: d.x.where(d.index < 3))
    with pytest.raises(mipool.MipoolError, match="3 observed values, too few"):
        mipool.ols("y ~ x + z + w", data)
