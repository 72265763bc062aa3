"""The joint normal model."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, filled, punched, sample

import mipool


def test_joint_normal_with_one_incomplete_column_is_a_regression(data):
    joint, single = (
        filled(mipool.impute(data, imputer=imputer), data, "x")
        for imputer in (
            mipool.JointNormal(["x", "y", "g"], draw="mean"),
            mipool.Normal("x ~ y + g", "mean"),
        )
    )
    close(joint, single, 0, 1e-6)


def test_joint_normal_recovers_the_full_data_with_levels_and_transforms():
    full = sample(6000).assign(income=lambda d: np.exp(d.x))
    data = punched(punched(punched(full, "income"), "g", seed=2), "y", seed=3)
    formula, imputer = "y ~ np.log(income) + z + g", mipool.JointNormal(transform={"income": "log"})
    res, expected = (
        mipool.ols(formula, data, imputer=imputer, n_imputations=20, seed=1),
        smf.ols(formula, full).fit(),
    )
    assert ((res.params - expected.params).abs() < 3 * np.sqrt(res.bse**2 - expected.bse**2)).all()
    with pytest.raises(ValueError, match="undefined"):
        mipool.ols("y ~ x", data, imputer=mipool.JointNormal(transform={"x": "log"}))
