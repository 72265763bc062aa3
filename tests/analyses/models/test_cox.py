"""Cox models, against statsmodels and R."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import (
    close,
    same,
    sample,
    small,
    tiny_runs,
)

import mipool

RIGHT = " ~ x*g + z"


@pytest.mark.parametrize(
    "options",
    [{}, {"ties": "efron", "strata": "sex"}, {"entry": "start", "offset": "w"}, {"groups": "site"}],
)
@pytest.mark.parametrize("fitter", ["auto", "statsmodels"])
def test_cox_is_statsmodels(options, fitter, complete):
    complete["start"] = complete.time * complete.w / 4
    theirs = {k: v for k, v in options.items() if k != "groups"}
    expected = smf.phreg("time" + RIGHT, complete, status="status", **theirs)
    expected = expected.fit(groups=complete.site.to_numpy() if "groups" in options else None)
    ours = mipool.phreg("time" + RIGHT, complete, status="status", engine=fitter, **options)
    assert list(ours.params.index) == expected.model.exog_names
    same(ours, expected, 1e-6)


@pytest.mark.parametrize("options", [{}, {"strata": "sex"}])
def test_cox_converges_for_a_strong_rare_predictor(options):
    data = sample(300).assign(rare=lambda d: (d.index < 15) * 1)
    data["time"] = np.random.default_rng(0).exponential(np.exp(-4 * data.rare))
    data["status"], options = 1, options | {"status": "status"}
    model = smf.phreg("time ~ rare", data, **options)
    res = mipool.phreg("time ~ rare", data, **options)
    close(res.params, 4, 0.3)
    close(model.score(res.params.to_numpy()), 0, 0, 1e-6)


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


@tiny_runs
@pytest.mark.filterwarnings("ignore:The strata of 'pair' are as small as matched sets")
def test_a_cox_models_matched_sets_are_resampled_whole(data):
    data["pair"] = data.index // 2
    default, explicit = (
        mipool.phreg(
            "time ~ x",
            data,
            status="status",
            strata="pair",
            imputer="pmm",
            **small("boot", n_resamples=3, **options),
        )
        for options in ({}, {"cluster": "pair"})
    )
    same(default, explicit)
    large = mipool.phreg(
        "time ~ x",
        data,
        status="status",
        strata="sex",
        imputer="pmm",
        **small("boot", n_resamples=2),
    )
    assert (default.estimates.n_units, large.estimates.n_units) == (100, 200)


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


LATE = {"entry": "start", "strata": "sex", "groups": "site"}


@pytest.mark.parametrize("fitter", ["auto", "statsmodels"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.4660630158, -0.2403465828, 0.07379404856, 0.09124860118]),
        ({"cov_type": "nonrobust"}, [0.4660630158, -0.2403465828, 0.07797309138, 0.08974315508]),
        (LATE, [0.3416768175, -0.1735461941, 0.05507220883, 0.07472485721]),
        ({"ties": "efron"}, [0.5722314397, -0.2900563965, 0.09030879428, 0.1092868948]),
        ({"ties": "efron", **LATE}, [0.441326481, -0.2062484309, 0.07155270624, 0.09396052054]),
    ],
)
def test_weighted_cox_is_rs(options, expected, fitter, complete):
    """The figures are from coxph in survival 3.5-3."""
    complete["t"] = np.ceil(2 * complete.time)
    complete["start"] = np.where(complete.w > 1.5, complete.t - 1.5, 0).clip(0)
    res = mipool.phreg(
        "t ~ x + z", complete, status="status", weights="w", engine=fitter, **options
    )
    close([*res.params, *res.bse], expected, 1e-6)


def test_only_engine_statsmodels_uses_phreg(data, monkeypatch):
    monkeypatch.setattr("statsmodels.duration.hazard_regression.PHReg", None)
    options = {"status": "status", "strata": "sex", "imputer": "pmm", **small(None)}
    assert mipool.phreg("time ~ x", data, **options).n_imputations == 3
    with pytest.raises(mipool.FitError, match="not callable"):
        mipool.phreg("time ~ x", data, engine="statsmodels", **options)


def test_strata_whose_risks_differ_vastly(complete):
    options = {"status": "status", "strata": "site", "weights": "w"}
    shifted = complete.assign(x=complete.x + 50 * complete.site)
    same(*(mipool.phreg("time ~ x", each, **options) for each in (complete, shifted)), 1e-6)
