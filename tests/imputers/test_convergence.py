"""Chains run until they agree."""

import numpy as np
import pandas as pd
import pytest
from support import noted, punched

import mipool
from mipool.imputers.convergence import MOST_ITERATIONS, settle


def autoregression(memory):
    rng, state = np.random.default_rng(0), np.zeros((200, 1))

    def advance():
        state[:] = memory * state + rng.normal(size=state.shape)
        return state.copy()

    return advance


@pytest.mark.parametrize("memory", [0.5, 0.7, 0.85])
def test_a_chain_runs_until_it_has_forgotten_its_start(memory):
    found = settle(autoregression(memory), "x" * 9)
    assert found.agreed and 0.005 < memory**found.iterations < 0.08


def test_chains_that_stay_apart_never_agree():
    rng, apart = np.random.default_rng(0), 20.0 * np.arange(4)[:, None]
    assert settle(lambda: apart + rng.normal(size=(4, 1)), ["x"]) == (MOST_ITERATIONS, False, "x")


def twins(noise, n=400):
    """Two covariates that go missing together, and differ by this much."""
    rng = np.random.default_rng(0)
    a = rng.normal(size=n)
    frame = pd.DataFrame({"a": a, "b": a + noise * rng.normal(size=n), "y": a + rng.normal(size=n)})
    frame.loc[n // 2 :, ["a", "b"]] = np.nan
    return punched(punched(frame, "a", share=0.05), "b", share=0.05, seed=2)


def test_chained_equations_take_longer_where_they_mix_slowly():
    models = mipool.Normal("a ~ b + y"), mipool.Normal("b ~ a + y")
    options = {"imputer": mipool.Chained(*models, iterations=None), "n_imputations": 2, "seed": 1}
    quick, slow = (mipool.ols("y ~ a + b", twins(noise), **options) for noise in (3, 0.4))
    assert quick.imputer.iterations < 25 < slow.imputer.iterations and not slow.notes
    with pytest.warns(mipool.MipoolWarning, match="still disagreed"):
        mipool.ols("y ~ a + b", twins(0.01), **options)


def test_compatible_says_when_its_chains_never_agree():
    data = twins(3)[["a", "y"]].assign(a=lambda d: d.a.where(d.index < 5))
    with pytest.warns(mipool.MipoolWarning, match="still disagreed"):
        mipool.ols("y ~ a", data, n_imputations=2, seed=1)
    longer = mipool.Compatible(iterations=150)
    assert not noted(
        mipool.ols("y ~ a", data, imputer=longer, n_imputations=2, seed=1), "disagreed"
    )
