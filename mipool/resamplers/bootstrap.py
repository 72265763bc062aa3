"""The bootstrap, before or after imputation (Schomaker and Heumann 2018)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mipool.data import Block, Fills
from mipool.resamplers.base import Resampler, Sampler, Setting, Traits

_BEYOND_CACHE = 50_000  # from this many units, rows are gathered faster in order


@dataclass(frozen=True)
class Bootstrap(Resampler):
    """Bootstrap the incomplete data, then impute each resample: `resample="boot"`.

    References
    ----------
    von Hippel and Bartlett (2021). Statistical Science 36, 400-420.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> mipool.ols("loginsindex ~ weight", data, resample=mipool.Bootstrap()).estimates.params.shape
    (500, 2, 2)
    """

    traits = Traits("boot", ("vonhippel", "normal"), (500, 2))
    references = ("von Hippel and Bartlett (2021). Statistical Science 36, 400-420.",)

    def prepare(self, setting: Setting) -> Sampler:
        units = setting.units
        units.check_bootstrap()

        def draw(which: range, rng: np.random.Generator, fills: Fills) -> Block:
            chosen = units.with_replacement(len(which), rng)
            return units.block(np.sort(chosen) if units.count > _BEYOND_CACHE else chosen)

        return Sampler("bootstrap, then impute", draw)


@dataclass(frozen=True)
class ImputedBootstrap(Resampler):
    """Impute, then bootstrap each completed data set: `resample="mi-boot"`.

    References
    ----------
    Schomaker and Heumann (2018). Statistics in Medicine 37, 2252-2266.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> res = mipool.ols("loginsindex ~ weight", data, resample=mipool.ImputedBootstrap())
    >>> res.n_resamples, res.n_imputations
    (200, 20)
    """

    traits = Traits("mi-boot", ("rubin", "rubin"), (200, 20), imputes_first=True)
    references = ("Schomaker and Heumann (2018). Statistics in Medicine 37, 2252-2266.",)

    def prepare(self, setting: Setting) -> Sampler:
        units, n_imputations = setting.units, setting.n_imputations
        units.check_bootstrap()

        def draw(which: range, rng: np.random.Generator, fills: Fills) -> Block:
            block = units.block(units.with_replacement(len(which), rng))
            return block.restore(fills, np.array(which) % n_imputations)

        return Sampler("impute, then bootstrap", draw)
