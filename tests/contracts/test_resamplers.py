"""What every resampler does."""

import re

import numpy as np
import pytest
from internals import data_sets, forbid_work
from support import ENGINES, close, identical, punched, same, sample, small, tiny_runs
from ways import each_way, quick

import mipool
from contracts.listed import COMBINERS, NUMBER, RESAMPLERS, combiners_after

pytestmark = tiny_runs

RESAMPLING = [name for name in RESAMPLERS if name]


@pytest.mark.parametrize("resample", RESAMPLING)
def test_the_name_means_the_object(resample):
    data, options = NUMBER.data(), NUMBER.options(resample)
    named = NUMBER.fit(data, **options)
    assert identical(
        NUMBER.fit(data, **options | {"resample": RESAMPLERS[resample].resampler}), named
    )
    assert named.estimates.resample == resample and named.estimates.params.shape == (24, 3, 2)


@pytest.mark.parametrize("resample", RESAMPLERS)
def test_imputing_only_the_outcome_gives_the_complete_cases_error(resample):
    data = punched(sample(400), "y")
    # Many of whatever the variance is measured between.
    imputations, resamples = (200, 20) if RESAMPLERS[resample].imputes_first else (3, 1000)
    sizes = {"n_imputations": imputations} | ({"n_resamples": resamples} if resample else {})
    res = mipool.ols("y ~ 1", data, imputer="normal", **small(resample, **sizes))
    close(res.bse, data.y.sem(), 0.1)  # with no allowance for the missing values it is 16% smaller
    close(res.params, data.y.mean(), 0, 4 * res.mcse.estimate.item() + 1e-12)


def offered(error):
    """The combiners that a refusal offers."""
    return set(re.findall(r"'([\w-]+)'", str(error.value).partition("choose pool from")[2]))


@pytest.mark.parametrize("resample", RESAMPLERS)
def test_other_combiners_are_refused_with_the_valid_ones(resample, monkeypatch):
    valid, data = set(combiners_after(resample)), NUMBER.data()
    finished = NUMBER.fit(data, **NUMBER.options(resample))
    forbid_work(monkeypatch)
    for pool in sorted(set(COMBINERS) - valid):
        with pytest.raises(ValueError) as error:
            finished.repool(pool)
        assert offered(error) == valid, pool
        if resample or len(COMBINERS[pool]) > 1:  # else the combiner chooses the resampler
            with pytest.raises(ValueError) as error:
                NUMBER.fit(data, imputer="normal", resample=resample, pool=pool)
            assert offered(error) == valid, pool


@each_way(lambda name, resample: resample)
def test_a_stratum_of_one_row_keeps_that_row(name, resample, data):
    data.loc[0, "g"] = "lone"
    res = mipool.ols("y ~ x", data, strata="g", **quick(name, resample))
    assert [list(frame.index).count(0) for frame in data_sets(res)] == [1] * 6


@each_way(lambda name, resample: RESAMPLERS[resample].redraws)
def test_a_cluster_drawn_twice_counts_as_two(name, resample, data):
    data["site"] = data.index // 10
    res = mipool.ols("y ~ x", data, cluster="site", **quick(name, resample))
    frame = next(data_sets(res))
    assert frame.index.has_duplicates and frame.site.value_counts().tolist() == [10] * 20
    if resample == "boot":  # the others resample completed data
        copies = frame.x[data.x.isna()[frame.index].to_numpy()].groupby(level=0)
        assert (copies.nunique() > 1)[copies.size() > 1].mean() > 0.5


@pytest.mark.parametrize(
    ("resample", "formula_engine"), [(name, ENGINES[i % 2]) for i, name in enumerate(RESAMPLERS)]
)
def test_workers_change_no_number(resample, formula_engine):
    data = punched(punched(sample(2500), "x"), "g", seed=2).rename(columns={"z": "a b"})
    power, double = 2, np.vectorize(lambda value: 2 * value)

    def fit(**options):
        formula = 'y ~ center(x) + np.abs(x - power) + double(Q("a b")) + g'
        options |= small(
            resample, formula_engine=formula_engine, eval_env={"power": power, "double": double}
        )
        options |= {"n_resamples": 12} if resample else {"n_imputations": 20}
        return mipool.ols(formula, data, imputer=mipool.Chained(iterations=1), **options)

    alone = fit()
    assert identical(alone, fit(n_jobs=2))
    same(alone, fit(engine="statsmodels"))
