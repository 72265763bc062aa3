"""Random forest imputation."""

import sys

import numpy as np
import pandas as pd
import pytest
from support import filled, punched, sample

import mipool

QUICK = {"n_imputations": 3, "seed": 1}


def test_it_finds_a_shape_that_the_formula_lacks_and_draws_observed_values():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 1500))
    full = pd.DataFrame(
        {"a": a + 1e9, "b": b, "x": 2 * np.sign(a) * np.abs(b) + rng.normal(size=1500)}
    )
    data = punched(full, "x")
    drawn = filled(mipool.impute(data, imputer=mipool.Forest("x ~ a + b"), **QUICK), data, "x")
    errors = drawn.reshape(3, -1) - (2 * np.sign(a) * np.abs(b))[data.x.isna()]
    assert np.isin(drawn, data.x.dropna()).all() and errors.std() == pytest.approx(1, abs=0.12)


def test_it_imputes_levels_within_each_group():
    full = sample(600)[["x", "sex"]]
    full["g"] = np.where(full.sex, np.where(full.x.abs() > 1, "far", "near"), "other")
    imputer = mipool.Chained(mipool.Forest("g ~ x"), by="sex")
    frame = mipool.impute(punched(full, "g"), imputer=imputer, **QUICK)[0]
    assert (frame.g == full.g).mean() > 0.98 and (frame.g == "other").equals(full.sex == 0)


def test_it_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.tree", None)
    with pytest.raises(mipool.MissingExtraError, match="pip install scikit-learn"):
        mipool.impute(punched(sample(), "x"), imputer=mipool.Forest("x ~ y"))
