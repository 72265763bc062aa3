"""ancova, against statsmodels."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import jump, small, warns

import mipool

LAYOUT = {"subject": "subject", "visit": "week", "group": "arm"}
COMPLETE = mipool.simulation.trial(50, seed=1, dropout=0)
DATA = mipool.simulation.trial(80, seed=1, dropout=0.15)
ANALYSIS, LAST = "change ~ arm + baseline", "active - placebo | week=12"


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("formula", [ANALYSIS, "change ~ I(arm == 'active')*baseline"])
def test_complete_data_give_statsmodels_least_squares_means(formula, cov_type):
    import patsy

    res = mipool.ancova(formula, COMPLETE, **LAYOUT, cov_type=cov_type)
    for week, rows in COMPLETE.groupby("week"):
        fit = smf.ols(formula, rows).fit(cov_type=cov_type)
        info = patsy.dmatrices(formula, rows)[1].design_info
        active, placebo = (
            np.asarray(patsy.dmatrix(info, rows.assign(arm=arm))).mean(axis=0)
            for arm in ("active", "placebo")
        )
        expected = fit.t_test(np.array([active - placebo, active, placebo]))
        terms = [f"{term} | week={week}" for term in ("active - placebo", "active", "placebo")]
        assert_allclose(res.params[terms], expected.effect)
        assert_allclose(res.conf_int().loc[terms], expected.conf_int())


def test_the_joint_covariance_gives_the_ancova_of_a_change_between_visits():
    res = mipool.ancova(ANALYSIS, COMPLETE.sample(frac=1, random_state=1), **LAYOUT)
    early, late = (COMPLETE[COMPLETE.week == week] for week in (2, 12))
    fit = smf.ols(ANALYSIS, late.assign(change=late.change - early.change.to_numpy())).fit()
    contrast = 1.0 * (res.params.index == LAST) - (res.params.index == "active - placebo | week=2")
    assert contrast @ res.cov_params() @ contrast == pytest.approx(fit.bse["arm[T.active]"] ** 2)


def test_numbered_arms_are_not_mistaken_for_constants():
    data = mipool.simulation.prepost(60, seed=1).dropna()
    res = mipool.ancova("y ~ treatment + baseline", data, group="treatment")
    assert list(res.params.index) == ["treatment=1 - treatment=0", "treatment=0", "treatment=1"]
    fit = smf.ols("y ~ treatment + baseline", data).fit()
    assert_allclose(res.t_test("treatment=1 - treatment=0 = 0").pvalue, fit.pvalues["treatment"])


@pytest.mark.filterwarnings("ignore:The imputation model .* omits 'rare'")
def test_engines_agree():
    options = {"imputer": jump(), "resample": "boot", "n_resamples": 12, "seed": 1}
    data = DATA.assign(rare=DATA.subject == 1)
    auto, plain = (
        mipool.ancova(ANALYSIS + " + rare", data, engine=engine, **options)
        for engine in ("auto", "statsmodels")
    )
    assert_allclose(auto.estimates.params, plain.estimates.params, atol=1e-8)
    assert_allclose(auto.estimates.within, plain.estimates.within, atol=1e-8)


def test_ancova_equals_ols_at_a_visit_whether_or_not_imputations_are_stored():
    options = {"imputer": jump(), "n_imputations": 5, "seed": 1}
    ols = mipool.ols(ANALYSIS, DATA, subset="week == 12", **options).summary_frame()
    for res in (
        mipool.ancova(ANALYSIS, DATA, **options),
        mipool.ancova(ANALYSIS, DATA, subset="week > 4", **options),
        mipool.ancova(ANALYSIS, mipool.impute(DATA, **options)),
    ):
        assert_allclose(res.summary_frame().loc[LAST], ols.loc["arm[T.active]"])


def test_the_default_over_several_visits_agrees_with_the_likelihood():
    """An imputer that mixed the visits was off by 0.4 standard errors at the last one."""
    data = mipool.simulation.trial(seed=1)
    likelihood = mipool.mmrm("change ~ (arm + baseline)*C(week)", data, **LAYOUT)
    res = mipool.ancova(ANALYSIS, data, **LAYOUT, n_imputations=400, seed=1)
    assert_allclose((res.params - likelihood.params) / likelihood.bse, 0, atol=0.08)
    assert_allclose(res.bse, likelihood.bse, rtol=0.05)


@pytest.mark.parametrize("resample", [None, "boot"])
@pytest.mark.parametrize(
    ("analysis", "left", "imputed", "family"),
    [
        (mipool.ancova, "change", "change", "gaussian"),
        (mipool.responders, "I(change < -2)", "change", "gaussian"),
        (mipool.responders, "better", "better", "binomial"),
    ],
)
def test_that_default_is_reference_based_under_mar(analysis, left, imputed, family, resample):
    data = DATA.assign(better=(DATA.change < -2).astype(float).where(DATA.change.notna()))
    model = f"{imputed} ~ (arm + baseline)*C(week)"
    imputer = mipool.ReferenceBased(model, **LAYOUT, strategy="mar", family=family)
    default, explicit = (
        analysis(f"{left} ~ arm + baseline", data, **options, **small(resample))
        for options in (LAYOUT, {"imputer": imputer})
    )
    assert_allclose(default.summary_frame(), explicit.summary_frame())
    assert repr(pickle.loads(pickle.dumps(default)).imputer) == repr(explicit.imputer)


def test_a_covariate_that_it_cannot_impute_leaves_the_usual_default_and_its_warning():
    data = DATA.assign(dose=(DATA.index % 7).where(DATA.index % 9 > 0))
    with pytest.warns(mipool.MipoolWarning, match="treats rows as unrelated.*'dose' is missing"):
        mipool.ancova(ANALYSIS + " + dose", data, **LAYOUT, n_imputations=2)


@pytest.mark.parametrize(
    ("option", "value", "remedy"),
    [
        ("weights", "equal", r"mmrm, or from a regression's margins"),
        ("iterations", 5, r"imputer=mipool.Compatible\(iterations="),
        ("by_group", True, r"imputer=mipool.ReferenceBased\(.*by_group=True"),
    ],
)
def test_an_option_of_another_part_is_pointed_there(option, value, remedy):
    with pytest.raises(TypeError, match=remedy):
        mipool.ancova(ANALYSIS, DATA, **LAYOUT, **{option: value})


def test_an_imputer_that_ignores_the_visits_is_warned_of():
    with pytest.warns(mipool.MipoolWarning, match="treats rows as unrelated"):
        mipool.ancova(ANALYSIS, DATA, **LAYOUT, imputer="pmm", n_imputations=2)
    clustered = mipool.Chained(cluster="subject")
    with warns("mixes the visits"):
        mipool.ancova(ANALYSIS, DATA, **LAYOUT, imputer=clustered, n_imputations=2)


def test_a_hand_made_arm_interaction_warns(trial):
    data = trial.assign(product=(trial.arm == "active") * trial.baseline)
    with warns("'product' is constant in one arm", "omits 'product'"):
        mipool.ancova("change ~ arm + baseline + product", data, imputer=jump(), **small(None))


def test_a_joint_test_at_one_visit_is_the_regressions():
    data = COMPLETE.assign(arm=np.array(list("abc"))[COMPLETE.subject % 3])
    found = mipool.ancova(ANALYSIS, data, **LAYOUT).wald_test(np.eye(20)[6:8])
    exact = smf.ols(ANALYSIS, data[data.week == 12]).fit().f_test(np.eye(4)[1:3])
    assert_allclose([found.pvalue, found.df_denom], [exact.pvalue, exact.df_denom])


def test_a_plain_sandwich_warns_in_a_small_trial():
    small_trial = COMPLETE[COMPLETE.subject <= 20]
    with warns("Use 'HC3'"):
        mipool.ancova(ANALYSIS, small_trial, **LAYOUT, cov_type="HC1")
    assert mipool.ancova(ANALYSIS, small_trial, **LAYOUT, cov_type="HC3").notes == []
