"""Outcomes that leave a missing covariate almost no room."""

import numpy as np
import pandas as pd
import pytest

import mipool


def beside_complete_rows(n, residual, seed, **options):
    """The result, and its slope's standard error over that of the complete rows alone."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    y = x + z + residual * rng.normal(size=n)
    data = pd.DataFrame({"y": y, "x": np.where(rng.random(n) < 0.3, np.nan, x), "z": z})
    res = mipool.ols("y ~ x + z", data, n_imputations=10, seed=1, **options)
    return res, res.bse["x"] / mipool.ols("y ~ x + z", data.dropna()).bse["x"]


@pytest.mark.filterwarnings("ignore:The chains of Compatible", "ignore:An outcome calls for")
@pytest.mark.parametrize(
    ("n", "residual", "seed"),
    [(200, 0.001, 0), (50, 0.1, 4)],
    ids=["between the observed values", "beyond them"],
)
def test_needlessly_wide_intervals_get_a_warning_whose_remedy_works(n, residual, seed):
    with pytest.warns(mipool.MipoolWarning, match="almost an exact function.*imputer='normal'"):
        assert beside_complete_rows(n, residual, seed)[1] > 2
    assert 0.7 < beside_complete_rows(n, residual, seed, imputer="normal")[1] < 1.4


@pytest.mark.parametrize("seed", range(3))
def test_a_close_fit_with_donors_enough_is_right_and_quiet(seed):
    res, ratio = beside_complete_rows(200, 0.1, seed)
    assert res.notes == []
    assert 0.7 < ratio < 1.4
