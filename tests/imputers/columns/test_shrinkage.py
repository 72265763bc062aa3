"""Tables with many columns or levels for their rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from studies.awkward import ITEMS, hundred_levels, more_columns_than_rows, questionnaire
from support import noted

import mipool

QUICK = {"n_imputations": 5, "seed": 1}


def near_the_complete_data(res, formula, full, term):
    """The part of the variance that is due to imputation says how near."""
    gap = res.params[term] - smf.ols(formula, full).fit().params[term]
    return abs(gap) < 3 * res.bse[term] * max(res.fmi[term], 0.1) ** 0.5


@pytest.mark.parametrize("imputer", [None, "pmm"])
@pytest.mark.parametrize("missing", [("x",), ("x", "site")])
def test_a_factor_of_a_hundred_levels(missing, imputer):
    full, data = hundred_levels(0, missing=missing)
    res = mipool.ols("y ~ x + site", data, imputer=imputer, **QUICK)
    assert near_the_complete_data(res, "y ~ x + site", full, "x")


@pytest.mark.parametrize("name", ["x", "site"])
def test_impute_uses_and_fills_such_a_factor(name):
    full, data = hundred_levels(0, missing=[name])
    filled = pd.concat([frame[data[name].isna()] for frame in mipool.impute(data, **QUICK)])
    means = filled.site.map(full.groupby("site").x.mean())
    # It is 0.7 in the complete data, and less where seven rows must tell a site's mean.
    assert filled.notna().all(axis=None) and np.corrcoef(means, filled.x)[0, 1] > 0.5


@pytest.mark.parametrize("skipna", [False, True])
def test_the_scores_of_a_questionnaire_are_found(skipna):
    full, data = questionnaire(0)
    data = data.assign(**{s: data[items].sum(axis=1, skipna=skipna) for s, items in ITEMS.items()})
    imps = mipool.impute(data, imputer=mipool.Chained(iterations=2), **QUICK)
    res = mipool.ols("y ~ I(" + " + ".join(ITEMS["s0"]) + ")", imps)
    assert noted(res, "are totals of other columns") == skipna
    for score, items in ITEMS.items() if not skipna else ():
        np.testing.assert_allclose(imps[0][items].sum(axis=1), imps[0][score])
    assert res.params.iloc[1] == pytest.approx(
        smf.ols("y ~ s0", full).fit().params["s0"], abs=0.006
    )


@pytest.mark.parametrize("kind", ["number", "binary", "levels", "ordered"])
def test_more_predictors_than_rows(kind):
    # Imputation moves one data set's estimate by about half a standard error.
    assert abs(np.mean([wide_error(kind, seed) for seed in range(4)])) < 3 * 0.5 / 4**0.5


def wide_error(kind, seed):
    full, data = more_columns_than_rows(seed, incomplete=0)
    if kind != "number":
        cuts, labels = ([0], ["a", "b"]) if kind == "binary" else ([-0.7, 0.7], ["a", "b", "c"])
        for frame in (full, data):
            frame["x"] = pd.cut(frame.x, [-99, *cuts, 99], labels=labels, ordered=kind == "ordered")
    res = mipool.ols("y ~ x", data, auxiliary=list(data)[2:], **QUICK)
    assert noted(res, "'x' have many coefficients")
    return ((res.params - smf.ols("y ~ x", full).fit().params) / res.bse).iloc[-1]


def test_one_strong_predictor_among_hundreds_is_kept():
    rng = np.random.default_rng(0)
    full = pd.DataFrame(rng.normal(size=(80, 600))).add_prefix("v")
    full["x"] = full.v300 + 0.3 * rng.normal(size=80)
    frame = mipool.impute(full.assign(x=full.x.mask(full.index < 25)), **QUICK)[0]
    assert frame.x[:25].corr(full.x[:25]) > 0.8


def test_a_model_of_ones_own_is_shrunk_only_where_it_must_be():
    data = more_columns_than_rows(0, incomplete=0)[1]

    def run(count, **options):
        formula = "x ~ y + " + " + ".join(list(data)[2 : 2 + count])
        return mipool.ols("y ~ x", data, imputer=mipool.Normal(formula, **options), **QUICK)

    assert (
        run(25).notes == [] and noted(run(25, shrink=True), "shrunk") and noted(run(90), "shrunk")
    )
    with pytest.raises(mipool.FitError, match="too few"):
        run(90, shrink=False)
