"""The delete-one and delete-d jackknife (Shao and Wu 1989)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mipool.data import Block, Fills
from mipool.errors import OptionError, check_count
from mipool.resamplers.base import Resampler, Sampler, Setting, Traits
from mipool.resamplers.units import Units


@dataclass(frozen=True)
class Jackknife(Resampler):
    """Leave out d rows or clusters, then impute: `resample="jackknife"`.

    Parameters
    ----------
    d
        By default 1 for a deterministic imputer, and otherwise the larger of √n and n/5. With
        d = 1 every unit is left out in turn, unless `n_resamples` asks for fewer.

    References
    ----------
    Shao and Wu (1989). Annals of Statistics 17, 1176-1197.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> res = mipool.ols("loginsindex ~ weight", data, resample=mipool.Jackknife(d=300))
    >>> res.estimates.n_deleted
    300
    """

    d: int | None = None

    traits = Traits("jackknife", ("jackknife", "jackknife"), (500, 2), deletes=True)
    references = ("Shao and Wu (1989). Annals of Statistics 17, 1176-1197.",)

    def __post_init__(self) -> None:
        if self.d is not None:
            check_count("d", self.d)

    def prepare(self, setting: Setting) -> Sampler:
        units, n = setting.units, setting.units.count
        most = n - len(units.stratum_sizes)
        default = 1 if setting.deterministic else min(max(math.ceil(n**0.5), n // 5), most)
        d = int(self.d or default)
        if d > most:
            raise OptionError(
                f"d={d} leaves too little: of {n} units, each stratum must keep one. Use at most "
                f"{most}."
            )
        deletable = np.flatnonzero(units.stratum_sizes[units.stratum] > 1)
        if d == 1 and (setting.n_resamples or n) >= len(deletable):

            def each(which: range, rng: np.random.Generator, fills: Fills) -> Block:
                position = np.arange(n - 1)
                return units.block(position + (position >= deletable[which][:, None]))

            return Sampler("delete-one jackknife", each, len(deletable), 1, deletable)

        def random(which: range, rng: np.random.Generator, fills: Fills) -> Block:
            return units.block(_keep(units, d, len(which), rng))

        return Sampler(f"delete-{d} jackknife", random, n_deleted=d)


def _keep(units: Units, d: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """All but d units, which are taken from the strata in proportion to their sizes."""
    keys = rng.random((count, units.count))
    if units.strata:
        place = np.argsort(np.argsort(keys + units.stratum, axis=1), axis=1)
        place -= units.stratum_starts[units.stratum]
        sizes = units.stratum_sizes[units.stratum]
        offset = rng.random((count, len(units.stratum_sizes)))[:, units.stratum]
        keys = np.where(place == sizes - 1, 2.0, (place + offset) / sizes)
    kept = np.ones(keys.shape, bool)
    np.put_along_axis(kept, np.argpartition(keys, d - 1, axis=1)[:, :d], False, axis=1)
    return np.nonzero(kept)[1].reshape(count, -1)
