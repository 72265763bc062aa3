"""Columns that are computed from others."""

import numpy as np
import pytest
from support import (
    close,
    punched,
    small,
)

import mipool


def test_derived_columns_follow_their_inputs(data):
    derived = {"big": "ratio > 1", "ratio": "np.exp(x) / `w`**2"}
    imputer = mipool.Chained(derived=derived)
    for resample in (None, "boot"):
        frame = mipool.impute(
            punched(data, "w", seed=2)[["y", "x", "w"]], imputer=imputer, **small(resample)
        )[0]
        close(frame.ratio, np.exp(frame.x) / frame.w**2)
        close(frame.big, frame.ratio > 1)
    res = mipool.ols("y ~ ratio", data, imputer=imputer, **small(None))
    assert "ratio" not in res.imputer.models[0].formula
    with pytest.raises(ValueError, match="circle"):
        mipool.ols("y ~ x", data, imputer=mipool.Chained(derived={"a": "b + 1", "b": "a"}))


def test_a_recipe_must_match_its_column(data):
    with pytest.warns(mipool.MipoolWarning, match="does not reproduce"):
        mipool.ols(
            "y ~ cm",
            data.assign(cm=100 * data.x),
            imputer=mipool.Chained(derived={"cm": "x"}),
            **small(None),
        )
    with pytest.raises(ValueError, match="across rows"):
        mipool.ols("y ~ c", data, imputer=mipool.Chained(derived={"c": "x - x.mean()"}))
