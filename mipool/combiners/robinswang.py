"""The variance of Robins and Wang (2000), as set out by Hughes, Sterne and Tilling (2016)."""

from __future__ import annotations

from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import moments
from mipool.combiners.pooled import Pooled

_SMALL = 300


class RobinsWang:
    title = "the Robins-Wang variance"
    resamples = (None,)
    draws = frozenset({"ml"})
    draw = "ml"
    influence = True

    def combine(self, estimates: Estimates) -> Pooled:
        influence, notes = estimates.influence, {}
        assert influence is not None
        if len(influence) < _SMALL:
            notes[
                "Robins-Wang is a large-sample method, and under-covers near n = 100 (Hughes et "
                f"al. 2016). With {len(influence)} units, prefer resample='boot'."
            ] = False
        return Pooled(moments(estimates.original)[1], influence.T @ influence, notes=notes)
