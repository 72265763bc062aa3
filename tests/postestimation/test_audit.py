"""`check().bias` is the distance from the estimate before deletion."""

import numpy as np
import pandas as pd
import pytest
from studies.situations import SITUATIONS
from support import through_csv

import mipool


def attenuated(n=1500):
    x, e, u = np.random.default_rng(0).normal(size=(3, n))
    full = pd.DataFrame({"y": x + e, "x": x})
    return full, full.assign(x=full.x.mask(u > 0.85))


def test_an_imputer_that_omits_the_outcome_loses_the_missing_share_of_the_slope():
    data = attenuated()[1]
    with pytest.warns(mipool.MipoolWarning, match="omits the outcome"):
        res = mipool.ols("y ~ x", data, imputer=mipool.Normal("x ~ 1"), seed=1)
    check = res.check()
    assert check.bias.x * res.bse.x == pytest.approx(-data.x.isna().mean(), rel=0.15)
    assert check.flagged and "biased for this analysis" in str(check)


def test_its_monte_carlo_error_is_not_understated(monkeypatch):
    res = mipool.ols("y ~ x", attenuated(300)[1], imputer="normal", n_imputations=5, seed=1)
    generator, seeds, rows = np.random.default_rng, iter(range(100)), []
    monkeypatch.setattr(np.random, "default_rng", lambda _: generator(next(seeds)))
    for _ in range(12):
        rows.append(mipool.postestimation.audit.audit(res, res._run))
    biases, errors = ([getattr(row, part)[1] for row in rows] for part in ("bias", "mcse"))
    assert 0.4 < np.std(biases, ddof=1) / np.mean(errors) < 1.4


def test_a_lag_is_flagged_under_the_default():
    full, data = attenuated(800)
    data["y"] = 0.8 * full.x.shift(1, fill_value=0) + full.y - full.x
    with pytest.warns(mipool.MipoolWarning, match="in another row"):
        res = mipool.ols("y ~ I(x.shift(1, fill_value=0))", data, n_imputations=10, seed=1)
    error = (res.params.iloc[1] - 0.8) / res.bse.iloc[1]
    assert error < -2 and res.check().bias.iloc[1] == pytest.approx(error, abs=1.5)


def test_it_serves_stored_imputations_margins_and_any_statistic():
    data = SITUATIONS["x × continuous"].data(600, 0)[1]
    imps = mipool.impute(data, imputer="pmm", n_imputations=5, seed=1)
    options = {"imputer": "pmm", "n_imputations": 5, "seed": 1}
    product = mipool.estimate(lambda d: ((d.x * d.y * d.z).mean(), 0.002), data, **options)
    assert mipool.ols("y ~ x*z", imps).check().bias["x:z"] < -1
    assert product.check().bias.iloc[0] < -1
    slopes = mipool.ols("y ~ x*z", data, **options).margins("x").check().bias
    assert slopes.notna().all() and len(slopes) == 1
    foreign = mipool.ols("y ~ x*z", through_csv(imps)).check()
    assert foreign.bias.isna().all() and "No check of bias" in str(foreign)


@pytest.mark.parametrize(("formula", "biased"), [("arm*C(week)", False), ("arm + C(week)", True)])
@pytest.mark.filterwarnings("ignore:The imputation model for the outcome")
def test_a_trials_imputer_is_audited_under_mar(formula, biased):
    trial = mipool.simulation.trial(1500, seed=1)
    trial["change"] += 5 * trial.week * (trial.arm != "placebo")
    layout = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
    imputer = mipool.ReferenceBased(f"change ~ {formula}", **layout, covariance="csh")
    check = mipool.ancova("change ~ arm", trial, imputer=imputer, n_imputations=5, seed=1).check()
    assert check.bias.notna().all() and check.flagged == biased


def test_a_biased_mean_is_flagged():
    full, _ = attenuated(400)
    data = full.assign(y=full.y.mask((full.x > 0) & (full.index % 4 > 0)))
    imputer = mipool.Chained(mipool.PMM("y ~ 1"), auxiliary=["x"])
    check = mipool.ols("y ~ 1", data, imputer=imputer, seed=1).check()
    assert check.bias["Intercept"] < -1 and check.table.query("check == 'bias'").flagged.all()


def test_stored_imputations_keep_the_columns_of_a_named_analysis():
    data = SITUATIONS["x × continuous"].data(200, 0)[1].assign(w=1 + np.arange(200) % 2)
    imputer = mipool.Compatible(analysis="y ~ x*z", model="wls", weights="w")
    imps = mipool.impute(data, imputer=imputer, n_imputations=3, seed=1)
    assert mipool.ols("y ~ x", imps).check().bias.notna().all()
