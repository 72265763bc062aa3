"""Conditions that pick rows, and the blanks in the columns that they read."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import data_sets
from support import close, noted, punched, same, sample, small, warns
from ways import each_way, quick

import mipool

DATA = sample()
YES = DATA.index % 3 > 0
FLAGS = {
    "None": (pd.Series(np.where(YES, "Y", None), dtype=object), "FL == 'Y'", "FL != 'Y'"),
    "empty text": (np.where(YES, "Y", ""), "FL in ['Y']", "FL == ''"),
    "string": (pd.array(np.where(YES, "Y", None), "string"), "FL == 'Y'", "FL != 'Y'"),
    "category": (pd.Categorical(np.where(YES, "Y", None)), "FL.notna()", "FL.isna()"),
    "one": (np.where(YES, 1, np.nan), "FL", "~(FL > 0)"),
    "true": (pd.array(np.where(YES, True, None), "boolean"), "FL", "~FL"),
}


@pytest.mark.parametrize(("flag", "yes", "no"), FLAGS.values(), ids=FLAGS)
def test_a_blank_flag_means_no(flag, yes, no):
    for condition, rows in ((yes, YES), (no, ~YES)):
        res = mipool.ols("y ~ x", DATA.assign(FL=flag), subset=condition, imputer="pmm")
        same(res, smf.ols("y ~ x", DATA[rows]).fit())
        assert res.notes == []


def test_a_wholly_blank_column_can_be_read():
    res = mipool.ols("y ~ x", DATA.assign(DTYPE=np.nan), subset="DTYPE != 'LOCF'", imputer="pmm")
    same(res, smf.ols("y ~ x", DATA).fit())


@pytest.mark.parametrize("imputer", [mipool.Normal("x ~ y"), "normal"])
def test_a_blank_is_the_same_as_an_n(imputer):
    options = {"imputer": imputer, "subset": "FL == 'Y'", **small("boot")}
    blank, coded = (
        mipool.ols("y ~ x", punched(DATA, "x").assign(FL=flag), **options | {"subset": subset})
        for flag, subset in ((np.where(YES, "Y", None), "FL == 'Y'"), (1 * YES, "FL == 1"))
    )
    same(blank, coded)


def test_a_stored_flag_stays_as_it_was():
    data = punched(DATA[["y", "x"]], "x").assign(FL=np.where(YES, "Y", None))
    imps = mipool.impute(data, **small(None))
    for stored in (imps, mipool.Imputations.from_frame(imps.to_frame())):
        assert mipool.ols("y ~ x", stored, subset="FL == 'Y'").nobs == YES.sum()


def test_a_column_is_imputed_only_if_a_model_uses_it():
    data = punched(DATA, "z")
    res = mipool.ols("y ~ x", data, subset="z > 0", imputer="pmm")
    same(res, smf.ols("y ~ x", data[data.z > 0]).fit())
    assert noted(res, f"missing in {data.z.isna().sum()} rows")
    used = mipool.ols("y ~ x + z", data, subset="z > 0", imputer="pmm", **small("boot"))
    assert used.nobs > res.nobs + 10


def test_where_reads_blanks_as_no():
    data = punched(DATA[["y", "x"]], "y").assign(FL=np.where(YES, "Y", None))
    inner = mipool.Normal("y ~ x")
    plain, moved = (
        mipool.impute(data, ["y"], imputer=each, **small(None))[0].y
        for each in (inner, mipool.Delta(inner, {"y": 2}, where="FL == 'Y'"))
    )
    close(moved - plain, 2 * (YES & data.y.isna()), atol=1e-12)


def test_weights_may_be_missing_outside_the_subset():
    data = DATA.assign(w=DATA.w.where(DATA.sex == 1))
    res = mipool.wls("y ~ x", data, weights="w", subset="sex == 1", seed=1, imputer="pmm")
    same(res, smf.wls("y ~ x", DATA[DATA.sex == 1], weights=data.w.dropna()).fit())


def test_a_trials_blank_flag_is_not_copied_from_other_visits():
    trial = mipool.simulation.trial(60, seed=1)
    layout = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
    imputer = mipool.ReferenceBased("change ~ arm*C(week)", **layout, draw="mean")
    off = (trial.week >= 8) & (trial.subject % 3 == 0)
    options = {"imputer": imputer, "resample": "jackknife", "subset": "FL == 'Y'"}
    with pytest.warns(mipool.MipoolWarning, match="rows outside the subset"):
        blank, coded = (
            mipool.ancova("change ~ arm", trial.assign(FL=np.where(off, no, "Y")), **options)
            for no in (None, "N")
        )
    same(blank, coded)
    assert blank.notes == coded.notes


@each_way()
def test_a_subset_on_imputed_values_is_applied_to_each_data_set(name, resample, data):
    call = partial(mipool.ols, "y ~ x", data, subset="x > 0", **quick(name, resample))
    by_rubin = resample in (None, "mi-boot")
    with warns("subset depends on imputed values") if by_rubin else warns():
        res = call()
    fits = [smf.ols("y ~ x", frame.query("x > 0").reset_index()).fit() for frame in data_sets(res)]
    close(res.estimates.params.reshape(-1, 2), [fit.params for fit in fits])
    assert noted(res, "Rubin's rules are not valid") == by_rubin
