"""What is pickled today is plain state, which a later layout of the package can still open."""

import io
import pickle
import pickletools
import threading

import numpy as np
import pandas as pd
import pytest

import mipool
from mipool.results import pickling, pooled_results
from release import record
from release.questions import REFITS, STORED, tiny_runs
from release.record import BOOT, DATA, FEW, answered
from release.test_files import PICKLES, same_answer


@pytest.fixture(scope="module")
def results():
    with tiny_runs():
        return record.results()


def again(thing):
    return pickle.loads(pickle.dumps(thing))


def modules_named(parcel):
    """The modules of ours that a pickle imports from, with those of any parcel inside it."""
    found = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(parcel)).load()
    for _, value, _ in pickletools.genops(parcel):
        if isinstance(value, bytes) and value.startswith(b"\x80") and b"mipool" in value:
            found |= modules_named(value)
    return {name for name in found if name.startswith("mipool")}


ONE_WAY_IN = {"mipool.results.pooled_results._restore"}


@pytest.mark.parametrize("name", PICKLES)
def test_it_names_nothing_internal(results, name):
    assert modules_named(record.pickled(name, results[name])) == ONE_WAY_IN


@pytest.mark.parametrize("name", PICKLES)
def test_it_gives_the_same_answers(results, name):
    asked = {key: (STORED | REFITS)[key] for key in ("summary", "table", "prediction", *REFITS)}
    expected, found = (answered(each, asked) for each in (results[name], again(results[name])))
    assert found.keys() == expected.keys()
    for question in expected:
        same_answer(found[question], expected[question], question)


def test_numbers_and_summary_need_no_planning(results, monkeypatch):
    parcel = pickle.dumps(results["ols"])
    monkeypatch.setattr("mipool.models.fitting.plan", None)
    assert str(pickle.loads(parcel).repool("rubin")) == str(results["ols"])


def test_marginal_effects_go_back_to_their_own_analysis():
    effects = mipool.logit("event ~ x + z", DATA, **FEW).get_margeff(at="mean")
    grids = [
        mipool.tipping_point(each, "x", {1: [0.0, 1.0]}, group="event", column="x").table
        for each in (effects, again(effects))
    ]
    pd.testing.assert_frame_equal(*grids)


def test_imputations_imputers_and_resamplers():
    imps = mipool.impute(DATA[["y", "x"]], imputer="normal", pool="robinswang", **FEW)
    for each in (imps, imps.imputer, mipool.FullMechanism("x ~ y")):
        assert modules_named(pickle.dumps(each)) == ONE_WAY_IN
    assert again(imps.imputer) == imps.imputer
    pd.testing.assert_frame_equal(again(imps).to_frame(), imps.to_frame())


def test_later_edits_to_the_arguments_do_not_reach_it():
    data, weights, cut = DATA.copy(), DATA.w.to_numpy(copy=True), -1.0  # noqa: F841
    result = mipool.wls("y ~ x", data, weights=weights, subset="z > @cut", **FEW)
    data.loc[:, "x"], weights[:] = 0.0, np.nan
    pd.testing.assert_series_equal(again(result).predict(), result.predict())


def test_unused_columns_are_left_out_and_rows_are_not():
    data = DATA.assign(lock=threading.Lock(), y=DATA.y.mask(DATA.x.isna()))
    result = mipool.ols("y ~ x", data, **BOOT | {"n_resamples": 200})
    pd.testing.assert_series_equal(again(result).predict(), result.predict())


def test_frequency_weights():
    result = mipool.glm("y ~ x", DATA.assign(n=1 + DATA.sex), freq_weights="n", **FEW)
    pd.testing.assert_series_equal(again(result).predict(), result.predict())


def test_a_later_version_is_refused(results):
    with pytest.raises(mipool.DataError, match="Upgrade mipool"):
        pooled_results._restore(pickling.dumps(results["ols"]), pickling.VERSION + 1)
