"""A visit without a row is the same as a row without an outcome."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from support import (
    close,
    jump,
    noted,
    same,
)
from ways import quick

import mipool

ROWS = mipool.simulation.trial(80, seed=1)
ROWS = ROWS.assign(
    by=2.0 * (ROWS.arm == "active"),
    region=np.where(ROWS.subject % 3, "north", "south"),
    FL=np.where(ROWS.subject % 5, "Y", None),
    w=1.0 + ROWS.subject % 4,
)
SEEN = ROWS.change.notna()
SPELLINGS = {
    "absent": ROWS[SEEN],
    "empty": ROWS.where(SEEN).assign(subject=ROWS.subject, week=ROWS.week),
}
LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
MEANS = mipool.ReferenceBased("change ~ (baseline + arm)*C(week)", **LAYOUT, draw="mean")
BY_FLAG = replace(MEANS, formula="change ~ (baseline + arm*FL)*C(week)")


def ancova(data, imputer=MEANS, **options):
    return mipool.ancova("change ~ arm", data, imputer=imputer, resample="jackknife", **options)


def weighted(data):
    options = {"imputer": MEANS, "resample": "jackknife", "subset": "week == 12"}
    return mipool.wls("change ~ arm", data, weights="w", **options)


CALLS = {
    "delta": lambda data: ancova(data, mipool.Delta(MEANS, {"change": "by"})),
    "where": lambda data: ancova(data, mipool.Delta(MEANS, {"change": 2}, "region == 'north'")),
    "flag": lambda data: ancova(data, BY_FLAG, subset="FL == 'Y'"),
    "weights": weighted,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_spelling_gives_one_answer_and_no_note(call):
    expected = call(ROWS)
    for data in SPELLINGS.values():
        res = call(data)
        same(res, expected)
        assert res.notes == []


def test_arrays_reach_the_added_rows():
    data, options = ROWS[SEEN], {"imputer": MEANS, "resample": "jackknife"}
    res = mipool.wls("change ~ arm", data, weights=data.w, subset=data.week == 12, **options)
    same(res, weighted(ROWS))


def test_a_tipping_point_reads_the_added_rows():
    term, grid = "active - placebo | week=12", {"active": [0, 2]}
    absent, rows = (
        mipool.tipping_point(ancova(data), term, grid, where="FL == 'Y'").table
        for data in (ROWS[SEEN], ROWS)
    )
    close(absent, rows)


def test_a_delta_that_misses_added_rows_warns(trial):
    data = trial.assign(post=(trial.week >= trial.ice_week) * 1.0).dropna(subset="change")
    imputer = mipool.Delta(jump(draw="mean"), {"change": 5}, where="post == 1")
    with pytest.warns(mipool.MipoolWarning, match="blank on the rows that were added"):
        res = mipool.ancova("change ~ arm + baseline", data, imputer=imputer, resample="jackknife")
    assert noted(res, "'post', used in where")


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
    table = mipool.ReferenceBased("change ~ arm", "subject", "week", "arm").read(data)
    adopted = table.adopt("given", data.change.to_numpy()).values
    assert table.n > len(data) and np.array_equal(adopted, table["change"].values, equal_nan=True)
