"""Defaults, seeds, memory, and fits that fail."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from internals import fail_fits, forbid_work
from support import close, noted, punched, sample, small, warns
from ways import IMPUTERS, each_way, quick

import mipool


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (None, 0, 50)),
        ({"pool": "vonhippel"}, ("boot", 500, 2)),
        ({"resample": "boot", "pool": "percentile"}, ("boot", 1000, 10)),
        ({"resample": "mi-boot"}, ("mi-boot", 200, 20)),
        ({"pool": "jackknife"}, ("jackknife", 500, 2)),
        ({"pool": "bca"}, ("full-mechanism", 2000, 1)),
        (
            {"resample": "jackknife", "imputer": mipool.Normal("x ~ y", "mean")},
            ("jackknife", 200, 1),
        ),
    ],
)
def test_defaults(options, expected, data):
    with warns("imputed deterministically") if "imputer" in options else warns():
        res = mipool.ols("y ~ x", data, **options)
    assert (res.estimates.resample, res.n_resamples, res.n_imputations) == expected


def test_a_seed_is_drawn_recorded_and_private(data):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, other = (mipool.ols("y ~ x", data, n_imputations=3, imputer="pmm") for _ in range(2))
    assert first.params.equals(
        mipool.ols("y ~ x", data, n_imputations=3, seed=first.seed, imputer="pmm").params
    )
    assert not first.params.equals(other.params)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_completed_data_are_not_kept():
    data, peaks = punched(sample(5000), "x"), []
    for n_resamples in (10, 10, 200):
        tracemalloc.start()
        mipool.ols("y ~ x", data, resample="boot", n_resamples=n_resamples, seed=1, imputer="pmm")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_progress_counts_every_fit(data, monkeypatch, capsys):
    import tqdm

    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options | {"leave": True}))
    mipool.ols("y ~ x", data, imputer="pmm", **small("boot"))
    assert not capsys.readouterr().err
    mipool.ols("y ~ x", data, progress=True, imputer="pmm", **small("boot"))
    assert "75/75" in capsys.readouterr().err


MATCH = mipool.PMM("x ~ y + z")


@each_way(lambda name, resample: resample)
def test_a_failed_resample_is_left_out_and_too_many_are_an_error(name, resample, data, monkeypatch):
    options = quick(name, resample, n_resamples=10, engine="statsmodels")
    call = partial(mipool.ols, "y ~ x", data.head(40), **options)
    fail_fits(monkeypatch, {7})
    with pytest.warns(mipool.MipoolWarning, match="1 of 20 fits.*too hard"):
        res = call()
    lost = np.isnan(res.estimates.params).reshape(20, 2)
    assert lost[5].all() and lost.sum() == 2 and np.isfinite(res.conf_int()).all(axis=None)
    fail_fits(monkeypatch, {7, 8})
    with pytest.raises(mipool.MipoolError, match="More than 5%.*too hard"):
        call()


@each_way()
def test_a_failure_on_the_original_data_is_an_error(name, resample, data, monkeypatch):
    fail_fits(monkeypatch, {1})
    with pytest.raises(mipool.MipoolError, match=r"original data \(imputation 2\).*too hard"):
        mipool.ols("y ~ x", data, engine="statsmodels", **quick(name, resample))


@pytest.mark.parametrize("name", IMPUTERS)
def test_a_failure_in_the_delete_one_jackknife_is_an_error(name, data, monkeypatch):
    fail_fits(monkeypatch, {2 + 2 * 4})
    options = quick(name, mipool.Jackknife(1), n_resamples=None, engine="statsmodels")
    with pytest.raises(mipool.MipoolError, match="without row 4.*too hard"):
        mipool.ols("y ~ x", data.head(20), **options)


@each_way()
def test_an_interrupt_is_not_taken_for_a_failed_fit(name, resample, data, monkeypatch):
    fail_fits(monkeypatch, {3 if resample else 1}, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        mipool.ols("y ~ x", data, engine="statsmodels", **quick(name, resample))


def flaky(share):
    def mean(frame):
        if len(frame) != frame.z.nunique() and frame.z.sum() % 1 < share:
            raise ArithmeticError("too hard")
        return frame.x.mean()

    return mean


def test_failed_fits_are_counted_and_too_many_are_an_error(data):
    options = small("boot", n_resamples=200, n_imputations=2, imputer=MATCH)
    with pytest.warns(mipool.MipoolWarning, match="of 400 fits.*too hard") as caught:
        res = mipool.estimate(flaky(0.02), data, **options)
    assert len(caught) == 1 and noted(res, f"{np.isnan(res.estimates.params).sum()} of 400")
    close(res.params, np.nanmean(res.estimates.params))
    with pytest.raises(mipool.MipoolError, match="More than 5%.*too hard"):
        mipool.estimate(flaky(0.2), data, **options)


@pytest.mark.parametrize(
    ("cluster", "unit"), [(None, "row 'r9'"), ("name", "cluster 'n9' of 'name'")]
)
def test_a_failure_in_the_delete_one_jackknife_names_the_unit(cluster, unit):
    data = pd.DataFrame(
        {"x": np.arange(20.0), "event": np.arange(20) >= 10}, [f"r{i}" for i in range(20)]
    )
    data["name"] = [f"n{i}" for i in range(20)]
    data.loc["r9", ["x", "event"]] = 15.5, False
    with pytest.raises(mipool.MipoolError, match=f"without {unit}"):
        mipool.logit("event ~ x", data, resample="jackknife", cluster=cluster)


def test_a_refusal_after_the_work_began_would_be_noticed(data, monkeypatch):
    forbid_work(monkeypatch)
    with pytest.raises(AssertionError, match="The work began"):
        mipool.ols("y ~ x", data, imputer="pmm")
