"""Resamples that lack a level."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import data_sets
from support import small, warns
from ways import each_case_each_way, quick

import mipool


@each_case_each_way(
    ("level", "engine"),
    [("Ace", "auto"), ("rare", "auto"), ("Ace", "statsmodels")],
    lambda name, resample: resample,
)
@pytest.mark.filterwarnings("ignore:JointNormal's EM did not converge")  # on a level of one row
def test_an_absent_level_is_never_a_silent_zero(level, engine, name, resample, data):
    """Without the reference level, "Ace", the intercept and every contrast with it are lost."""
    data = data.head(60).assign(g=[level, *data.g[1:60]], x=[0.3, *data.x[1:60]])
    chosen = mipool.Jackknife(25) if resample == "jackknife" else resample
    with pytest.warns(mipool.MipoolWarning, match="could not be estimated") as caught:
        res = mipool.ols("y ~ x + g", data, engine=engine, **quick(name, chosen, n_resamples=10))
    absent = []
    for frame, params in zip(data_sets(res), res.estimates.params.reshape(-1, 5), strict=True):
        absent.append(level not in set(frame.g))
        x = pd.get_dummies(frame.g, prefix="g").assign(x=frame.x).astype(float)
        means = pd.Series(np.linalg.lstsq(x, frame.y)[0], x.columns)
        first = means.get("g_Ace" if level == "Ace" else "g_a", np.nan)
        others = ["a", "b", "c"] if level == "Ace" else ["b", "c", "rare"]
        contrasts = [means.get(f"g_{each}", np.nan) - first for each in others]
        np.testing.assert_allclose(params, [first, *contrasts, means.x], 1e-7)
    lacking = np.reshape(absent, (10, 2)).any(axis=1).sum()
    assert lacking and f"({lacking})" in " ".join(str(warning.message) for warning in caught)
    assert np.isfinite(res.summary_frame()[["estimate", "se", "lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize("fit", [partial(mipool.phreg, status="all"), mipool.poisson])
def test_other_models_keep_their_estimable_terms(fit, complete):
    complete.loc[:1, "g"] = "rare"
    complete["count"] += 1
    complete["all"], options = 1, small("boot", n_resamples=30)
    with warns("could not be estimated"):
        res = fit("count ~ x + g", complete, **options)
    frames = list(mipool.impute(complete, **options))
    index = next(i for i, frame in enumerate(frames) if "rare" not in set(frame.g))
    found = pd.Series(res.estimates.params[index, 0], res.params.index).dropna()
    pd.testing.assert_series_equal(found, fit("count ~ x + g", frames[index]).params, rtol=1e-6)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("level", ["Ace", "rare"])
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # the user's own fit
def test_a_users_own_fit_never_changes_meaning_silently(level, dtype, complete):
    complete.loc[0, "g"] = level
    data = complete.head(25).astype({"g": dtype})
    with warns("could not be estimated"):
        ours = mipool.ols("y ~ x + g", data, resample="jackknife").estimates.params
    call = partial(
        mipool.estimate, lambda d: smf.ols("y ~ x + g", d).fit(), data, resample="jackknife"
    )
    assert np.isnan(ours[0]).any()
    if (level, dtype) == ("Ace", object):
        with pytest.raises(mipool.MipoolError, match="changed meaning"):
            call()
    else:
        with warns("could not be estimated"):
            np.testing.assert_allclose(call().estimates.params, ours)
