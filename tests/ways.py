"""Every imputer under every resampler, for the tests of awkward input."""

import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from support import RESAMPLES, small

import mipool
from mipool.engine.source import ORIGINAL, RESAMPLED


def hot_deck(frame, rng):
    for name in frame.columns[frame.isna().any()]:
        gaps = frame[name].isna().to_numpy()
        if not gaps.all():
            frame.loc[gaps, name] = (
                frame[name].dropna().iloc[rng.integers((~gaps).sum(), size=gaps.sum())].to_numpy()
            )
    return frame


IMPUTERS = {
    "pmm": mipool.Chained(iterations=2),
    "normal": "normal",
    "joint": mipool.JointNormal(),
    "compatible": mipool.Compatible(iterations=1),
    "delta": mipool.Delta(mipool.Chained(iterations=2), {"x": 0.1}),
    "function": hot_deck,
    "sklearn": IterativeImputer(sample_posterior=True, max_iter=1),
}
# The full mechanism refuses these two, which test_engine.py checks.
WAYS = [
    (name, resample)
    for name in IMPUTERS
    for resample in RESAMPLES
    if resample != "full-mechanism" or name not in ("compatible", "delta")
]


def quick(name, resample, **options):
    """Options for the smallest run of one way."""
    sizes = {"n_imputations": 2} | ({"n_resamples": 3} if resample else {})
    return small(resample, **{"imputer": IMPUTERS[name], **sizes, **options})


def each_way(keep=lambda name, resample: True):
    """Run a test under the ways that concern it, given as `name` and `resample`."""
    return pytest.mark.parametrize(("name", "resample"), [way for way in WAYS if keep(*way)])


def data_sets(result):
    """The completed frames behind `result.estimates.params`, which its seed reproduces."""
    source = result._run.job.source
    for task in source.tasks(RESAMPLED if result.n_resamples else ORIGINAL):
        for block in source.blocks(task, result._run.fills):
            yield from map(block.frame, range(len(block)))
