"""Imputing inside a design's replicates."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from studies.surveys import study
from support import close, identical, punched, same, sample, through_csv, tiny_runs

import mipool

pytestmark = tiny_runs

SURVEY = mipool.Survey("w", "stratum", "psu")


@pytest.fixture(scope="module")
def data():
    frame = sample(240)[["y", "x", "z", "w"]]
    place = np.arange(240) // 10
    return frame.assign(stratum=np.digitize(place, [2, 5, 9, 14]), psu=place % 10, units=12)


@pytest.mark.parametrize("fpc", [None, "units"])
@pytest.mark.parametrize(("resample", "tolerance"), [("jackknife", 1e-5), ("boot", 0.05)])
def test_replicates_give_the_exact_variance_of_a_total(data, fpc, resample, tolerance):
    totals = (data.w * data.y).groupby([data.stratum, data.psu]).sum().groupby("stratum")
    kept = 1 - totals.size() / 12 * bool(fpc)
    expected = np.sqrt((kept * totals.size() * totals.var()).sum())
    sizes = {"n_resamples": 2000} if resample == "boot" else {}
    options = {"design": replace(SURVEY, fpc=fpc), "resample": resample, "seed": 1, **sizes}
    found = mipool.estimate(lambda d: d.w @ d.y, data, **options)
    close(found.bse, expected, tolerance)
    assert found.summary_frame().df.item() == 24 - 5


@pytest.mark.parametrize("imputer", ["pmm", "normal"])
@pytest.mark.parametrize(
    "sizes",
    [{"resample": "boot", "n_resamples": 800}, {"resample": "jackknife", "n_imputations": 200}],
)
def test_imputing_only_the_outcome_gives_the_complete_cases_error(data, imputer, sizes):
    data, design = punched(data[["y", "psu"]], "y"), mipool.Survey(psu="psu")
    expected = mipool.ols("y ~ 1", data, design=design, subset=data.y.notna())
    # The imputer's mean is that of the observed rows, so this is their ratio estimate.
    found = mipool.ols("y ~ 1", data, design=design, imputer=imputer, seed=1, **sizes)
    close(found.bse, expected.bse, 0.15)
    assert found.summary_frame().df.item() < 9


def test_the_default_imputer_counts_rows_by_their_replicates(data):
    """Half of the units have a y that is higher by 10, and each replicate favours one half."""
    data = punched(data.assign(y=data.y + 10 * (data.psu % 2), w=1.0), "y", share=0.5)
    data = data.assign(odd=0.2 + 1.6 * (data.psu % 2), even=1.8 - 1.6 * (data.psu % 2))
    design = mipool.Survey("w", replicates=["odd", "even"], scale=0.5)
    seen = data.dropna()
    for formula, frame in [("y ~ 1", data), ("z ~ y", data.assign(z=data.index % 3))]:
        imputer = mipool.Compatible(analysis=formula)
        options = {"design": design, "resample": "boot", "imputer": imputer, "seed": 1}
        imps = mipool.impute(frame, columns=["y"], n_imputations=10, **options)
        drawn = np.array([each.y[data.y.isna()].mean() for each in imps]).reshape(2, 10)
        expected = [np.average(seen.y, weights=seen[name]) for name in ("odd", "even")]
        close(drawn.mean(axis=1), expected, 0, 0.7)


@pytest.mark.parametrize(
    "sizes", [{}, {"resample": "boot", "n_resamples": 9}, {"resample": "jackknife"}]
)
def test_stored_imputations_and_pickles_carry_the_design(data, sizes):
    data = punched(data, "x")
    options = {"design": SURVEY, "imputer": mipool.Normal("x ~ y"), "n_imputations": 3, "seed": 1}
    direct, imps = (
        each(data, **options, **sizes)
        for each in (lambda d, **o: mipool.ols("y ~ x", d, **o), mipool.impute)
    )
    for stored in (imps, through_csv(imps), pickle.loads(pickle.dumps(imps))):
        same(mipool.ols("y ~ x", stored), direct, 1e-6)
    again = pickle.loads(pickle.dumps(direct))
    assert identical(again, direct) and identical(again.complete_cases(), direct.complete_cases())
    assert imps.to_frame()[".mipool"].iloc[1] == "v2"  # which version 1's readers refuse


def test_workers_change_no_number(data):
    options = {"design": SURVEY, "imputer": "pmm", "resample": "jackknife", "seed": 1}
    runs = [mipool.ols("y ~ x", punched(data, "x"), n_jobs=jobs, **options) for jobs in (1, 2)]
    assert identical(*runs)


def test_a_level_that_a_replicate_lacks_loses_only_its_term(data):
    data = data.assign(rare=data.index < 5)
    with pytest.warns(mipool.MipoolWarning, match=r"rare\[T.True\] \(1\)"):
        found = mipool.ols("y ~ x + rare", data, design=SURVEY, resample="jackknife").estimates
    weights = data.w * np.select([data.index < 10, data.index < 20], [0, 2], 1)
    expected = np.polyfit(data.x, data.y, 1, w=np.sqrt(weights))[::-1]
    close(found.params[0, 0, [0, 2]], expected)


@pytest.mark.slow
def test_a_domain_is_covered():
    found = study(1000, "whole").coverage
    assert found[["boot", "jackknife"]].between(93, 97).all()
