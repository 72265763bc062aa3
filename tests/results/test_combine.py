"""Pooling estimates that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import (
    close,
    same,
    small,
)

import mipool


def test_combine_refuses_what_it_cannot_pool(data):
    fits = [
        smf.ols("y ~ x", frame.reset_index()).fit()
        for frame in mipool.impute(data, **small("boot", n_resamples=2))
    ]
    with pytest.raises(ValueError, match="resampled"):
        mipool.combine(fits)
    with pytest.raises(ValueError, match="differ in the terms"):
        mipool.combine([smf.ols(f, data).fit() for f in ("y ~ x", "y ~ z")])
    with pytest.raises(ValueError, match="variance"):
        mipool.combine([1.0, 2.0])
    with pytest.raises(ValueError, match="At least 2"):
        mipool.combine([1.0], [1.0])


def test_combine_aligns_by_name(complete):
    fits = [smf.ols(formula, complete).fit() for formula in ("y ~ x + z", "y ~ z + x")]
    close(mipool.combine(fits).params, fits[0].params)
    close(mipool.combine([f.params for f in fits], [f.cov_params() for f in fits]).bse, fits[0].bse)


def test_bootstrap_estimates_given_to_combine_are_aligned_by_name():
    rng = np.random.default_rng(0)
    values = rng.normal([0, 100], 1, (20, 1, 2)) + rng.normal(0, 0.1, (20, 2, 2))
    frames = [pd.DataFrame(each, columns=["a", "b"]) for each in values]
    mixed = [each[["b", "a"]] if i % 2 else each for i, each in enumerate(frames)]
    for given in (mixed, [[row for _, row in each.iterrows()] for each in mixed]):
        res = mipool.combine(given)
        assert list(res.params.index) == ["a", "b"]
        same(res, mipool.combine(values))


def test_identical_estimates_are_pointed_out():
    assert "its own seed" in mipool.combine([1.0] * 5, [0.04] * 5).notes[0]
    assert mipool.combine([1.0, 1.1], [0.04] * 2).notes == []
