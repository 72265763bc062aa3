"""Features that are each right alone, used together."""

import io
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import close, noted, punched, same, small
from ways import each_way, quick

import mipool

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
