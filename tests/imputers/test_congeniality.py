"""What is said when the imputer and the analysis disagree."""

import pytest
from support import RESAMPLES, noted, small, tiny_runs
from ways import each_case_each_way, quick

import mipool


@each_case_each_way(
    ("right", "ignored"),
    [("x + I(x**2)", True), ("x*z", True), ("center(x) + I(z**2)", False)],
    lambda name, resample: name != "function",  # of which nothing is known
)
def test_shapes_that_the_imputer_ignores_are_noted(right, ignored, name, resample, data):
    res = mipool.ols(f"y ~ {right}", data, **quick(name, resample))
    # A default model for x follows x:z with y:z.
    follows = name == "compatible" or (right == "x*z" and name in ("pmm", "normal", "delta"))
    assert noted(res, "may be biased") == (ignored and not follows)


@pytest.mark.parametrize("resample", RESAMPLES)
@pytest.mark.parametrize(
    "imputer", [mipool.Normal("x ~ z"), mipool.PMM("x ~ z"), mipool.JointNormal(["x", "z"])]
)
@tiny_runs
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


def test_approximate_imputers_say_so(data):
    for call, text in (
        (
            lambda **o: mipool.ols("y ~ x", data, subset="sex == 1", imputer="pmm", **o),
            "fitted to all rows",
        ),
        (
            lambda **o: mipool.poisson("count ~ x", data, exposure="w", imputer="pmm", **o),
            "offset or exposure",
        ),
        (
            lambda **o: mipool.ols("I(1 * (x > 0)) ~ z", data, imputer="pmm", **o),
            "outcome that is computed",
        ),
        (
            lambda **o: mipool.ols(
                "y ~ r", data, imputer=mipool.Chained(derived={"r": "x * z"}), **o
            ),
            "may be biased",
        ),
    ):
        assert noted(call(**small(None)), text)
    assert not mipool.ols(
        "y ~ r", data, imputer=mipool.Chained(derived={"r": "x + 2 * z"}), **small(None)
    ).notes
