"""Pooling when the sample is the whole population (Vink and van Buuren 2014)."""

from __future__ import annotations

from mipool.combiners.base import PROPER
from mipool.combiners.estimates import Estimates
from mipool.combiners.pooled import Pooled
from mipool.combiners.rubin import imputation_variance


class Population:
    """Only the variance between imputations.

    References
    ----------
    Vink and van Buuren (2014). arXiv:1409.8542.
    """

    title = "the finite-population rule"
    resamples = (None,)
    draws = PROPER
    min_imputations = 2
    census = True
    references = ("Vink and van Buuren (2014). arXiv:1409.8542.",)

    def combine(self, estimates: Estimates) -> Pooled:
        mean, added = imputation_variance(estimates)
        m = len(estimates.original)
        note = (
            "The intervals reflect only the missing values. They describe these rows, and do not "
            "generalise to a wider population."
        )
        return Pooled(mean, added, max(m - 1.0, 1.0), notes={note: False})
