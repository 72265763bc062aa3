"""Bias-corrected and accelerated intervals (Efron 1987)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mipool.combiners.bootstrap import BiasCorrected
from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import moments
from mipool.combiners.pooled import Pooled
from mipool.combiners.supplement import Completed
from mipool.kernels.linalg import Array

_MAX_GROUPS = 200


@dataclass(frozen=True)
class CompletedJackknife:
    """The estimates from one completed data set, without each of some groups of units in turn."""

    field: ClassVar[str] = "jackknife"
    title: ClassVar[str] = "jackknife"

    def obstacle(self, analysis: object, filling: object, subset: object) -> None:
        return None

    def gather(self, completed: Completed, params: Array) -> Array:
        count = min(completed.units.count, _MAX_GROUPS)
        group = completed.units.of_row % count
        return completed.refit(lambda which: group != np.array(which)[:, None], count)


class Accelerated(BiasCorrected):
    """Percentiles, corrected for bias and for skewness.

    References
    ----------
    Efron (1987). Journal of the American Statistical Association 82, 171-185.
    """

    title = "BCa intervals"
    supplements = (CompletedJackknife(),)
    references = ("Efron (1987). Journal of the American Statistical Association 82, 171-185.",)

    def combine(self, estimates: Estimates) -> Pooled:
        assert estimates.jackknife is not None
        pull = np.nan_to_num(moments(estimates.jackknife)[1] - estimates.jackknife)
        spread = 6 * (pull**2).sum(axis=0) ** 1.5
        acceleration = (pull**3).sum(axis=0) / np.where(spread > 0, spread, 1)
        return replace(super().combine(estimates), acceleration=acceleration)
