"""Long tables and pickled results that the release wrote give the answers that it gave."""

import json
import lzma
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import mipool
from release.questions import FILES, REFITS, STORED, analyse_table, ask

TABLES = json.loads((FILES / "tables.json").read_text())
PICKLES = json.loads((FILES / "pickles.json").read_text())


def same_answer(found, released, question):
    assert found.get("labels") == released.get("labels"), question
    numbers = (each.get("numbers", []) for each in (found, released))
    np.testing.assert_allclose(*numbers, rtol=1e-6, atol=1e-9, err_msg=question)


def needs_its_python(name, why):
    if (written := tuple(PICKLES[name]["python"])) != sys.version_info[:2]:
        pytest.skip(f"{why} as bytecode, which only Python {written[0]}.{written[1]} can run.")


def opened(name):
    if int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("The pickles hold frames of pandas 3, which earlier versions cannot read.")
    if PICKLES[name]["own_code"]:
        needs_its_python(name, "It holds the caller's own function")
    return pickle.loads(lzma.decompress((FILES / f"{name}.pickle.xz").read_bytes()))


@pytest.mark.parametrize("name", TABLES)
def test_a_long_table(name):
    same_answer(ask(analyse_table, name), TABLES[name], name)


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickled_result(name):
    result = opened(name)
    assert isinstance(result, mipool.PooledResults)
    for question, released in PICKLES[name]["stored"].items():
        same_answer(ask(STORED[question], result), released, question)


@pytest.mark.parametrize("name", PICKLES)
def test_it_can_be_pickled_again(name):
    result = pickle.loads(pickle.dumps(opened(name)))
    for question in {"table", "summary", "prediction"} & PICKLES[name]["stored"].keys():
        same_answer(ask(STORED[question], result), PICKLES[name]["stored"][question], question)


@pytest.mark.parametrize(
    ("name", "question"), [(name, each) for name in PICKLES for each in PICKLES[name]["refits"]]
)
def test_what_goes_through_the_data_sets_again(name, question):
    result, released = opened(name), PICKLES[name]["refits"][question]
    if not result.n_resamples:
        same_answer(ask(REFITS[question], result), released, question)
        return
    # Resamples are drawn again from the seed, and another version may draw others.
    found = ask(REFITS[question], result)
    assert found["labels"] == released["labels"] and np.isfinite(found["numbers"]).all()


@pytest.mark.parametrize("name", ["bootstrap", "compatible", "ancova", "combine", "from_frame"])
def test_its_plots(name):
    result, released = opened(name), PICKLES[name]["plots"]
    try:
        assert {plot: len(getattr(result, plot)().axes) for plot in released} == released
    finally:
        pyplot.close("all")
