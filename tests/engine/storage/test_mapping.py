import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from support import close, punched, same, sample, small, through_csv, tiny_runs

import mipool

DATA = punched(sample()[["y", "x", "z", "sex", "site", "w"]], "x", "y")
DATA.index = DATA.index[::-1] * 3
MEASURED = ["y", "x", "z", "sex"]


def imputed(resample=None, **options):
    return mipool.impute(DATA, MEASURED, imputer="normal", **small(resample, **options))


@pytest.fixture(scope="module")
def imps():
    return imputed()


@tiny_runs
@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"resample": name} for name in ("boot", "mi-boot", "jackknife", "full-mechanism")),
        {"resample": "boot", "cluster": "site"},
        {"resample": "boot", "design": mipool.Survey(weights="w", psu="site")},
    ],
    ids=str,
)
def test_an_assigned_column_is_the_term_that_a_formula_computes(options):
    before = imputed(**options, **{"n_resamples": 8, "n_imputations": 2} if options else {})
    after = before.assign(half=lambda f: f.x / 2, high=lambda f: f.half > 0.5, copy=DATA.z)
    expected = mipool.ols("y ~ I(x > 1) + I(x / 2) + z", before)
    for each in (after, through_csv(after), pickle.loads(pickle.dumps(after))):
        same(mipool.ols("y ~ high + half + copy", each), expected)
    assert "half" not in before[0] and after[0].index.equals(before[0].index)


def test_robins_wang_keeps_its_scores():
    data = DATA.dropna(subset="y")
    before = mipool.impute(data, imputer=mipool.Normal("x ~ y + z"), pool="robinswang", seed=1)
    after = before.assign(half=lambda f: f.x / 2)
    same(mipool.ols("y ~ half", after), mipool.ols("y ~ I(x / 2)", before))


def test_a_comparison_is_missing_wherever_its_column_was(imps):
    after = imps.assign(high=lambda f: f.x > 1, half=lambda f: f.x / 2, old=lambda f: f.z > 0)
    counts = mipool.missingness(after).table["missing"]
    assert list(counts[["high", "half", "old"]]) == [DATA.x.isna().sum()] * 2 + [0]
    complete = mipool.ols("z ~ high", after).complete_cases()
    close(complete.params, smf.ols("z ~ I(x > 1)", DATA.dropna(subset="x")).fit().params)


def propensity_weights(frame):
    p = smf.logit("sex ~ x + z", frame).fit(disp=0).predict(frame)
    return frame.assign(ipw=np.where(frame.sex == 1, 1 / p, 1 / (1 - p)))


def test_propensity_weights_are_estimated_in_each_imputation(imps):
    fits = [
        smf.wls("y ~ sex", f, weights=f.ipw).fit(cov_type="HC1")
        for f in map(propensity_weights, imps)
    ]
    weighted = imps.map(propensity_weights)
    res = mipool.wls("y ~ sex", weighted, weights="ipw", cov_type="HC1")
    same(res, mipool.combine(fits))
    with pytest.raises(mipool.OptionError, match="computes anew"):
        res.complete_cases()
    assert mipool.describe(weighted, "sex", design=mipool.Survey("ipw")).smd["x"] < 0.02


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f[f.z > 0],
        lambda f: f.sort_values("x"),
        lambda f: f.sort_values("z").reset_index(drop=True),
        lambda f: f.assign(x=f.x - f.x.mean(), sex=1 - f.sex).drop(columns="w"),
    ],
)
def test_each_data_set_is_what_the_function_returned(change, imps):
    after = imps.map(change)
    for found, frame in zip(after, imps, strict=True):
        pd.testing.assert_frame_equal(found.sort_index(), change(frame).sort_index())
    fits = [smf.ols("y ~ x + sex", change(frame)).fit() for frame in imps]
    same(mipool.ols("y ~ x + sex", through_csv(after)), mipool.combine(fits))


def test_wide_data_become_long_with_no_doubt_about_their_clusters(imps):
    def lengthen(frame):
        return frame.reset_index(names="id").melt(["id", "sex"], ["x", "y", "z"], "time", "score")

    long = imps.map(lengthen)
    res = mipool.gee("score ~ time + sex", long, groups="id")
    fits = [smf.gee("score ~ time + sex", "id", lengthen(frame)).fit() for frame in imps]
    same(res, mipool.combine(fits, df_complete=res.estimates.df_complete), 1e-6)
    assert res.notes == imps.notes
    assert mipool.missingness(long).table.missing["score"] == DATA.isna().sum().sum()


def test_rows_cannot_move_under_their_resamples_weights():
    boot = imputed("boot", design=mipool.Survey(weights="w"))
    with pytest.raises(mipool.OptionError, match="move rows"):
        boot.map(lambda f: f.sort_values("z").reset_index(drop=True))


def test_they_have_the_plots_of_a_result(imps):
    res = mipool.estimate(
        lambda f: (f.y.mean(), 1.0), DATA, columns=MEASURED, imputer="normal", **small(None)
    )
    stored = pickle.loads(pickle.dumps(imps))
    for name in ("plot_missing", "plot_imputed", "plot_trace"):
        drawn = [getattr(each, name)() for each in (res, stored)]
        for figure in drawn:
            figure.canvas.draw()
        assert np.array_equal(*(figure.canvas.buffer_rgba() for figure in drawn))
    pyplot.close("all")
