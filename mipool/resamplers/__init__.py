"""Which rows make up each data set, and whether they are imputed before or after."""

from __future__ import annotations

from typing import Any

from mipool.errors import check_choice
from mipool.resamplers.base import NoResampling, Resampler, Sampler, Setting, Traits
from mipool.resamplers.bootstrap import Bootstrap, ImputedBootstrap
from mipool.resamplers.full_mechanism import FullMechanism
from mipool.resamplers.jackknife import Jackknife
from mipool.resamplers.units import Units

__all__ = [
    "RESAMPLERS",
    "Bootstrap",
    "FullMechanism",
    "ImputedBootstrap",
    "Jackknife",
    "Resampler",
    "Sampler",
    "Setting",
    "Traits",
    "Units",
    "as_resampler",
]

RESAMPLERS: dict[str | None, Resampler] = {
    each.traits.name: each
    for each in (NoResampling(), Bootstrap(), ImputedBootstrap(), Jackknife(), FullMechanism())
}


def as_resampler(given: Any) -> Resampler:
    """Interpret the `resample` option."""
    if isinstance(given, Resampler):
        return given
    check_choice("resample", given, RESAMPLERS)
    return RESAMPLERS[given]
