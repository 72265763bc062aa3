"""Spread tests of awkward input over the imputers and resamplers.

A way is an imputer's `name` and a `resample`. The contracts try every pair. Elsewhere it is enough
that a test meets each imputer and each resampler, and the pairs vary from one test to the next.
"""

from zlib import crc32

import pytest
from contracts import listed
from support import small, tiny_runs

IMPUTERS = {name: each.imputer for name, each in listed.IMPUTERS.items() if each.any_frame}
WAYS = [
    (name, resample)
    for name in IMPUTERS
    for resample in listed.RESAMPLERS
    if resample not in listed.IMPUTERS[name].refuses
]


def quick(name, resample, **options):
    """Options for the smallest run of one way."""
    sizes = {"n_imputations": 2} | ({"n_resamples": 3} if resample else {})
    return small(resample, **{"imputer": IMPUTERS[name], **sizes, **options})


def any_way(name, resample):
    return True


def covering(turn, keep=any_way):
    """A few of the ways that are kept, with each of their imputers and resamplers among them."""
    kept, chosen = [way for way in WAYS if keep(*way)], []
    for place, name in enumerate(dict.fromkeys(name for name, _ in kept), turn):
        own = [way for way in kept if way[0] == name]
        chosen.append(own[place % len(own)])
    for way in kept:
        if way[1] not in [resample for _, resample in chosen]:
            chosen.append(way)
    return chosen


def each_way(keep=any_way):
    """Run a test under each imputer and each resampler that concerns it."""

    def decorate(test):
        ways = covering(crc32(test.__name__.encode()), keep)
        return pytest.mark.parametrize(("name", "resample"), ways)(tiny_runs(test))

    return decorate


def _with_ways(names, cases, ways_at):
    if isinstance(names, str):
        names, cases = (names,), [(case,) for case in cases]
    rows = [(*case, *way) for place, case in enumerate(cases) for way in ways_at(place)]
    return lambda test: pytest.mark.parametrize((*names, "name", "resample"), rows)(tiny_runs(test))


def each_case_each_way(names, cases, keep=any_way):
    """As `pytest.mark.parametrize`, with every case under each imputer and each resampler."""
    return _with_ways(names, cases, lambda place: covering(place, keep))


def each_case_one_way(names, cases):
    """As `pytest.mark.parametrize`, with the ways taking turns: for what precedes any imputing."""
    return _with_ways(names, cases, lambda place: [covering(place)[place % len(IMPUTERS)]])
