"""The protocol of resamplers: a description, and the sampler that it prepares for one table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from mipool.data import Block, Fills, Scope
from mipool.errors import OptionError
from mipool.resamplers.units import Units

DrawBlock = Callable[[range, np.random.Generator, Fills], Block]
"""Draws the resamples in a range. It is also given the imputations of the original data."""


@dataclass(frozen=True)
class Setting:
    """What a resampler may need to know. `n_resamples` is the caller's, or None."""

    units: Units
    scope: Scope
    columns: list[str]
    derived_from: Mapping[str, set[str]]
    deterministic: bool
    missing_at_random: bool
    n_resamples: int | None
    n_imputations: int


@dataclass(frozen=True)
class Sampler:
    """How to draw one run's resamples.

    Attributes
    ----------
    label
        A phrase for the summary.
    n_resamples
        Their number, where the method fixes it.
    n_deleted
        How many units a jackknife leaves out.
    left_out
        If each unit is left out in turn, the unit for each resample.
    weighted
        Whether its blocks have case weights.
    """

    label: str
    draw: DrawBlock | None = None
    n_resamples: int | None = None
    n_deleted: int = 0
    left_out: np.ndarray | None = None
    weighted: bool = False


@dataclass(frozen=True)
class Traits:
    """What the engine and the combiners may know about a kind of resampling.

    Attributes
    ----------
    name
        The kind, as in `resample=` and in a combiner's `resamples`. Resamplers that are pooled
        alike share their traits.
    combiners
        The default combiner for a random imputer, and for a deterministic one.
    size
        The default numbers of resamples and imputations.
    imputes_first
        Whether only the original data are imputed. Any resamples are then B × M completed data
        sets, cycling through those M imputations. Otherwise each resample is imputed M times.
    deletes
        Whether resamples leave units out, so that their spread must be scaled up.
    redraws_missing
        Whether the completed data stand for the truth, and other cells go missing in resamples.
    draw
        What an imputer's draw=None means here.
    also
        Combiners whose supplements are gathered in any case, so that `repool` can use them.
    """

    name: str | None
    combiners: tuple[str, str]
    size: tuple[int, int]
    imputes_first: bool = False
    deletes: bool = False
    redraws_missing: bool = False
    draw: Literal["ml"] | None = None
    also: tuple[str, ...] = ()


class Resampler(ABC):
    """An immutable description of how to resample."""

    traits: ClassVar[Traits]

    @abstractmethod
    def prepare(self, setting: Setting) -> Sampler:
        """Check the description against the data, and resolve its defaults."""


@dataclass(frozen=True)
class NoResampling(Resampler):
    """Only the original data are imputed."""

    traits = Traits(None, ("rubin", "rubin"), (0, 50), imputes_first=True)

    def prepare(self, setting: Setting) -> Sampler:
        if setting.n_resamples is not None:
            raise OptionError("n_resamples needs a resampling method. Add resample='boot'.")
        return Sampler("none")
