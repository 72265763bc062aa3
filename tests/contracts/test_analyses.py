"""What every model function does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from internals import forbid_work
from support import close, identical, same, through_csv, tiny_runs

import mipool
from contracts.checks import check_every_combiner
from contracts.listed import ANALYSES, RESAMPLERS

pytestmark = tiny_runs


@pytest.fixture(scope="module", params=ANALYSES)
def study(request):
    return ANALYSES[request.param]


@pytest.fixture(scope="module")
def result(study):
    return study.fit(study.data(), **study.options())


@pytest.fixture(scope="module")
def imps(study):
    return mipool.impute(study.data(), **study.options())


@pytest.mark.filterwarnings("ignore:An arm has so few responders")
@pytest.mark.parametrize("resample", RESAMPLERS)
def test_every_method_works_or_is_refused(study, resample):
    data, options = study.data(), study.options(resample, n_imputations=2)
    options |= {"n_resamples": 4} if resample else {}
    # The full mechanism also fits once without each unit, so fewer units are quicker.
    options |= {"cluster": "site"} if resample == "full-mechanism" and "site" in data else {}
    check_every_combiner(
        lambda pool: study.fit(data, pool=pool, **options), resample, study.refuses
    )
    pd.testing.assert_frame_equal(data, study.data())


def test_each_estimate_is_that_of_a_completed_data_set(study, result, imps):
    alone = [np.ravel(study.fit(frame).params, order="F") for frame in imps]
    errors = np.ravel(result.bse, order="F")
    close(result.estimates.original / errors, alone / errors, 0, 1e-2)  # the coarsest optimiser's


def test_stored_imputations_give_the_direct_result(study, result, imps):
    same(study.fit(through_csv(imps)), result, 1e-6)


def test_a_result_pickles(result):
    again = pickle.loads(pickle.dumps(result))
    assert identical(again, result) and str(again) == str(result)


def test_a_misspelt_option_is_refused_before_any_work(study, monkeypatch):
    forbid_work(monkeypatch)
    with pytest.raises(mipool.MipoolError, match="Did you mean 'n_imputations'"):
        study.fit(study.data(), imputer=study.imputer, n_imputation=2)
