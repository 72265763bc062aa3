"""A visit without a row is the same as a row without an outcome."""

import numpy as np
import pytest
from support import close, same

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


def ancova(data, imputer=MEANS, **options):
    return mipool.ancova("change ~ arm", data, imputer=imputer, resample="jackknife", **options)


def weighted(data):
    options = {"imputer": MEANS, "resample": "jackknife", "subset": "week == 12"}
    return mipool.wls("change ~ arm", data, weights="w", **options)


CALLS = {
    "delta": lambda data: ancova(data, mipool.Delta(MEANS, {"change": "by"})),
    "where": lambda data: ancova(data, mipool.Delta(MEANS, {"change": 2}, "region == 'north'")),
    "flag": lambda data: ancova(data, subset="FL == 'Y'"),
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
