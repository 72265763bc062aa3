"""GEE's times and weights, against statsmodels where it is right and closed forms elsewhere."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct
from support import close, punched, same, small, warns

import mipool

RNG, TIMES = np.random.default_rng(1), np.arange(5)
SERIAL = 0.6 ** np.abs(TIMES - TIMES[:, None])
DATA = pd.DataFrame({"id": np.arange(300) // 5, "t": np.tile(TIMES, 60), "x": RNG.normal(size=300)})
DATA["y"] = DATA.x + RNG.multivariate_normal(np.zeros(5), SERIAL, 60).ravel()
DATA["copies"], DATA["w"] = DATA.id % 3 + 1, RNG.uniform(0.2, 3, 300)
SHUFFLED = DATA.sample(frac=1, random_state=1)


def fit(data, working, **options):
    return mipool.gee("y ~ x", data, groups="id", cov_struct=working, **options)


@pytest.mark.parametrize("kind", [cov_struct.Autoregressive, cov_struct.Stationary])
def test_time_orders_the_rows(kind):
    expected = smf.gee("y ~ x", "id", DATA, cov_struct=kind(grid=True)).fit()
    found = fit(SHUFFLED.assign(t=SHUFFLED.t * 6), kind(grid=True), time="t")
    close([*found.params, *found.bse], [*expected.params, *expected.bse], 1e-5)


@pytest.mark.parametrize("rows", [SHUFFLED, SHUFFLED[:220]], ids=["all", "gaps"])
def test_the_twin_follows_time_too(rows):
    options = {"time": "t", "imputer": "normal", **small(None)}
    data, working = punched(rows, "x"), cov_struct.Autoregressive(grid=True)
    same(fit(data, working, **options), fit(data, working, engine="statsmodels", **options), 1e-5)


def test_a_gap_in_time_weakens_the_correlation():
    n, times = 400, np.array([0, 1, 4, 5])
    correlation = 0.8 ** np.abs(times - times[:, None])
    data = pd.DataFrame({"id": np.arange(4 * n) // 4, "t": np.tile(times, n)})
    rng = np.random.default_rng(2)
    data["x"], data["y"] = (
        1 * (data.t > 2),
        rng.multivariate_normal([0] * 4, correlation, n).ravel(),
    )
    found = fit(data, cov_struct.Autoregressive(grid=True), time="t", cov_type="naive")
    x = np.column_stack([np.ones(4), times > 2])
    close(
        found.bse, np.sqrt(np.diag(np.linalg.inv(n * x.T @ np.linalg.solve(correlation, x)))), 0.07
    )


def test_times_that_a_correlation_cannot_follow_are_refused():
    with pytest.raises(mipool.DataError, match="two rows at one time"):
        fit(DATA.assign(t=DATA.t // 2), cov_struct.Autoregressive(grid=True), time="t")
    with pytest.raises(mipool.OptionError, match="grid=False"):
        fit(SHUFFLED[:220], cov_struct.Stationary(grid=True), time="t")
    assert fit(SHUFFLED[:220], cov_struct.Stationary(grid=False), time="t").nobs == 220


@pytest.mark.parametrize("weights", ["copies", "w"])
@pytest.mark.parametrize("kind", [cov_struct.Exchangeable, cov_struct.Unstructured])
def test_weights_depend_on_neither_the_rows_order_nor_their_own_scale(kind, weights):
    options = {"weights": weights, "time": "t" if kind is cov_struct.Unstructured else None}
    expected = fit(DATA, kind(), **options)
    same(fit(SHUFFLED.eval(f"{weights} = {weights} * 1e9"), kind(), **options), expected, 1e-5)
    close(expected.cov_params(), expected.cov_params().T)


def test_a_clusters_weight_counts_it_that_often():
    copied = pd.concat(
        [DATA[DATA.copies > k].assign(id=lambda f, k=k: f.id + 60 * k) for k in range(3)]
    )
    expected = smf.gee("y ~ x", "id", copied, cov_struct=cov_struct.Exchangeable()).fit(
        ddof_scale=0
    )
    found = fit(SHUFFLED, cov_struct.Exchangeable(), weights="copies", fit_kwds={"ddof_scale": 0})
    close(found.params, expected.params, 1e-6)


def test_weights_within_clusters_have_the_sandwich_of_their_equations():
    class Known(cov_struct.Exchangeable):
        def update(self, params):
            self.dep_params = 0.5

    found = fit(DATA, Known(), weights="w")
    x = np.stack([np.ones((60, 5)), DATA.x.to_numpy().reshape(60, 5)], axis=2)
    left = x.mT @ np.linalg.inv(0.5 + 0.5 * np.eye(5)) * DATA.w.to_numpy().reshape(60, 1, 5)
    scores = left @ (DATA.y.to_numpy().reshape(60, 5) - x @ found.params.to_numpy())[..., None]
    influence = np.linalg.solve((left @ x).sum(axis=0), scores[..., 0].T)
    close(found.cov_params(), influence @ influence.T, 1e-6)


def test_what_statsmodels_leaves_undone_is_said():
    with warns("statsmodels warns: weights not implemented"):
        fit(DATA, cov_struct.Autoregressive(grid=True), weights="w")
    with pytest.raises(mipool.OptionError, match="no valid cov_type"):
        fit(DATA, None, weights="w", cov_type="bias_reduced")
    assert fit(DATA, None, weights="w", resample="jackknife").nobs == 300
