"""The test of proportional hazards."""

import pickle

import numpy as np
import pytest
from support import close, punched, tiny_runs

import mipool
from postestimation.known import each_method
from postestimation.survival.test_curves import DATA

EFRON = {"ties": "efron"}


@pytest.mark.parametrize(
    ("transform", "options", "expected"),
    [
        ("km", EFRON, [1.3861463, 0.67426453, 0.0011186328, 2.5618528]),
        ("rank", EFRON, [1.3440969, 0.62917666, 4.859415e-06, 2.3870786]),
        ("identity", EFRON, [0.6236128, 0.54446615, 0.0045517865, 1.9715667]),
        ("log", EFRON, [1.1457535, 0.61494598, 0.00096254901, 2.2069941]),
        ("km", {"entry": "start", "strata": "sex"}, [1.2749145, 0.38792698, 0.03261245, 2.0558437]),
    ],
)
def test_complete_data_give_cox_zph(transform, options, expected):
    """The figures are from survival 3.5-3."""
    cox = mipool.phreg("t ~ g + x + z", DATA, status="status", **options)
    table = cox.test_proportional_hazards(transform).table
    close(table["statistic"], expected, 1e-5, 1e-8)
    assert table["df_constraint"].to_dict() == {"g": 2, "x": 1, "z": 1, "GLOBAL": 4}


@tiny_runs
@each_method("robinswang", "population")
def test_every_method_finds_hazards_that_cross(method):
    times = np.random.default_rng(0).weibull(np.where(DATA.sex, 0.7, 2.5))
    data = punched(DATA.assign(time=times), "x")
    cox = pickle.loads(
        pickle.dumps(mipool.phreg("time ~ sex + x", data, status="status", **method))
    )
    pvalues = cox.test_proportional_hazards().table["pvalue"]
    assert pvalues["sex"] < 0.01 < pvalues["x"]
