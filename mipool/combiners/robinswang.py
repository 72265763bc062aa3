"""The variance of Robins and Wang (2000), as set out by Hughes, Sterne and Tilling (2016)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import repeat
from typing import ClassVar

import numpy as np

from mipool.analyses import Analysis, Regression
from mipool.analyses.estimating import estimating, why_not_estimating
from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import moments
from mipool.combiners.pooled import Pooled
from mipool.combiners.supplement import Completed
from mipool.data import Condition
from mipool.imputers import Filling
from mipool.kernels.linalg import Array

_SMALL = 300


class RobinsWang:
    """A sandwich over the analysis and the imputer.

    References
    ----------
    Robins and Wang (2000). Biometrika 87, 113-124.
    Hughes, Sterne and Tilling (2016). Statistical Methods in Medical Research 25, 2541-2557.
    """

    title = "the Robins-Wang variance"
    resamples = (None,)
    draws = frozenset({"ml"})
    draw = "ml"
    influence = True
    references = (
        "Robins and Wang (2000). Biometrika 87, 113-124.",
        "Hughes, Sterne and Tilling (2016). Statistical Methods in Medical Research 25, 2541-2557.",
    )

    def combine(self, estimates: Estimates) -> Pooled:
        influence, notes = estimates.influence, {}
        assert influence is not None
        if len(influence) < _SMALL:
            notes[
                "Robins-Wang is a large-sample method, and under-covers near n = 100 (Hughes et "
                f"al. 2016). With {len(influence)} units, prefer resample='boot'."
            ] = False
        return Pooled(moments(estimates.original)[1], influence.T @ influence, notes=notes)


@dataclass(frozen=True)
class Influence:
    """Each unit's influence on the estimates, through the analysis and through the imputer."""

    field: ClassVar[str] = "influence"
    title: ClassVar[str] = "scores"

    def obstacle(
        self, analysis: Analysis | None, filling: Filling, subset: Condition | None
    ) -> str | None:
        if subset is not None and not subset.rowwise:
            return "subset looks across rows"
        own = None if analysis is None else why_not_estimating(analysis)
        return own or (filling.score_obstacle() if filling.columns else None)

    def gather(self, completed: Completed, params: Array) -> Array:
        """τ⁻¹(ūᵢ + κ dᵢ) / n for each row, summed within clusters."""
        analysis, units = completed.analysis, completed.units
        assert isinstance(analysis, Regression)
        params = _solve_stacked(analysis, completed, params)
        total: Array | float = 0.0
        slope: Array | float = 0.0
        kappa: Array | float = 0.0
        through_imputer: Array | float = 0.0
        each_scores = completed.scores() if completed.scores else repeat(None)
        for block, scores in zip(completed.blocks(), each_scores):
            part = estimating(analysis, block, params)
            total, slope = total + part.functions.sum(axis=0), slope + part.slope
            if scores is not None:
                kappa = kappa + (part.functions @ scores.imputed.mT).sum(axis=0) / units.table.n
                through_imputer = kappa @ scores.influence
        rows = part.basis @ np.linalg.solve(slope, total + through_imputer)
        return np.column_stack([np.bincount(units.of_row, each) for each in rows])


def _solve_stacked(regression: Regression, completed: Completed, params: Array) -> Array:
    """The root of the estimating equations of all imputations together. Their mean is near it."""
    for _ in range(20):
        parts = (estimating(regression, block, params) for block in completed.blocks())
        sums = [(part.functions.sum(axis=(0, 2)), part.slope, part.basis) for part in parts]
        total, slope = (np.sum([each[i] for each in sums], axis=0) for i in range(2))
        step = sums[0][2] @ np.linalg.solve(slope, total)
        params = params + step
        if regression.linear or (np.abs(step) <= 1e-8 * np.abs(params)).all():
            break
    return params
