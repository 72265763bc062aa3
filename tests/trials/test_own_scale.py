"""Deltas and tipping points for imputers that shift on a scale of their own."""

import pickle
from dataclasses import replace

import pytest
from contracts.listed import IMPUTERS
from support import close, through_csv, tiny_runs

import mipool

pytestmark = tiny_runs

TERM = "arm[T.active]"
NAMES = ["event counts", "event times", "binomial trial", "ordinal trial"]


def outcome(study):
    return study.formula.split()[0]


@pytest.mark.parametrize("resample", [None, "boot"])
@pytest.mark.parametrize("name", NAMES)
def test_a_point_of_the_grid_is_a_run_with_delta(name, resample):
    study = IMPUTERS[name].study
    data, options = study.data(), study.options(resample)
    res = pickle.loads(pickle.dumps(study.fit(data, **options)))
    grid = mipool.tipping_point(res, TERM, {"active": [1.5, 0]}).table
    half = {"delta": {outcome(study): 0.75}, "where": "arm == 'active'"}
    twice = mipool.Delta(mipool.Delta(study.imputer, **half), **half)
    shifted = study.fit(data, **options | {"imputer": twice})
    for row, each in zip(grid.itertuples(), (shifted, res)):
        close([row.estimate, row.se], [each.params[TERM], each.bse[TERM]], 1e-3)
    assert grid.estimate[0] > grid.estimate[1] + 0.1


@pytest.mark.parametrize("name", NAMES)
def test_imputations_that_have_lost_the_scale_are_refused(name):
    study = IMPUTERS[name].study
    stored = through_csv(mipool.impute(study.data(), **study.options()))
    again = study.fit(study.data(), **study.options("mi-boot", n_resamples=3))
    for res in study.fit(stored), again:
        with pytest.raises(mipool.OptionError, match="do not keep"):
            mipool.tipping_point(res, TERM, {"active": [0, 1]})


@pytest.mark.parametrize("name", NAMES)
def test_the_summary_names_the_variance(name):
    study = IMPUTERS[name].study
    rubin, boot = (study.fit(study.data(), **study.options(each)) for each in (None, "boot"))
    mar = study.fit(study.data(), **study.options(imputer=replace(study.imputer, strategy="mar")))
    assert "information-anchored, so" in str(rubin) and "frequentist, so" in str(boot)
    assert "agree under MAR" in str(mar)
