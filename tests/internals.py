"""All that the tests need from behind the public API, apart from the kernels."""

import random
from itertools import count
from types import SimpleNamespace

import cloudpickle

from mipool.analyses.models.least_squares import LeastSquares
from mipool.engine import runner
from mipool.engine.source import ORIGINAL, RESAMPLED

_LEAST_SQUARES = LeastSquares.fit


def data_sets(result):
    """The completed frames behind `result.estimates.params`, which its seed reproduces."""
    source = result._run.job.source
    for task in source.tasks(RESAMPLED if result.n_resamples else ORIGINAL):
        for block in source.blocks(task, result._run.fills):
            yield from map(block.frame, range(len(block)))


def sent_to_workers(result):
    """The bytes that a worker needs to make and analyse the data sets."""
    return cloudpickle.dumps(result._run.job)


def repeat_seeds(monkeypatch):
    """Make calls without a seed draw the same ones every time."""
    seeds = SimpleNamespace(randbits=random.Random(0).getrandbits)
    monkeypatch.setattr("mipool.engine.options.secrets", seeds)


def forbid_work(monkeypatch):
    """Fail the test if any data set is imputed or analysed."""

    def started(*arguments, **options):
        raise AssertionError("The work began before the refusal.")

    monkeypatch.setattr(runner.Loop, "originals", started)


def fail_fits(monkeypatch, numbers, error=None):
    """Make these of statsmodels' least-squares fits raise, counting from 0."""
    calls = count()

    def fit(self, problem):
        if next(calls) in numbers:
            raise error or ArithmeticError("too hard")
        return _LEAST_SQUARES(self, problem)

    monkeypatch.setattr(LeastSquares, "fit", fit)


def small_blocks(monkeypatch):
    """Make a short run into several tasks, so that it goes to workers."""
    monkeypatch.setattr("mipool.data.block._MAX_DATA_SETS", 2)
