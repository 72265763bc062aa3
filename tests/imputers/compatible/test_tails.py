"""Missing values that lie far beyond every observed one."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from studies.situations import SITUATIONS

import mipool

SITUATION = SITUATIONS["x × z, half zeros"]


def errors_from_the_truth(seed):
    """In standard errors. The largest x in these data is at least twice the largest observed."""
    complete, incomplete = SITUATION.data(1000, (1000, seed))
    assert complete.x.max() > 2 * incomplete.x.max()
    res = SITUATION.fit(incomplete, n_imputations=10, seed=seed)
    return abs(res.params["x:z"] - 1) / res.bse["x:z"]


@pytest.mark.parametrize("seed", [5, 27, 58])
def test_a_tail_grows_when_the_outcome_calls_for_it(seed):
    assert errors_from_the_truth(seed) < 2.5


def test_a_value_still_out_of_reach_is_reported():
    data = SITUATION.data(1000, (1000, 5))[1]
    data.loc[0] = {"x": np.nan, "z": 2.0, "y": 1 + 2.5 * 5.5 * data.x.max()}
    with pytest.warns(mipool.MipoolWarning, match="'x' far beyond any observed one.*log scale"):
        SITUATION.fit(data, n_imputations=2, seed=1)


def test_a_logged_covariate_stays_plausible_on_its_own_scale():
    rng = np.random.default_rng(0)
    x = np.exp(5 + rng.lognormal(0, 0.5, 400))
    data = pd.DataFrame({"t": rng.exponential(size=400), "d": rng.integers(2, size=400), "x": x})
    data.loc[:150, "x"] = np.nan
    imputer = mipool.Compatible(analysis="Surv(t, d) ~ np.log(x)", model="phreg")
    imps = mipool.impute(data, imputer=imputer, seed=1)
    assert max(frame.x.max() for frame in imps) < 2 * data.x.max()


def lognormal_likelihood(data):
    """The estimate of x:z and its error, by maximum likelihood under the true model."""
    y, x, z = (data[name].to_numpy()[:, None] for name in "yxz")
    seen, nodes = data.x.notna().to_numpy(), np.linspace(-5.5, 5.5, 1101)

    def deviance(p):
        centre, spread = p[5] + p[6] * z, np.exp(p[7])

        def log_density(rows, x, score):
            error = (y[rows] - p[0] - p[1] * x - (p[2] + p[3] * x) * z[rows]) / np.exp(p[4])
            return -(error**2 + score**2) / 2 - p[4]

        observed = log_density(seen, x[seen], (np.log(x) - centre)[seen] / spread) - p[7]
        missing = log_density(~seen, np.exp(centre[~seen] + spread * nodes), nodes)
        return -observed.sum() - np.log(np.exp(missing).sum(axis=1)).sum()

    fit = minimize(deviance, [0, 0.5, 0.5, 1, 0, 0, 0.4, -0.37], tol=1e-3)
    return fit.x[3], np.sqrt(fit.hess_inv[3, 3])


@pytest.mark.parametrize("seed", [95, 130])
def test_a_value_that_its_outcome_pins_down_still_moves(seed):
    """Held still, it fixed the slope two of these errors away, with half the standard error."""
    situation = SITUATIONS["x × z, skewed x"]
    data = situation.data(1000, (1000, seed))[1]
    res, (estimate, error) = situation.fit(data, seed=seed), lognormal_likelihood(data)
    assert abs(res.params["x:z"] - estimate) < error
    assert 0.7 < res.bse["x:z"] / error < 1.4
