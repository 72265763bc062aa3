"""Formulas on incomplete columns."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import RESAMPLES, close, noted, punched, same, small
from ways import IMPUTERS, WAYS, data_sets, each_way, quick

import mipool

pytestmark = pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")

# Every way under patsy, and every imputer and resampler under formulaic too.
SETTINGS = [(*way, "patsy") for way in WAYS]
SETTINGS += [(*way, "formulaic") for way in WAYS if way[0] == "pmm" or way[1] is None]
STAY_IN_RANGE = [IMPUTERS[name] for name in ("pmm", "compatible", "function")]


@pytest.fixture(params=SETTINGS, ids=str)
def options(request):
    name, resample, formula_engine = request.param
    return quick(name, resample, formula_engine=formula_engine)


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
def test_each_data_set_gets_its_own_terms(right, options, data):
    if options["imputer"] is IMPUTERS["compatible"] and "mean" in right:
        with pytest.raises(ValueError, match="look across rows. Use Chained"):
            mipool.ols(f"y ~ {right}", data, **options)
        return
    res = mipool.ols(f"y ~ {right}", data, **options)
    fits = [smf.ols(f"y ~ {right}", frame.reset_index()).fit() for frame in data_sets(res)]
    close(
        np.sort(res.estimates.params.reshape(len(fits), -1)),
        np.sort([fit.params for fit in fits]),
        1e-7,
    )


@pytest.mark.parametrize("term", ["x + np.log(x)", "bs(x, df=4)"])
def test_a_draw_outside_the_domain_suggests_a_remedy(term, options, complete):
    data = punched(complete.assign(x=complete.w - 0.49), "x")
    if options["imputer"] is IMPUTERS["delta"]:
        options |= {"imputer": mipool.Delta("pmm", {"x": -1.0})}
    if options["imputer"] not in STAY_IN_RANGE:
        with pytest.raises(ValueError, match="PMM.*bounds"):
            mipool.ols(f"y ~ {term}", data, **options)
        options |= {"imputer": mipool.Normal("x ~ y", bounds=(data.x.min(), data.x.max()))}
    assert np.isfinite(mipool.ols(f"y ~ {term}", data, **options).bse).all()


def test_the_callers_variables(options, data):
    cut, outside, frame = 0.5, data.z.to_numpy(), data  # noqa: F841

    def double(values):
        return 2 * values

    # Compatible takes no subset, and no function that might look across rows.
    plain = options["imputer"] is IMPUTERS["compatible"]
    formula = f"y ~ {'I(2 * x)' if plain else 'double(x)'} + I(outside > cut)"
    subsets = (None, None) if plain else ("w > @cut + 0.2", "w > 0.7")
    same(
        mipool.ols(formula, data, subset=subsets[0], **options),
        mipool.ols("y ~ I(2 * x) + I(z > 0.5)", data, subset=subsets[1], **options),
    )
    with pytest.raises(ValueError, match="outside the data|no column 'frame.z'"):
        mipool.ols("y ~ x + frame.z", data, **options)
    with pytest.raises(KeyError, match="no column 'cut'"):
        mipool.ols("y ~ I(x > cut)", data, eval_env={}, **options)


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


@pytest.mark.parametrize(
    ("right", "ignored"), [("x + I(x**2)", True), ("x*z", True), ("center(x) + I(z**2)", False)]
)
@each_way(lambda name, resample: name != "function")  # of which nothing is known
def test_shapes_that_the_imputer_ignores_are_noted(right, ignored, name, resample, data):
    res = mipool.ols(f"y ~ {right}", data, **quick(name, resample))
    # A default model for x follows x:z with y:z.
    follows = name == "compatible" or (right == "x*z" and name in ("pmm", "normal", "delta"))
    assert noted(res, "may be biased") == (ignored and not follows)


@pytest.mark.parametrize("resample", RESAMPLES)
@pytest.mark.parametrize(
    "imputer", [mipool.Normal("x ~ z"), mipool.PMM("x ~ z"), mipool.JointNormal(["x", "z"])]
)
def test_omitting_the_outcome_warns(imputer, resample, data):
    with pytest.warns(mipool.MipoolWarning, match="omits the outcome 'y'") as caught:
        mipool.ols("y ~ x", data, imputer=imputer, **small(resample))
    assert caught[0].filename == __file__


def test_a_given_model_that_omits_an_interaction_is_noted(data):
    res = mipool.ols("y ~ x*z", data, imputer=mipool.Normal("x ~ y + z"), **small(None))
    assert noted(res, "ignores the shape of x:z")


def test_warnings_before_an_error_point_at_the_caller(data):
    with pytest.warns(mipool.MipoolWarning) as caught, pytest.raises(ValueError, match="not valid"):
        mipool.ols("y ~ x", data, imputer=mipool.Normal("x ~ y", "mean"))
    assert caught[0].filename == __file__
