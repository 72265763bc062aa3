"""What every imputer does. Whether its draws are proper is in test_properness.py."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from internals import sent_to_workers
from support import close, identical, through_csv, tiny_runs

import mipool
from contracts.checks import check_every_combiner
from contracts.listed import IMPUTERS, RESAMPLERS, combiners_after

pytestmark = tiny_runs

STORABLE = [name for name, each in IMPUTERS.items() if not each.needs_analysis]


def options_for(name, resample, **options):
    """For the smallest run, with a combiner that suits the imputer."""
    listed = IMPUTERS[name]
    pool = next(pool for pool in combiners_after(resample) if pool not in listed.refuses)
    sizes = {"n_imputations": 2} | ({"n_resamples": 3} if resample else {})
    return listed.study.options(resample, imputer=listed.imputer, pool=pool, **sizes | options)


def suits(name, resample):
    refuses = set(IMPUTERS[name].refuses)
    return resample not in refuses and not refuses.issuperset(
        pool for pool in combiners_after(resample) if pool != "pooled-percentile"
    )


@pytest.mark.parametrize("resample", RESAMPLERS)
@pytest.mark.parametrize("name", IMPUTERS)
def test_every_method_works_or_is_refused(name, resample):
    listed = IMPUTERS[name]
    data, options = listed.study.data(), listed.study.options(resample, imputer=listed.imputer)
    check_every_combiner(
        lambda pool: listed.study.fit(data, pool=pool, **options), resample, listed.refuses
    )


@pytest.mark.parametrize("name", STORABLE)
def test_missing_values_go_and_all_else_stays(name):
    study = IMPUTERS[name].study
    data = study.data()
    frames = list(mipool.impute(data, **study.options(imputer=IMPUTERS[name].imputer)))
    pd.testing.assert_frame_equal(data, study.data())
    kept = data.drop(columns=list(study.replaced))
    assert frames and not any(frame.equals(data) for frame in frames)
    for frame in frames:
        assert frame.notna().all(axis=None) and frame.dtypes.equals(data.dtypes)
        pd.testing.assert_frame_equal(frame[kept.columns].mask(kept.isna()), kept)


@pytest.mark.parametrize("name", IMPUTERS)
def test_the_seed_decides_and_the_imputer_keeps_no_state(name):
    study, described = IMPUTERS[name].study, repr(IMPUTERS[name].imputer)
    first, other, again = (
        study.fit(study.data(), **options_for(name, "boot", seed=seed)) for seed in (1, 2, 1)
    )
    assert identical(first, again)
    assert not np.array_equal(first.estimates.params, other.estimates.params)
    assert repr(IMPUTERS[name].imputer) == described


@pytest.mark.parametrize(
    ("name", "resample"),
    [(name, resample) for name in STORABLE for resample in RESAMPLERS if suits(name, resample)],
)
def test_imputations_survive_a_text_file(name, resample):
    study = IMPUTERS[name].study
    imps = mipool.impute(study.data().head(120), **options_for(name, resample))
    close(study.fit(through_csv(imps)).estimates.params, study.fit(imps).estimates.params)


@pytest.mark.parametrize("name", IMPUTERS)
def test_the_callers_other_variables_reach_neither_pickles_nor_workers(name):
    study, variables = IMPUTERS[name].study, {"lock": threading.Lock(), "own": "not for the file"}
    for resample in filter(lambda each: suits(name, each), RESAMPLERS):
        res = study.fit(study.data(), eval_env=variables, **options_for(name, resample))
        parcel = pickle.dumps(res)
        assert b"not for the file" not in parcel + sent_to_workers(res)
        assert pickle.loads(parcel).summary_frame().equals(res.summary_frame())
