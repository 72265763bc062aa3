"""Situations that could give a plausible but wrong number."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import REFERENCE, close, noted, punched, same, sample, small

import mipool


@pytest.mark.parametrize("options", [{}, {"strata": "sex"}])
def test_cox_converges_for_a_strong_rare_predictor(options):
    data = sample(300).assign(rare=lambda d: (d.index < 15) * 1)
    data["time"] = np.random.default_rng(0).exponential(np.exp(-4 * data.rare))
    model = smf.phreg("time ~ rare", data, **options)
    res = mipool.phreg("time ~ rare", data, **options)
    close(res.params, 4, 0.3)
    close(model.score(res.params.to_numpy()), 0, 0, 1e-6)


def test_a_numbered_outcome_is_categorical_to_the_imputer(data):
    numbered = data.assign(g=data.g.map({"a": 0, "b": 1, "c": 2}))
    res = mipool.mnlogit("g ~ x", numbered, imputer="normal", seed=1, n_imputations=3)
    assert res.imputer.models[0].formula == "x ~ C(g)"


@pytest.mark.parametrize("model", [mipool.Normal, mipool.PMM])
@pytest.mark.parametrize("draw", ["posterior", "bootstrap"])
def test_a_level_seen_only_in_incomplete_rows_is_not_imputed_as_zero(model, draw):
    full = sample(1000).assign(y=lambda d: 500 + 10 * d.z + d.w, late=lambda d: (d.z > 0.5) * 1)
    data = full.assign(
        y=full.y.mask((full.late == 1) & (full.z < 1)), late=lambda d: d.late * (d.z < 1)
    )
    imps = mipool.impute(data, imputer=model("y ~ late + z", draw=draw), **small(None))
    close(imps[0].y[data.y.isna()].mean(), full.y[data.y.isna()].mean(), 0, 1.5)
    assert noted(imps, "left out")


@pytest.mark.parametrize("model", [mipool.Logistic, mipool.Ordinal])
def test_nor_are_its_chances_set_to_a_half(model):
    full = sample(3000).assign(late=lambda d: (d.w > 1.5) * 1, rare=lambda d: (d.y > 3) * 1)
    data = full.assign(rare=full.rare.mask(full.late == 1))
    frame = mipool.impute(data, imputer=model("rare ~ late + x"), **small(None))[0]
    close(frame.rare[full.late == 1].mean(), full.rare.mean(), 0, 0.04)


def test_approximate_imputers_say_so(data):
    for call, text in (
        (lambda **o: mipool.ols("y ~ x", data, subset="sex == 1", **o), "fitted to all rows"),
        (lambda **o: mipool.poisson("count ~ x", data, exposure="w", **o), "offset or exposure"),
        (lambda **o: mipool.ols("I(1 * (x > 0)) ~ z", data, **o), "outcome that is computed"),
        (
            lambda **o: mipool.ols(
                "y ~ r", data, imputer=mipool.Chained(derived={"r": "x * z"}), **o
            ),
            "may be biased",
        ),
    ):
        assert noted(call(**small(None)), text)
    assert not mipool.ols(
        "y ~ r", data, imputer=mipool.Chained(derived={"r": "x + 2 * z"}), **small(None)
    ).notes


def test_a_recipe_must_match_its_column(data):
    with pytest.warns(mipool.MipoolWarning, match="does not reproduce"):
        mipool.ols(
            "y ~ cm",
            data.assign(cm=100 * data.x),
            imputer=mipool.Chained(derived={"cm": "x"}),
            **small(None),
        )
    with pytest.raises(ValueError, match="across rows"):
        mipool.ols("y ~ c", data, imputer=mipool.Chained(derived={"c": "x - x.mean()"}))


def test_a_long_table_is_not_one_data_set():
    with pytest.raises(ValueError, match="from_frame"):
        mipool.ols("sbp ~ age", pd.read_csv(REFERENCE / "long.csv"))


@pytest.mark.parametrize(
    ("levels", "remedy"),
    [
        (["None", "Mild", "Severe"], {"keep_default_na": False, "na_values": [""]}),
        (["1.1", "1.10", "2"], {"dtype": {"g": str}}),
        (["01", "02", "10"], None),
    ],
)
def test_levels_that_a_text_file_mangles(levels, remedy, data):
    data = punched(data[["y", "x"]].assign(g=pd.Categorical(data.g).rename_categories(levels)), "g")
    imps = mipool.impute(data, **small(None))
    text = imps.to_frame().to_csv()  # with pandas' row numbers, as by default
    if remedy:
        with pytest.raises(ValueError, match=next(iter(remedy))):
            mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text)))
    again = mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text), **remedy or {}))
    same(mipool.ols("y ~ x + g", again), mipool.ols("y ~ x + g", imps))


@pytest.mark.parametrize(
    ("formula", "options", "advice"),
    [
        ("y ~ ph.ecog", {}, 'Q."ph.ecog".'),
        ("Surv(time, status) ~ z", {}, "status="),
        ("time ~ z", {"status": "status == 2"}, "make it a column"),
    ],
)
def test_habits_from_r_get_advice(formula, options, advice, complete):
    with pytest.raises(KeyError, match=advice):
        mipool.phreg(
            formula.replace("y ~", "time ~"), complete.rename(columns={"x": "ph.ecog"}), **options
        )


ANALYSIS = "change ~ arm + baseline"


@pytest.fixture
def trial():
    return pd.read_csv(REFERENCE / "trial.csv").assign(
        site=lambda d: pd.factorize(d.subject)[0] % 10
    )


def jump(reference="placebo", **options):
    layout = {"subject": "subject", "visit": "week", "group": "arm", "reference": reference}
    return mipool.ReferenceBased("change ~ baseline*C(week) + arm*C(week)", **layout, **options)


@pytest.mark.parametrize("reference", ["placebo", {"active": "placebo", "placebo": "placebo"}])
def test_a_stored_trial_keeps_its_layout(reference, trial):
    options = small(None, imputer=jump(reference))
    text = mipool.impute(trial, **options).to_frame().to_csv(index=False)
    stored = mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text)))
    res, expected = mipool.ancova(ANALYSIS, stored), mipool.ancova(ANALYSIS, trial, **options)
    assert res.params.index.equals(expected.params.index)
    same(res, expected)
    with pytest.warns(mipool.MipoolWarning, match="rows of each subject as independent"):
        mipool.ols(ANALYSIS, stored)


def test_subjects_in_a_site_drawn_twice_count_twice(trial):
    options = small("boot", imputer=jump(draw="mean"), cluster="site", n_resamples=5)
    res = mipool.estimate(lambda d: len(d) / d.subject.nunique(), trial, **options)
    assert (res.estimates.params == 4).all()


def test_a_flat_tipping_grid_warns(trial):
    res = mipool.ancova(ANALYSIS, trial, imputer=jump(draw="mean"), resample="jackknife")
    with pytest.warns(mipool.MipoolWarning, match="No delta changes"):
        mipool.tipping_point(
            res, "active - placebo | week=12", {"active": [0, 9]}, where="week == 8 and site < 5"
        )


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (mipool.phreg, {"entry": "start"}, "at risk at its entry time"),
        (mipool.ols, small("boot", strata="pair"), "by about 50%"),
        (mipool.ols, small("mi-boot", cluster="g"), "only 3 independent units"),
        (mipool.quantreg, {"resample": "jackknife", "cluster": "site"}, "not valid for quantiles"),
    ],
)
def test_methods_out_of_their_depth_warn(function, options, message, complete):
    data = complete.assign(pair=complete.index // 2, start=np.floor(10 * complete.time) / 20)
    with pytest.warns(mipool.MipoolWarning, match=message):
        function("time ~ x", data, **options)


def test_a_cluster_may_not_break_up_the_models_groups(complete):
    with pytest.raises(ValueError, match="break its groups up"):
        mipool.gee("y ~ x", complete, groups="site", cluster="w", resample="boot")


def test_the_advice_on_tertiles_works(data):
    with pytest.raises(ValueError, match="labels=False"):
        mipool.ols("y ~ pd.qcut(x, 3)", data, **small(None))
    assert len(mipool.ols("y ~ C(pd.qcut(x, 3, labels=False))", data, **small(None)).params) == 3


def test_a_delta_that_misses_added_rows_warns(trial):
    data = trial.assign(post=(trial.week >= trial.ice_week) * 1.0).dropna(subset="change")
    imputer = mipool.Delta(jump(draw="mean"), {"change": 5}, where="post == 1")
    with pytest.warns(mipool.MipoolWarning, match="blank on the rows that were added"):
        res = mipool.ancova(ANALYSIS, data, imputer=imputer, resample="jackknife")
    assert noted(res, "'post', used in where")


def test_a_hand_made_arm_interaction_warns(trial):
    data = trial.assign(product=(trial.arm == "active") * trial.baseline)
    with pytest.warns(mipool.MipoolWarning, match="'product' is constant in one arm"):
        mipool.ancova(f"{ANALYSIS} + product", data, imputer=jump(), **small(None))


def test_a_term_need_be_defined_only_in_the_subset(data):
    res = mipool.ols("y ~ np.log(z) + x", data, subset="z > 0", **small(None))
    assert res.imputer.models[0].formula == "x ~ y + z"


def test_lookalike_levels_and_accounting_numbers(data):
    with pytest.warns(mipool.MipoolWarning, match="encoding"):
        mipool.ols("y ~ g", data.replace({"g": {"a": "\u00e9", "b": "e\u0301"}}))
    with pytest.raises(ValueError, match="looks like numbers"):
        mipool.ols("y ~ z", data.assign(z=[f"({-v:.1f})" if v < 1 else str(v) for v in data.z]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res, d: mipool.estimate(lambda f: stats.pearsonr(f.z, f.y), d), "p-values"),
        (lambda res, d: res.predict(d, exposure="typo"), "no column 'typo'"),
        (lambda res, d: res.predict(d, exposure=[1, 2]), "one for each"),
        (lambda res, d: res.get_margeff(atexog={"typo": 1}), "atexog"),
        (lambda res, d: res.t_test(""), "could not be read"),
        (lambda res, d: res.wald_test(np.zeros(2)), "no term"),
    ],
)
def test_misuse_after_the_fit_is_explained(call, message, complete):
    with pytest.raises(mipool.MipoolError, match=message):
        call(mipool.poisson("count ~ z", complete), complete)


def test_names_and_slices_work_where_users_try_them(data):
    res = mipool.logit("event ~ z + w", data)
    same(res.get_margeff(atexog={"z": 1}), res.get_margeff(atexog={1: 1}))
    imps = mipool.impute(data, ["x", "y"], **small(None))
    assert imps[1:][0].equals(imps[1])
