"""Predictors that are collinear, perfect or unseen."""

from itertools import product

import pandas as pd
import pytest
from internals import data_sets
from support import RESAMPLES, close, noted, punched, sample, small

import mipool


@pytest.mark.parametrize("resample", RESAMPLES)
@pytest.mark.parametrize("model", [mipool.Logistic, mipool.Multinomial, mipool.Ordinal])
def test_perfect_prediction_in_an_imputer_is_stabilised(model, resample, complete):
    data = punched(complete.assign(sign=(complete.z > 0) * 1), "sign")
    res = mipool.ols("y ~ sign", data, **small(resample, imputer=model("sign ~ z + y")))
    frame = pd.concat(data_sets(res))
    assert noted(res, "perfect prediction") and (frame.sign == (frame.z > 0)).mean() > 0.95


WITH_PREDICTORS = {
    "normal": lambda extra: mipool.Normal(" + ".join(["x ~ y + z", *extra])),
    "pmm": lambda extra: mipool.PMM(" + ".join(["x ~ y + z", *extra])),
    "logistic": lambda extra: mipool.Logistic(" + ".join(["sex ~ y + z", *extra])),
    "joint": lambda extra: mipool.JointNormal(["x", "y", "z", *extra]),
    "compatible": lambda extra: mipool.Compatible(extra, iterations=2),
}


@pytest.mark.parametrize(("name", "resample"), [*product(WITH_PREDICTORS, RESAMPLES)])
def test_collinear_predictors_in_an_imputer_are_noted_and_change_nothing(name, resample, complete):
    make, column = WITH_PREDICTORS[name], "sex" if name == "logistic" else "x"
    data = punched(complete.assign(twice=2 * complete.z, one=1), column)
    res, expected = (
        mipool.ols(f"y ~ {column} + z", data, **small(resample, imputer=make(extra)))
        for extra in (["twice", "one"], [])
    )
    assert noted(res, "collinear")
    close(res.estimates.params, expected.estimates.params, 0, 1e-3)


def test_too_few_observed_values_are_an_error():
    data = sample(30).assign(x=lambda d: d.x.where(d.index < 3))
    with pytest.raises(mipool.MipoolError, match="3 observed values, too few"):
        mipool.ols("y ~ x + z + w", data, imputer="pmm")


@pytest.mark.parametrize("model", [mipool.Normal, mipool.PMM])
@pytest.mark.parametrize("draw", ["posterior", "bootstrap"])
def test_a_level_seen_only_in_incomplete_rows_is_not_imputed_as_zero(model, draw):
    full = sample(1000).assign(y=lambda d: 500 + 10 * d.z + d.w, late=lambda d: (d.z > 0.5) * 1)
    data = full.assign(
        y=full.y.mask((full.late == 1) & (full.z < 1)), late=lambda d: d.late * (d.z < 1)
    )
    imps = mipool.impute(data, imputer=model("y ~ late + z", draw=draw), **small(None))
    close(imps[0].y[data.y.isna()].mean(), full.y[data.y.isna()].mean(), 0, 1.5)
    assert noted(imps, "left out")


@pytest.mark.parametrize("model", [mipool.Logistic, mipool.Ordinal])
def test_nor_are_its_chances_set_to_a_half(model):
    full = sample(3000).assign(late=lambda d: (d.w > 1.5) * 1, rare=lambda d: (d.y > 3) * 1)
    data = full.assign(rare=full.rare.mask(full.late == 1))
    frame = mipool.impute(data, imputer=model("rare ~ late + x"), **small(None))[0]
    close(frame.rare[full.late == 1].mean(), full.rare.mean(), 0, 0.04)
