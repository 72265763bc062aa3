import os

# Test workers share the cores, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pandas as pd
import pytest
import statsmodels.formula
from hypothesis import settings
from internals import repeat_seeds
from support import ENGINES, REFERENCE, punched, sample
from ways import quick

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


class RepeatableSeeds:
    """Calls without a seed, as in the examples, draw the same ones at every run of a test."""

    @pytest.fixture(autouse=True)
    def repeatable_seeds(self, monkeypatch):
        repeat_seeds(monkeypatch)


def pytest_configure(config):
    config.pluginmanager.register(RepeatableSeeds())  # a plugin also reaches the docstrings


@pytest.fixture
def complete():
    return sample()


@pytest.fixture
def data():
    """`complete`, with 30% of x missing."""
    return punched(sample(), "x")


@pytest.fixture
def insulin():
    return pd.read_csv(REFERENCE / "insulin.csv")


@pytest.fixture
def cohort():
    return pd.read_csv(REFERENCE / "cohort.csv")


@pytest.fixture
def trial():
    frame = pd.read_csv(REFERENCE / "trial.csv")
    return frame.assign(site=pd.factorize(frame.subject)[0] % 10)


@pytest.fixture(params=ENGINES)
def engine(request, monkeypatch):
    """The formula library, for mipool and for statsmodels alike."""
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    return request.param


@pytest.fixture
def way(name, resample):
    """Options for the smallest run, in a test that has one of the decorators in `ways`."""
    return quick(name, resample)
