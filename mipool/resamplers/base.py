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
"""Given which resamples, and the imputations of the original data, their data sets."""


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
    """

    label: str
    draw: DrawBlock | None = None
    n_resamples: int | None = None
    n_deleted: int = 0
    left_out: np.ndarray | None = None


class Resampler(ABC):
    """An immutable description of how to resample.

    Attributes
    ----------
    pools
        The default pooling rule for a random imputer, and for a deterministic one.
    size
        The default numbers of resamples and imputations.
    imputes
        Whether each resample is then imputed M times. If not, it draws B × M completed data
        sets, cycling through the M imputations of the original data.
    draw
        What an imputer's draw=None means here.
    accelerates
        Whether to jackknife the completed data as well, for BCa intervals.
    """

    name: ClassVar[str | None]
    pools: ClassVar[tuple[str, str]]
    size: ClassVar[tuple[int, int]]
    imputes: ClassVar[bool] = True
    draw: ClassVar[Literal["ml"] | None] = None
    accelerates: ClassVar[bool] = False

    @abstractmethod
    def prepare(self, setting: Setting) -> Sampler:
        """Check the description against the data, and resolve its defaults."""


@dataclass(frozen=True)
class NoResampling(Resampler):
    """Only the original data are imputed."""

    name = None
    pools = ("rubin", "rubin")
    size = (0, 50)

    def prepare(self, setting: Setting) -> Sampler:
        if setting.n_resamples is not None:
            raise OptionError("n_resamples needs a resampling method. Add resample='boot'.")
        return Sampler("none")
