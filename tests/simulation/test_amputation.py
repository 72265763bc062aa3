"""Deleting values by a mechanism."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mipool
from mipool import simulation as sim

LARGE = 40_000


@pytest.fixture
def full():
    return sim.insulin(n=LARGE, seed=1, missing=0)


@pytest.mark.parametrize(
    ("options", "log_odds"),
    [
        ({}, [0, 0]),
        ({"mechanism": "mar", "on": "age"}, [1, 0]),
        ({"mechanism": "mar", "on": {"age": -3}, "strength": 2}, [-2, 0]),
        ({"mechanism": "mnar"}, [0, 1]),
        ({"mechanism": "mnar", "on": ["age", "weight"]}, [0.5**0.5, 0.5**0.5]),
    ],
)
def test_ampute_follows_its_mechanism(full, options, log_odds):
    data = sim.ampute(full, "weight", 0.25, seed=2, **options)
    scaled = full.apply(stats.zscore).assign(lost=data["weight"].isna().astype(int))
    fit = smf.logit("lost ~ age + weight", scaled).fit(disp=False)
    assert fit.params[1:].tolist() == pytest.approx(log_odds, abs=0.08)
    assert scaled["lost"].mean() == pytest.approx(0.25, abs=0.01)
    pd.testing.assert_frame_equal(data.fillna(full), full)
    assert data.attrs == full.attrs and full.notna().all(axis=None)


def test_ampute_takes_any_type_of_column_and_index():
    data = pd.DataFrame({"flag": [True, False], "text": ["a", "b"], "x": [1, 2]}).loc[[0, 1] * 50]
    data["level"] = data["text"].astype("category")
    cut = sim.ampute(data, ["flag", "text", "level"], 0.5, "mar", seed=1)
    assert cut.isna().any().tolist() == [True, True, False, True]
    assert (cut["flag"].dtype, cut["level"].dtype) == ("boolean", data["level"].dtype)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "wieght"}, "Did you mean 'weight'"),
        ({"share": 30}, "0.3 for 30%"),
        ({"on": "age"}, "no effect under MCAR"),
        ({"mechanism": "mar", "on": "weight"}, "is not MAR"),
        ({"mechanism": "mnar", "on": "age"}, "is MAR"),
        ({"mechanism": "mar", "on": "site"}, "not numeric"),
        ({"mechanism": "mar", "on": "gap"}, "has missing"),
        ({"mechanism": "mar", "on": {"age": 0}}, "cancel out"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_ampute_refuses(options, message):
    data = sim.insulin(n=20, seed=1, missing=0).assign(site="a", gap=np.nan)
    with pytest.raises(mipool.MipoolError, match=message):
        sim.ampute(data, **{"columns": "weight"} | options)


def test_ampute_is_independent_of_other_uses_of_its_seed():
    data = sim.insulin(n=LARGE, missing=0, seed=1)
    for name in ("weight", "height"):
        data = sim.ampute(data, name, 0.3, seed=1)
    gaps = data[["weight", "height"]].isna()
    correlations = np.corrcoef([gaps.weight, gaps.height, data.sex])
    assert np.abs(np.triu(correlations, 1)).max() < 4 / LARGE**0.5
