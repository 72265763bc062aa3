"""Outcomes that leave a missing covariate almost no room."""

import numpy as np
import pandas as pd
import pytest

import mipool


def beside_complete_rows(formula, data):
    """The result, its distance from the complete rows', and its standard errors over theirs."""
    res, cases = (
        mipool.ols(formula, data, n_imputations=20, seed=1),
        mipool.ols(formula, data.dropna()),
    )
    return res, ((res.params - cases.params) / cases.bse).abs().max(), res.bse / cases.bse


def nearly_exact(n, residual, seed, incomplete="x"):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    data = pd.DataFrame({"y": x + z + residual * rng.normal(size=n), "x": x, "z": z})
    return data.assign(**{name: data[name].mask(rng.random(n) < 0.3) for name in incomplete})


@pytest.mark.parametrize(
    ("n", "residual", "seed", "incomplete"),
    [(200, 0.001, 0, "x"), (50, 0.1, 4, "x"), (200, 0.1, 1, "x"), (300, 0.01, 2, "xz")],
    ids=["between the observed values", "beyond them", "close", "two columns"],
)
def test_the_estimate_and_width_are_the_complete_rows(n, residual, seed, incomplete):
    res, shift, ratios = beside_complete_rows(
        "y ~ x + z", nearly_exact(n, residual, seed, incomplete)
    )
    assert res.notes == [] and shift < 1
    assert ratios.between(0.7, 1.4).all()


def test_a_difference_of_two_close_covariates_keeps_its_effect():
    z, a, e = np.random.default_rng(0).normal(size=(3, 600))
    data = pd.DataFrame({"y": 0.6 * a + e, "x": z + 0.02 * a, "z": z})
    data.loc[:200, "x"] = np.nan
    _, shift, ratios = beside_complete_rows("y ~ x + z", data)
    assert shift < 1 and ratios.between(0.7, 1.4).all()


def test_a_fit_that_is_exact_to_rounding_is_reported():
    data = nearly_exact(100, 0, 0, incomplete="").round(2).eval("y = x + z")
    data.loc[::3, "x"] = np.nan
    with pytest.warns(mipool.MipoolWarning, match="exact function.*complete_cases"):
        res = mipool.ols("y ~ x + z", data, n_imputations=2, seed=1)
    np.testing.assert_allclose(res.params, [0, 1, 1], atol=1e-4)


def test_a_row_of_totals_is_named():
    data = nearly_exact(100, 1, 0) + 10
    data.loc["Total"] = data.sum()
    with pytest.warns(mipool.MipoolWarning, match="Row Total has y = ") as caught:
        mipool.ols("y ~ x + z", data, n_imputations=2, seed=1)
    assert not any("exact function" in str(each.message) for each in caught)
