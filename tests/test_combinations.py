"""Features that are each right alone, used together."""

import io
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import RESAMPLES, close, noted, punched, same, sample, small
from ways import each_way, quick

import mipool
from mipool.data import Table

pytestmark = pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")


def through_csv(imps):
    text = imps.to_frame().to_csv(index=False)
    return mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("fit", [mipool.logit, mipool.probit, mipool.poisson, mipool.glm])
def test_marginal_effects_refuse_an_offset_as_statsmodels_does(fit, complete):
    with pytest.raises(ValueError, match="offset has no marginal effects"):
        fit("event ~ x", complete, offset="w").get_margeff()


def test_marginal_effects_say_what_they_leave_out(complete):
    assert noted(mipool.poisson("count ~ x", complete, exposure="w").get_margeff(), "one unit")
    weighted = mipool.glm("count ~ x", complete, family=sm.families.Poisson(), var_weights="w")
    assert noted(weighted.get_margeff(), "without their weights")
    with pytest.raises(ValueError, match="statsmodels cannot compute.*mipool.estimate"):
        mipool.logit("event ~ sex", complete).get_margeff(method="eyex", dummy=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.06141928106, 0.09053935947]),
        ({"entry": "start", "strata": "sex", "offset": "w"}, [0.08099703232, 0.09554594174]),
    ],
)
def test_clustered_cox_errors_under_efrons_ties_are_rs(options, expected, complete):
    """The figures are from coxph in survival 3.5-3, with cluster(site)."""
    complete["t"] = np.ceil(2 * complete.time)
    complete["start"] = np.where(complete.w > 1.5, complete.t - 1.5, 0).clip(0)
    res = mipool.phreg(
        "t ~ x + z", complete, status="status", groups="site", ties="efron", **options
    )
    close(res.bse, expected, 1e-6)


def test_a_cox_models_matched_sets_are_resampled_whole(data):
    data["pair"] = data.index // 2
    default, explicit = (
        mipool.phreg("time ~ x", data, strata="pair", **small("boot", n_resamples=3, **options))
        for options in ({}, {"cluster": "pair"})
    )
    same(default, explicit)
    large = mipool.phreg("time ~ x", data, strata="sex", **small("boot", n_resamples=2))
    assert (default.estimates.n_units, large.estimates.n_units) == (100, 200)


def test_the_full_mechanism_deletes_a_derived_column_with_its_inputs(data):
    imputer = mipool.Chained(derived={"twice": "2 * x"})
    options = small(mipool.FullMechanism("x ~ y"), imputer=imputer)
    frame = pd.concat(mipool.impute(data[["x", "y"]], **options))
    close(frame.twice, 2 * frame.x)
    with pytest.raises(ValueError, match="derived column.*Model 'x' instead"):
        mipool.ols("y ~ twice", data, **options | {"resample": mipool.FullMechanism("twice ~ y")})


def test_a_shift_is_refused_where_stored_derived_columns_could_not_follow(data):
    imputer = mipool.Chained(derived={"square": "x**2"})
    imps = mipool.impute(data[["x", "y", "sex"]], imputer=imputer, **small(None))
    for stored in (imps, through_csv(imps)):
        res = mipool.ols("y ~ sex + x + square", stored)
        with pytest.raises(ValueError, match="cannot recompute 'square'"):
            mipool.tipping_point(res, "sex", {1: [0, 2]}, group="sex", column="x")


@pytest.mark.parametrize(
    ("resample", "cluster", "warned"),
    [("boot", "school", True), ("boot", "pupil", False), ("jackknife", "school", False)],
)
def test_identifiers_within_redrawn_clusters_get_a_warning(resample, cluster, warned, data):
    data = data.assign(pupil=data.index // 4, school=data.index // 8, row=data.index)
    options = small(resample, n_resamples=3, cluster=cluster, columns=["x", "y"])
    res = mipool.estimate(lambda d: d.groupby([cluster, "pupil"]).size().mean(), data, **options)
    assert noted(res, "Columns 'pupil' look like identifiers") == warned
    assert noted(res, "look like identifiers") == warned and res.params.item() == 4


def test_bootstrap_estimates_given_to_combine_are_aligned_by_name():
    rng = np.random.default_rng(0)
    values = rng.normal([0, 100], 1, (20, 1, 2)) + rng.normal(0, 0.1, (20, 2, 2))
    frames = [pd.DataFrame(each, columns=["a", "b"]) for each in values]
    mixed = [each[["b", "a"]] if i % 2 else each for i, each in enumerate(frames)]
    for given in (mixed, [[row for _, row in each.iterrows()] for each in mixed]):
        res = mipool.combine(given)
        assert list(res.params.index) == ["a", "b"]
        same(res, mipool.combine(values))


@each_way()
def test_a_pickled_result_holds_none_of_the_callers_other_variables(name, resample, data):
    variables = {"lock": threading.Lock(), "private": "not for the file"}
    res = mipool.ols("y ~ x", data, eval_env=variables, **quick(name, resample))
    parcel = pickle.dumps(res)
    assert b"not for the file" not in parcel
    assert pickle.loads(parcel).summary_frame().equals(res.summary_frame())


@each_way(lambda name, resample: name != "compatible")
def test_every_way_survives_a_text_file(name, resample, data):
    data = punched(data[["y", "x", "g"]].assign(site=data.index // 5), "g").head(60)
    clustered = {"cluster": "site"} if resample else {}
    imps = mipool.impute(data, ["y", "x", "g"], **quick(name, resample, **clustered))
    stored, read = (mipool.ols("y ~ x + g", each) for each in (imps, through_csv(imps)))
    close(read.estimates.params, stored.estimates.params)


@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("resample", [None, "boot", "mi-boot", "jackknife"])
def test_a_trials_imputations_survive_a_text_file(resample, cluster):
    data = mipool.simulation.trial(60, seed=1).assign(site=lambda d: (d.subject - 1) // 4)
    imputer = mipool.ReferenceBased(
        "change ~ baseline*C(week) + arm*C(week)", "subject", "week", "arm", "placebo"
    )
    options = quick("pmm", resample, imputer=imputer, cluster=cluster)
    direct = mipool.ancova("change ~ arm + baseline", data, **options)
    read = mipool.ancova("change ~ arm + baseline", through_csv(mipool.impute(data, **options)))
    close(read.estimates.params, direct.estimates.params)


def test_both_tests_of_a_variance_use_its_log_scale(data):
    res = mipool.negativebinomial("count ~ x", data, **small(None))
    close(res.wald_test("alpha = 0.3").fvalue, res.t_test("alpha = 0.3").tvalue.item() ** 2)


@pytest.mark.parametrize(
    ("time", "options", "expected"),
    [
        ("early", {}, [0.04495544922, 0.07157563182]),
        ("exit", {"entry": "age"}, [0.1331942512, 0.1517966166]),
        ("t", {"entry": "start", "strata": "sex", "offset": "w"}, [0.06193427698, 0.07569902921]),
    ],
)
def test_clustered_cox_errors_are_rs_when_rows_are_in_no_risk_set(
    time, options, expected, complete
):
    """The figures are from coxph in survival 3.5-3, with cluster(site) and Breslow's ties."""
    t, age = np.ceil(2 * complete.time), 40 + complete.index * 0.3001
    data = complete.assign(
        t=t,
        start=np.where(complete.w > 1.5, t - 1.5, 0).clip(0),
        early=t.where(complete.status == 1, t - 0.5),
        age=age,
        exit=age + complete.time / 4 + complete.w / 1000,
    )
    res = mipool.phreg(f"{time} ~ x + z", data, status="status", groups="site", **options)
    close(res.bse, expected, 1e-6)


@pytest.mark.parametrize(("fit", "outcome"), [(mipool.ols, "y - z"), (mipool.logit, "y < z")])
def test_compatible_keeps_a_baseline_that_is_also_in_the_outcome(fit, outcome):
    full = sample(4000)
    full["x"] += 2 * full.z
    formula = f"I({outcome}) ~ x + z"
    res = fit(formula, punched(full, "x", share=0.5), imputer=mipool.Compatible(), **small(None))
    assert (abs(res.params - fit(formula, full).params) < 3 * res.bse).all()


def test_compatible_is_advised_only_where_it_works(data):
    advised = mipool.poisson("count ~ x*z", data, exposure="w", imputer="normal", **small(None))
    other = mipool.negativebinomial(
        "count ~ x*z", data, exposure="w", imputer="normal", **small(None)
    )
    assert noted(advised, "Compatible") and noted(other, "exposure")
    assert not noted(other, "Compatible")


each_engine = pytest.mark.parametrize("engine", ["patsy", "formulaic"])


@each_engine
@pytest.mark.parametrize("term", ["g", "C(g)", "g:x"])
def test_a_level_outside_the_subset_is_not_predicted(engine, term, complete):
    res = mipool.ols(f"y ~ {term}", complete, subset="g != 'a'", formula_engine=engine)
    with pytest.raises(mipool.errors.DataError, match="no row whose 'g' is 'a'"):
        res.predict({"g": ["a", "c"], "x": [0.0, 0.0]})


@each_engine
@pytest.mark.parametrize(
    "term", ["pd.cut(x, [-1, 0, 9])", "C(pd.cut(x, [-1, 0, 9]))", "g.map(dict(a='u', b='v'))"]
)
def test_a_term_that_gives_some_rows_no_level_is_refused(engine, term, complete):
    with pytest.raises(mipool.errors.DataError, match="could not be evaluated"):
        mipool.ols(f"y ~ {term}", complete, formula_engine=engine)


@each_engine
@pytest.mark.parametrize("bins", ["[-9, 0, 1, 9]", "bins=edges"])
def test_predictions_from_fixed_bands_are_their_means(engine, bins, complete):
    edges = [-9, 0, 1, 9]
    res = mipool.ols(f"y ~ pd.cut(x, {bins})", complete, formula_engine=engine)
    means = complete.y.groupby(pd.cut(complete.x, edges), observed=True).mean()
    close(res.predict({"x": [-1, 0.5, 2]}), means)
    with pytest.raises(mipool.errors.DataError, match="range of the fitted data"):
        res.predict({"x": [20, 2]})
    with pytest.raises(mipool.errors.DataError, match="across rows"):
        mipool.ols("y ~ pd.cut(x, 3)", complete, formula_engine=engine).predict({"x": [1]})


@each_engine
def test_a_users_function_may_take_a_ragged_list(engine, complete):
    def member(values, sets):
        return values.isin(sets[0]).astype(float)

    sets = [["a", "b"], ["c"]]
    res = mipool.ols("y ~ member(g, sets)", complete, formula_engine=engine)
    means = complete.y.groupby(member(complete.g, sets)).mean()
    close(res.params, [means[0], means[1] - means[0]])


@pytest.mark.parametrize("resample", [None, "boot"])
def test_absent_visits_take_their_place_in_time(resample):
    data = mipool.simulation.trial(60, seed=1)
    data.loc[data.index % 7 < 2, "change"] = np.nan
    data = data[data.groupby("subject").change.transform("count") > 0]
    imputer = mipool.ReferenceBased(
        "change ~ baseline + arm*C(week)", "subject", "week", "arm", "placebo"
    )
    options = quick("pmm", resample, imputer=imputer)
    serial = sm.cov_struct.Autoregressive(grid=True)
    for analyse in (
        lambda rows: mipool.gee(
            "change ~ arm", rows, groups="subject", cov_struct=serial, **options
        ),
        lambda rows: mipool.estimate(
            lambda d: (d.groupby("subject").change.diff().mean(), 1.0), rows, **options
        ),
    ):
        close(analyse(data.dropna()).estimates.params, analyse(data).estimates.params, 1e-6)


def test_an_array_follows_its_rows_when_visits_are_added():
    data = mipool.simulation.trial(60, seed=1).dropna()
    table = Table(data, mipool.ReferenceBased("change ~ arm", "subject", "week", "arm").arrange)
    adopted = table.adopt("given", data.change.to_numpy()).values
    assert table.n > len(data) and np.array_equal(adopted, table["change"].values, equal_nan=True)


def test_options_that_would_mislead_say_so(complete):
    res = mipool.logit("event ~ g + sex", complete)
    assert noted(res.get_margeff(dummy=True), "not differences between levels")
    assert not noted(mipool.logit("event ~ sex", complete).get_margeff(dummy=True), "levels")

    grouped = {"cov_kwds": {"groups": "site"}}
    for fit in (mipool.ols, mipool.quantreg, mipool.rlm):
        assert noted(fit("y ~ x", complete, **grouped), "cov_kwds had no effect")
    assert not noted(mipool.ols("y ~ x", complete, cov_type="cluster", **grouped), "no effect")

    serial = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
    for options, ignored in [
        (small("boot"), True),
        (small("boot", cluster=complete.index // 10), False),
        (small(None), False),
    ]:
        assert noted(mipool.ols("y ~ x", complete, **serial, **options), "ignore cov") == ignored

    assert noted(mipool.wls("y ~ x", complete, weights="sex"), "weight of 0")
    assert not noted(mipool.wls("y ~ x", complete, weights="sex", subset="sex > 0"), "weight of 0")


@pytest.mark.parametrize("method", [*map(small, RESAMPLES[1:]), {"pool": "robinswang"}])
def test_few_clusters_are_warned_of_by_every_method_that_counts_them(method, data):
    for count in (8, 20):
        res = mipool.ols("y ~ x", data, imputer="normal", cluster=data.index % count, **method)
        assert noted(res, "independent units") == (count == 8)


def test_imputations_numbered_from_0_are_pointed_out(data):
    frames = list(mipool.impute(data[["y", "x"]], n_imputations=3, seed=1))
    long = pd.concat(frames, keys=range(3), names=[".imp", ".id"]).reset_index()
    with pytest.warns(mipool.MipoolWarning, match="number them from 1"):
        mipool.Imputations.from_frame(long)
