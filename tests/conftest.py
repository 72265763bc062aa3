import os
import random
from types import SimpleNamespace

# Test workers share the cores, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pandas as pd
import pytest
from hypothesis import settings
from support import REFERENCE, punched, sample

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


class RepeatableSeeds:
    """Calls without a seed, as in the examples, draw the same ones at every run of a test."""

    @pytest.fixture(autouse=True)
    def repeatable_seeds(self, monkeypatch):
        seeds = SimpleNamespace(randbits=random.Random(0).getrandbits)
        monkeypatch.setattr("mipool.engine.options.secrets", seeds)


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
