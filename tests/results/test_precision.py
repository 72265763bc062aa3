"""Monte Carlo errors, and the figures that judge a run."""

import numpy as np
import pytest
from scipy import stats
from support import close

import mipool


def test_undefined_figures_are_nan_and_ml_has_its_own_fraction(data):
    data = data.assign(y=data.y.where(data.x.notna()))
    mean = mipool.ols(
        "y ~ z", data, imputer=mipool.Normal("y ~ z", draw="mean"), resample="boot", seed=1
    )
    assert mean.n_imputations == 1
    assert mean.fmi.isna().all() and mean.rubin_ratio.isna().all()
    ml = mipool.ols("y ~ z", data, imputer="normal", pool="robinswang", n_imputations=2000, seed=1)
    close(ml.fmi, ml.variance_components.between / ml.variance_components.within)
    close(ml.fmi["Intercept"], data.y.isna().mean(), 0.12)


def test_rubin_ratio_shows_uncongeniality(insulin):
    options = {"imputer": mipool.Normal("weight ~ sex + age + height + loginsindex"), "seed": 1}
    boot = mipool.ols("loginsindex ~ age + weight*sex", insulin, resample="boot", **options)
    rubin = mipool.ols("loginsindex ~ age + weight*sex", insulin, n_imputations=200, **options)
    close(boot.rubin_ratio, rubin.bse / boot.bse, 0.06)
    assert boot.rubin_ratio["weight:sex"] > 1.5


@pytest.mark.parametrize(
    "options", [{"n_imputations": 20}, {"resample": "boot", "n_resamples": 60}]
)
def test_mcse_is_the_spread_over_seeds(options, data):
    runs = [mipool.ols("y ~ x", data, imputer="normal", seed=seed, **options) for seed in range(60)]
    spread = np.std([(res.params["x"], res.bse["x"]) for res in runs], axis=0, ddof=1)
    close(
        np.mean([res.mcse.loc["x"] for res in runs], axis=0), spread, 0.3
    )  # three standard errors


def test_n_needed_follows_the_quadratic_rule(data):
    res = mipool.ols("y ~ x", data, n_imputations=20, seed=1, imputer="pmm")
    upper = stats.logistic.cdf(stats.logistic.ppf(res.fmi.max()) + 1.96 * np.sqrt(2 / 20))
    assert res.n_needed(0.02) == np.ceil(1 + (upper / 0.02) ** 2 / 2)
    # A standard deviation from B normal values varies by 1 / sqrt(2 B) of itself.
    boot = mipool.ols("y ~ 1", data, resample="boot", n_resamples=2000, seed=1, imputer="pmm")
    close(boot.n_needed(0.01), 1 / (2 * 0.01**2), 0.6)
