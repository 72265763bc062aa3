"""Pooling when the sample is the whole population (Vink and van Buuren 2014)."""

from __future__ import annotations

import numpy as np

from mipool.combiners.base import PROPER
from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import moments
from mipool.combiners.pooled import Pooled


class Population:
    title = "the finite-population rule"
    resamples = (None,)
    draws = PROPER
    min_imputations = 2
    census = True

    def combine(self, estimates: Estimates) -> Pooled:
        _, mean, between = moments(estimates.original)
        m = len(estimates.original)
        between = np.zeros_like(between) if estimates.deterministic else between
        note = (
            "The intervals reflect only the missing values. They describe these rows, and do not "
            "generalise to a wider population."
        )
        return Pooled(mean, (1 + 1 / m) * between, max(m - 1.0, 1.0), notes={note: False})
