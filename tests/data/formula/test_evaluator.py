"""Formulas on incomplete columns, and formulas that cannot be evaluated."""

import numpy as np
import pandas as pd  # noqa: F401 (used in a formula)
import pytest
import statsmodels.formula.api as smf
from internals import data_sets
from support import (
    ENGINES,
    close,
    punched,
    same,
    small,
    tiny_runs,
)
from ways import IMPUTERS, covering, each_case_one_way, quick

import mipool

SETTINGS = [(*way, engine) for turn, engine in enumerate(ENGINES) for way in covering(2 * turn)]
STAY_IN_RANGE = [IMPUTERS[name] for name in ("pmm", "compatible", "function")]


@pytest.fixture(params=SETTINGS, ids=str)
def options(request):
    name, resample, formula_engine = request.param
    return quick(name, resample, formula_engine=formula_engine)


@tiny_runs
def test_knots_are_learned_from_observed_values_and_scales_from_each_data_set(options, data):
    seen = data.x.dropna()
    knot, low, high = seen.median(), seen.min(), seen.max()
    pairs = {"center(x) + standardize(x):z": "I(x - x.mean()) + I((x - x.mean()) / np.std(x)):z"}
    if options["imputer"] in STAY_IN_RANGE:
        pairs["bs(x, df=4)"] = f"bs(x, knots=[{knot}], lower_bound={low}, upper_bound={high})"
    for stateful, plain in pairs.items():
        res = mipool.ols(f"y ~ {stateful}", data, **options)
        fits = [smf.ols(f"y ~ {plain}", frame.reset_index()).fit() for frame in data_sets(res)]
        close(res.estimates.params.reshape(len(fits), -1), [fit.params for fit in fits], 1e-7)
        assert res.nobs == len(data)


def spread(values):
    return values / values.std()


@pytest.mark.parametrize(
    "right",
    ["I(x - x.mean()) + spread(z):x + I(x.rank()) + I(z > np.median(z))", "np.exp(x):g + C(x > 0)"],
    ids=["across rows", "row by row"],
)
@tiny_runs
def test_each_data_set_gets_its_own_terms(right, options, data):
    res = mipool.ols(f"y ~ {right}", data, **options)
    fits = [smf.ols(f"y ~ {right}", frame.reset_index()).fit() for frame in data_sets(res)]
    close(
        np.sort(res.estimates.params.reshape(len(fits), -1)),
        np.sort([fit.params for fit in fits]),
        1e-7,
    )


@pytest.mark.parametrize("term", ["x + np.log(x)", "bs(x, df=4)"])
@tiny_runs
def test_a_draw_outside_the_domain_suggests_a_remedy(term, options, complete):
    data = punched(complete.assign(x=complete.w - 0.49), "x")
    if options["imputer"] is IMPUTERS["delta"]:
        options |= {"imputer": mipool.Delta("pmm", {"x": -1.0})}
    if options["imputer"] not in STAY_IN_RANGE:
        shifted = isinstance(options["imputer"], mipool.Delta)
        remedy = "lower_bound=|smaller delta" if shifted else "PMM.*bounds"
        with pytest.raises(ValueError, match=remedy):
            mipool.ols(f"y ~ {term}", data, **options)
        options |= {"imputer": mipool.Normal("x ~ y", bounds=(data.x.min(), data.x.max()))}
    assert np.isfinite(mipool.ols(f"y ~ {term}", data, **options).bse).all()


@tiny_runs
def test_the_callers_variables(options, data):
    cut, outside, frame = 0.5, data.z.to_numpy(), data  # noqa: F841

    def double(values):
        return 2 * values

    same(
        mipool.ols("y ~ double(x) + I(outside > cut)", data, subset="w > @cut + 0.2", **options),
        mipool.ols("y ~ I(2 * x) + I(z > 0.5)", data, subset="w > 0.7", **options),
    )
    with pytest.raises(ValueError, match="outside the data|no column 'frame.z'"):
        mipool.ols("y ~ x + frame.z", data, **options)
    with pytest.raises(KeyError, match="no column 'cut'"):
        mipool.ols("y ~ I(x > cut)", data, eval_env={}, **options)


@each_case_one_way(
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
def test_bad_formulas_are_refused(formula, message, way, engine, complete):
    data = punched(complete.assign(twice=2 * complete.x, one=1), "x")
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols(formula, data, formula_engine=engine, **way)


def test_the_advice_on_tertiles_works(data):
    with pytest.raises(ValueError, match="labels=False"):
        mipool.ols("y ~ pd.qcut(x, 3)", data, **small(None))
    assert (
        len(
            mipool.ols(
                "y ~ C(pd.qcut(x, 3, labels=False))", data, imputer="pmm", **small(None)
            ).params
        )
        == 3
    )


@pytest.mark.parametrize(
    "term", ["pd.cut(x, [-1, 0, 9])", "C(pd.cut(x, [-1, 0, 9]))", "g.map(dict(a='u', b='v'))"]
)
def test_a_term_that_gives_some_rows_no_level_is_refused(engine, term, complete):
    with pytest.raises(mipool.errors.DataError, match="could not be evaluated"):
        mipool.ols(f"y ~ {term}", complete, formula_engine=engine)


def test_a_users_function_may_take_a_ragged_list(engine, complete):
    def member(values, sets):
        return values.isin(sets[0]).astype(float)

    sets = [["a", "b"], ["c"]]
    res = mipool.ols("y ~ member(g, sets)", complete, formula_engine=engine)
    means = complete.y.groupby(member(complete.g, sets)).mean()
    close(res.params, [means[0], means[1] - means[0]])
