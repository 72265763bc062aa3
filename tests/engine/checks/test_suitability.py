"""What the engine says of clusters, whichever way they are given."""

from functools import partial

import joblib
import numpy as np
import pytest
from support import (
    outcome_and_messages,
    punched,
    same,
    sample,
    small,
)

import mipool

DATA = punched(sample(), "x")
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
TRIAL = mipool.simulation.trial(40, seed=1)


def stored(**options):
    imps = mipool.impute(DATA[["y", "x", "site"]], **small(None, **options))
    return mipool.Imputations.from_frame(imps.to_frame())


def said(call, text):
    return {each for each in outcome_and_messages(call)[1] if text in each}


ROUTES = {
    "groups": lambda: mipool.gee("y ~ x", DATA, groups="site", imputer="pmm", **small(None)),
    "cluster": lambda: mipool.ols("y ~ x", DATA, imputer="pmm", **small("boot", cluster="site")),
    "covariance": lambda: mipool.ols("y ~ x", DATA, imputer="pmm", **small(None, **CLUSTERED)),
    "stored": lambda: mipool.ols("y ~ x", stored(), **CLUSTERED),
    "ancova": lambda: mipool.ancova(
        "change ~ arm",
        TRIAL,
        **small(None, subject="subject", visit="week", group="arm", imputer=mipool.JointNormal()),
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_one_note_says_that_the_imputer_ignores_clusters(route):
    assert len(said(ROUTES[route], "rows as unrelated")) == 1


def test_no_note_where_the_imputer_has_the_clusters_or_nothing_to_do():
    modelled = stored(imputer=mipool.Normal("x ~ y + C(site)"))
    assert mipool.ols("y ~ x", modelled, **CLUSTERED).notes == []
    assert mipool.ols("y ~ z", DATA, **CLUSTERED).notes == []


@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_a_list_of_columns_means_their_combinations(option):
    names = ["sex", "g"] if option == "strata" else ["sex", "site"]
    joined = DATA.assign(g=DATA.g.factorize()[0]).groupby(names).ngroup()
    same(
        *(
            mipool.ols("y ~ x", DATA, imputer="pmm", **small("boot", **{option: by}))
            for by in (names, joined)
        )
    )


def test_a_list_of_strata_is_stored():
    imps = mipool.impute(DATA, ["y", "x"], **small("boot", strata=["sex", "g"]))
    res = mipool.ols("y ~ x", mipool.Imputations.from_frame(imps.to_frame()))
    assert "within sex × g" in str(res)


def test_the_multiprocessing_backend_gives_the_same_numbers():
    options = {"resample": "boot", "n_resamples": 220, "seed": 1, "imputer": "normal"}
    with joblib.parallel_config("multiprocessing"):
        shared = mipool.ols("y ~ x", DATA, n_jobs=2, **options)
    assert np.array_equal(shared.bse, mipool.ols("y ~ x", DATA, **options).bse)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (
            mipool.phreg,
            {"entry": np.full(200, 0.05), "status": "status"},
            "at their own row's entry time",
        ),
        (mipool.ols, small("boot", strata="pair"), "by about 50%"),
        (mipool.ols, small("mi-boot", cluster="g"), "only 3 independent units"),
        (mipool.quantreg, {"resample": "jackknife", "cluster": "site"}, "not valid for quantiles"),
    ],
)
def test_methods_out_of_their_depth_warn(function, options, message, complete):
    data = complete.assign(pair=complete.index // 2)
    with pytest.warns(mipool.MipoolWarning, match=message):
        function("time ~ x", data, **options)


def test_a_cluster_may_not_break_up_the_models_groups(complete):
    with pytest.raises(ValueError, match="break its groups up"):
        mipool.gee("y ~ x", complete, groups="site", cluster="w", resample="boot")


def warned(text, call, *arguments, **options):
    """Whether a call both warns of this and notes it, or does neither."""
    outcome, messages = outcome_and_messages(lambda: call(*arguments, **options))
    count = sum(text in message for message in messages)
    assert outcome is not None and count in (0, 2), messages
    return bool(count)


def test_options_that_would_mislead_say_so(complete):
    res = mipool.logit("event ~ g + sex", complete)
    assert warned("not differences between levels", res.get_margeff, dummy=True)
    assert not warned("levels", mipool.logit("event ~ sex", complete).get_margeff, dummy=True)

    grouped = {"cov_kwds": {"groups": "site"}}
    for fit in (mipool.ols, mipool.quantreg, mipool.rlm):
        assert warned("cov_kwds had no effect", fit, "y ~ x", complete, **grouped)
    ols, wls = (partial(fit, "y ~ x", complete) for fit in (mipool.ols, mipool.wls))
    assert not warned("no effect", ols, cov_type="cluster", **grouped)

    serial = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
    for options, ignored in [
        (small("boot"), True),
        (small("boot", cluster=complete.index // 10), False),
        (small(None), False),
    ]:
        assert warned("ignore cov", ols, **serial, **options) == ignored

    assert warned("weight of 0", wls, weights="sex")
    assert not warned("weight of 0", wls, weights="sex", subset="sex > 0")
