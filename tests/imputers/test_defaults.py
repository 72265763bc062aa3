"""The default imputer on data that are ordinary, but not tidy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.impute import KNNImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import close, noted, punched, same, sample, small

import mipool

QUICK = {"n_imputations": 10, "seed": 1}
NUMBERS = [None, "pmm", "normal", mipool.JointNormal()]


def near(res, expected, errors=2.5):
    """Within a few standard errors of the answer from the full data."""
    assert ((res.params - expected.params).abs() < errors * res.bse).all(), res.params


def levels(n=1500):
    rng = np.random.default_rng(0)
    return rng.choice(4, n), rng.random(n) < 0.4, rng.normal(size=n)


@pytest.mark.parametrize("dtype", [float, "boolean"])
def test_dummies_are_imputed_as_their_factor(dtype):
    c, gone, e = levels()
    full = pd.DataFrame({f"d{k}": 1.0 * (c == k) for k in (1, 2, 3)}).assign(y=c + e)
    data = full.assign(**{d: full[d].mask(gone).astype(dtype) for d in ("d1", "d2", "d3")})
    res = mipool.ols("y ~ d1 + d2 + d3", data, **QUICK)
    close(res.params, smf.ols("y ~ d1 + d2 + d3", full).fit().params, 0, 0.2)
    assert not res.notes
    same(mipool.ols("y ~ d1 + d2 + d3", data, imputer=res.imputer, **QUICK), res)
    assert mipool.impute(data, **small("boot"))[0][["d1", "d2", "d3"]].sum(axis=1).max() == 1


def test_an_ordered_factor_may_have_an_effect_that_is_not_monotone():
    c, gone, e = levels()
    full = pd.DataFrame({"party": pd.Categorical.from_codes(c, list("ABCD"), ordered=True)})
    full["y"] = 2 * (c == 1) + e
    res = mipool.ols("y ~ party", full.assign(party=full.party.mask(gone)), **QUICK)
    near(res, smf.ols("y ~ party", full).fit())


def test_rows_without_outcome_or_covariate_leave_the_complete_cases_answer():
    """One pass would impute y from z alone, and miss that the effect of x depends on z."""
    x, z, e = np.random.default_rng(0).normal(size=(3, 2000))
    data = pd.DataFrame({"y": x + z + x * z + e, "x": x, "z": z})
    data.loc[:800, ["x", "y"]] = np.nan
    near(mipool.ols("y ~ x*z", data, **QUICK), smf.ols("y ~ x*z", data).fit())


def test_columns_that_go_missing_together_leave_their_starting_values():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1500))
    data = pd.DataFrame({"a": a, "first": a + b, "second": a + b + 0.05 * c})
    data.loc[:700, ["first", "second"]] = np.nan
    imps = mipool.impute(data, **QUICK)
    near(mipool.ols("second ~ a", imps), smf.ols("second ~ a", data).fit(), 1)


def test_categorical_predictors_do_not_shrink_a_matched_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.arange(400) % 2})
    data["y"] = (0.3 * data.a + rng.normal(size=400)).mask(rng.random(400) < 0.7)
    res, cases = mipool.ols("y ~ a", data, n_imputations=300, seed=1), smf.ols("y ~ a", data).fit()
    near(res, cases, 0.2)


def test_an_outcome_beyond_the_donors_is_extrapolated():
    x, e = np.random.default_rng(0).normal(size=(2, 1000))
    data = pd.DataFrame({"x": x, "y": np.where(x > 0.7, np.nan, x + e)})
    with pytest.warns(mipool.MipoolWarning, match="never observed where 'x > 0.69"):
        res = mipool.ols("y ~ x", data, n_imputations=30, seed=1)
    near(res, smf.ols("y ~ x", data).fit(), 0.5)
    assert len(res.notes) == 1


@pytest.mark.parametrize("imputer", NUMBERS, ids=str)
@pytest.mark.parametrize(
    "formula", ["{} ~ x + I(x**2) + z", "z ~ {} + x", "standardize({}) ~ x", "z ~ {}*g"]
)
@pytest.mark.parametrize("term", ["np.log(w)", "I(1 / (w + 1))"])
def test_a_term_is_imputed_as_its_column(term, formula, imputer):
    data = punched(sample().assign(w=lambda d: np.exp(d.y / 3)), "w")
    data["column"] = np.log(data.w) if "log" in term else 1 / (data.w + 1)
    computed, stored = (
        mipool.ols(formula.format(each), data, imputer=imputer, **small(None))
        for each in (term, "column")
    )
    close(computed.params, stored.params, 1e-6, 1e-9)
    close(computed.bse, stored.bse, 1e-6)
    assert len(computed.notes) == len(stored.notes)


@pytest.mark.parametrize("imputer", NUMBERS, ids=str)
@pytest.mark.parametrize("outcome", ["np.log(y)", "np.log(y / base)"])
def test_a_transformed_outcome_keeps_its_curve(outcome, imputer):
    x, z, e = np.random.default_rng(0).normal(size=(3, 2000))
    y = np.exp(x + z - 0.5 * x**2 + 0.5 * e)
    data = punched(pd.DataFrame({"x": x, "z": z, "y": y, "base": np.exp(z / 4)}), "y", share=0.5)
    res = mipool.ols(f"{outcome} ~ x + I(x**2) + z", data, imputer=imputer, **QUICK)
    close(res.params["I(x ** 2)"], -0.5, 0, 0.04)


def test_a_threshold_of_a_covariate_keeps_its_effect():
    x, e = np.random.default_rng(0).normal(size=(2, 2000))
    full = pd.DataFrame({"x": x, "y": 3 * (x > 0.5) + e})
    res = mipool.ols("y ~ I(x > 0.5)", punched(full, "x", share=0.5), **QUICK)
    near(res, smf.ols("y ~ I(x > 0.5)", full).fit())


@pytest.mark.parametrize("formula", ["I(x + y) ~ z", "z ~ I(x + y)", "z ~ I(x / 10) + center(y)"])
def test_linear_terms_draw_no_note(formula, data):
    assert not mipool.ols(formula, punched(data, "y", seed=2), **small(None)).notes


@pytest.fixture
def items():
    rng = np.random.default_rng(0)
    full = pd.DataFrame(rng.normal(size=(400, 3)) + 3, columns=list("abc"))
    return punched(full, *"abc", share=0.2).assign(y=full.sum(axis=1) + rng.normal(size=400))


@pytest.mark.parametrize("total", [lambda d: d.a + d.b + d.c, np.nan, None, "skipping"])
def test_a_derived_column_is_recomputed_wherever_an_input_is_missing(total, items):
    imputer, skipping = mipool.Chained(derived={"total": "a + b + c"}), total == "skipping"
    data = items.assign(total=items[list("abc")].sum(axis=1) if skipping else total)
    res = mipool.ols("y ~ total", data, imputer=imputer, **small(None))
    same(res, mipool.ols("y ~ total", items, imputer=imputer, **small(None)))
    assert noted(res, "recomputed") == skipping and res.fmi["total"] > 0.05
    frame = mipool.impute(data, imputer=imputer, **small(None))[0]
    close(frame.total, frame.a + frame.b + frame.c)


@pytest.mark.parametrize("skipna", [True, False])
@pytest.mark.parametrize("how", ["sum", "mean"])
def test_a_total_does_not_predict_its_items(how, skipna, items):
    total = items[list("abc")].agg(how, axis=1, skipna=skipna)
    imps = mipool.impute(items.assign(total=total), **QUICK)
    assert not any("total" in model.formula.split("~")[1] for model in imps.imputer.models)
    res = mipool.ols("y ~ a + b + c", imps)
    assert ((res.params[1:] - 1).abs() < 3 * res.bse[1:]).all()
    if not skipna:
        close(imps[0].total, imps[0][list("abc")].agg(how, axis=1))


@pytest.mark.parametrize("recode", [np.exp, lambda x: pd.cut(x, [-9, -1, 0, 1, 9])])
def test_a_recoding_does_not_hold_its_source_still(recode):
    x, e = np.random.default_rng(0).normal(size=(2, 1000))
    data = punched(pd.DataFrame({"y": x + e, "x": x}), "x", share=0.5)
    imps = mipool.impute(data.assign(again=recode(data.x)), **QUICK)
    near(mipool.ols("y ~ x", imps), smf.ols("y ~ x", data.assign(x=x)).fit())


def test_a_pipeline_that_scales_fills_in_the_columns_own_units(data):
    data = data[["y", "x"]] * 10 + 70
    pipeline = make_pipeline(StandardScaler(), KNNImputer())
    expected = pipeline.fit_transform(data)[:, 1] * data.x.std(ddof=0) + data.x.mean()
    close(mipool.impute(data, imputer=pipeline)[0].x, expected)


def test_a_flag_that_is_y_or_blank_is_left_alone(data):
    imps = mipool.impute(data[["y", "x"]].assign(flag=np.where(data.sex, "Y", None)), **QUICK)
    assert imps[0].flag.isna().sum() == (data.sex == 0).sum() and noted(imps, "'flag'")


def test_one_note_lists_the_columns_that_were_stabilised(complete):
    signs = {"X": (complete.x > complete.z) * 1.0, "Z": (complete.x > -complete.z) * 1.0}
    data = punched(complete[["x", "z", "y"]].assign(**signs), "X", "Z")
    (note,) = mipool.impute(data, imputer="pmm", **small("boot")).notes
    assert "'X'" in note and "'Z'" in note and "perfect prediction" in note
