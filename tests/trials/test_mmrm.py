"""The mixed model for repeated measures, against R's mmrm 0.3.18 and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.multivariate.manova import MANOVA
from support import EXTERNAL, REFERENCE, jump

import mipool

DATA = pd.read_csv(REFERENCE / "trial.csv")
EXPECTED = pd.read_csv(REFERENCE / "mmrm_expected.csv").groupby(["covariance", "method"])
LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
MODEL, LAST = "change ~ baseline*C(week) + arm*C(week)", "active - placebo | week=12"


def fit(data=DATA, formula=MODEL, **options):
    return mipool.mmrm(formula, data, **LAYOUT | options)


@pytest.mark.parametrize("case", EXPECTED.groups, ids="-".join)
def test_it_equals_r(case):
    res, expected = fit(covariance=case[0], df=case[1]), EXPECTED.get_group(case)
    found = res.summary_frame().iloc[:4]
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-5)
    assert_allclose(found.df, expected.df, rtol=1e-4)
    assert f"log-likelihood {expected.loglike.iloc[0]:.4f}" in str(res)
    assert res.nobs == DATA.change.count() and res.notes == [] and res.fmi.isna().all()


# df_md of R's mmrm, with vcov="Kenward-Roger-Linear", for the first 45 subjects: the four
# differences, and then the last three less the first. Each has F and its denominator df.
JOINT = {
    ("us", "kenward-roger"): [(1.640866, 34.618543), (2.119626, 35.267562)],
    ("ar1h", "kenward-roger"): [(1.708722, 59.584807), (2.078641, 66.027337)],
    ("cs", "kenward-roger"): [(3.423181, 108.905993), (3.249649, 106.334495)],
    ("ar1h", "satterthwaite"): [(1.779442, 73.274361), (2.121795, 76.507847)],
    ("cs", "satterthwaite"): [(3.463029, 75.416787), (3.259819, 106.317745)],
}


@pytest.mark.parametrize("case", JOINT, ids="-".join)
def test_joint_tests_in_a_small_trial_equal_rs(case):
    res, rows = fit(DATA[DATA.subject <= "S045"], covariance=case[0], df=case[1]), np.eye(12)[:4]
    tests = res.wald_test(rows), res.wald_test(rows[1:] - rows[0])
    assert_allclose([(t.statistic, t.df_denom) for t in tests], JOINT[case], rtol=2e-5)


def test_on_complete_data_joint_tests_are_hotellings():
    data = mipool.simulation.trial(16, seed=1, dropout=0)
    wide = data.pivot(index=["subject", "arm", "baseline"], columns="week", values="change")
    wide = wide.add_prefix("w").reset_index()
    tests = MANOVA.from_formula("w2 + w4 + w8 + w12 ~ arm + baseline", wide).mv_test()
    exact = tests["arm"]["stat"].loc["Wilks' lambda", ["F Value", "Den DF", "Pr > F"]]
    for res in (
        fit(data, df="kenward-roger"),
        mipool.ancova("change ~ arm + baseline", data, **LAYOUT),
    ):
        test = res.wald_test(np.eye(12)[:4])
        assert_allclose(
            [test.statistic, test.df_denom, test.pvalue], exact.astype(float), rtol=1e-4
        )
    with pytest.warns(mipool.MipoolWarning, match="Use df='kenward-roger'"):
        fit(data).wald_test(np.eye(12)[:4])


def test_a_joint_test_is_near_rs():
    # From mmrm(optimizer='nlminb'). Its df_md decomposes another basis, so the df differ a little.
    test = fit().wald_test(np.eye(12)[:4])
    assert test.statistic == pytest.approx(2.835405, rel=1e-5)
    assert test.df_denom == pytest.approx(145.82, rel=0.01)


@pytest.mark.skipif(not (EXTERNAL / "fev.csv").exists(), reason="the data are not distributed")
def test_the_published_example():
    data = pd.read_csv(EXTERNAL / "fev.csv")
    layout = {"subject": "USUBJID", "visit": "AVISIT", "group": "ARMCD"}
    res = mipool.mmrm("FEV1 ~ RACE + SEX + ARMCD*AVISIT", data, **layout)
    row = res.summary_frame().loc["TRT - PBO | AVISIT=VIS4"]
    assert_allclose(row[["estimate", "se"]], [4.3985, 1.6805], atol=1e-4)
    assert round(row.df) == 133


@pytest.mark.parametrize("df", ["satterthwaite", "kenward-roger"])
def test_with_complete_data_any_contrast_is_exact(df):
    data = mipool.simulation.trial(30, seed=1, dropout=0)
    wide = data.pivot(index=["subject", "arm", "baseline"], columns="week", values="change")
    exact = smf.ols("gain ~ arm + baseline", (wide[12] - wide[2]).reset_index(name="gain")).fit()
    test = fit(data, df=df).t_test(np.eye(12)[3] - np.eye(12)[0]).summary_frame().iloc[0]
    found = exact.params.iloc[1], exact.bse.iloc[1], 27
    assert_allclose(test[["estimate", "se", "df"]], found, rtol=1e-5)
    gain = fit(data, df=df).transform(lambda p: p.iloc[3] - p.iloc[0]).summary_frame().iloc[0]
    assert_allclose(gain[["estimate", "se", "df"]], found, rtol=1e-5)


def test_least_squares_means_weight_levels_as_asked():
    data = mipool.simulation.trial(90, seed=2, dropout=0).assign(old=lambda d: d.subject > 70)
    ols = smf.ols("change ~ arm*old + baseline", data[data.week == 12]).fit()
    everyone = data[data.week == 12].assign(arm="active")
    grid = pd.DataFrame({"arm": "active", "old": [False, True], "baseline": data.baseline.mean()})
    for weights, rows in (("observed", everyone), ("equal", grid)):
        res = fit(data, "change ~ (arm*old + baseline)*C(week)", weights=weights)
        assert res.params["active | week=12"] == pytest.approx(ols.predict(rows).mean())


def test_absent_rows_order_and_units_change_nothing():
    other = DATA.sample(frac=1, random_state=1).assign(change=lambda d: d.change * 1e-6)
    other = other[other.change.notna() | (other.week == 2)].assign(baseline=DATA.baseline + 1e6)
    first, second = fit().summary_frame(), fit(other).summary_frame()
    assert_allclose(second[["estimate", "se"]] * 1e6, first[["estimate", "se"]], rtol=1e-5)
    assert_allclose(second.df, first.df, rtol=1e-5)


def test_a_list_falls_back_to_the_first_covariance_that_converges():
    odd = DATA.subject > "S080"
    data = DATA[~(odd & (DATA.week == 2)) & ~(~odd & (DATA.week == 12))]  # never seen together
    res = fit(data, covariance=["us", "toep", "ar1h", "cs"])
    assert res.notes == ["Covariance 'us', 'toep' did not converge, so 'ar1h' was used."]
    assert res.bse.equals(fit(data, covariance="ar1h").bse)


def test_imputed_it_is_pooled_as_ancova_is():
    options = {"imputer": jump(), "n_imputations": 5, "seed": 1}
    res, same = fit(**options), mipool.ancova("change ~ arm + baseline", DATA, **options)
    assert_allclose(res.summary_frame().iloc[:, :2], same.summary_frame().iloc[:, :2], rtol=1e-5)
    assert_allclose(res.df, same.df, rtol=0.02)
    grid = mipool.tipping_point(res, LAST, {"active": [0, 2]})
    direct = fit(**options | {"imputer": mipool.Delta(jump(), {"change": 2}, "arm == 'active'")})
    assert grid.table.pvalue[1] == pytest.approx(direct.pvalues[LAST], rel=1e-5)


def test_without_imputation_it_pickles_and_resamples():
    res = fit()
    again = pickle.loads(pickle.dumps(res))
    assert str(again.table()) == str(res.table()) and again.imputer is None
    assert "Rubin" not in str(res) and "no outcome is imputed" in str(res)
    few = DATA[DATA.subject <= "S040"]
    jackknife, arms = fit(few, resample="jackknife"), few.groupby("subject").arm.first()
    without = fit(few[few.subject != arms.index[0]]).params
    assert np.abs(jackknife.estimates.params[:, 0] - without.to_numpy()).max(axis=1).min() < 1e-4


@pytest.mark.parametrize("name", ["ar1", "cs", "toep", "ad", "adh"])
def test_conditional_means_under_mar_reproduce_it(name):
    imputer = jump(strategy="mar", covariance=name, draw="mean")
    means = mipool.ancova(
        "change ~ arm + baseline", DATA, imputer=imputer, resample="boot", n_resamples=5, seed=1
    )
    assert_allclose(means.params, fit(covariance=name).params, atol=1e-4)
