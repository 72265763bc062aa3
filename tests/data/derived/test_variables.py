"""One detector of derived columns, which every imputer uses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipool
from mipool.data import Roles, Table, find_derived

RECIPES = {
    "sum": lambda d: d.a + d.b,
    "mean": lambda d: (d.a + d.b) / 2,
    "product": lambda d: d.a * d.b,
    "ratio to a square": lambda d: 100 * d.a / d.b**2,
    "square": lambda d: d.a**2,
}


def frame(seed, recipe=None, decimals=2):
    rng = np.random.default_rng(seed)
    full = pd.DataFrame(rng.lognormal(2, 0.25, (300, 3)).round(2), columns=list("abc"))
    data = full.assign(a=full.a.mask(rng.random(300) < 0.3))
    return data.assign(made=RECIPES[recipe](data).round(decimals)) if recipe else data


@pytest.mark.parametrize("imputer", [None, "pmm", "normal", mipool.JointNormal()], ids=str)
@pytest.mark.parametrize("recipe", RECIPES)
def test_a_rounded_relation_holds_in_the_imputed_rows(recipe, imputer):
    completed = mipool.impute(frame(0, recipe), imputer=imputer, n_imputations=2, seed=1)[0]
    np.testing.assert_allclose(completed.made, RECIPES[recipe](completed), rtol=0.003, atol=0.01)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(list(RECIPES)), st.integers(1, 6))
def test_a_relation_is_found_and_a_close_correlate_is_not(seed, recipe, decimals):
    data = frame(seed, recipe, decimals)
    noise = 0.15 * data.made.std() * np.random.default_rng(seed + 1).normal(size=len(data))
    exact, close = Table(data), Table(data.assign(made=data.made + noise))
    assert len(find_derived(exact, list(data), Roles())) == 1
    assert not find_derived(close, list(data), Roles())
