"""Each unit's influence on the estimates, through the analysis and through the imputer."""

from __future__ import annotations

import numpy as np

from mipool.data import Fills
from mipool.engine.job import Job
from mipool.kernels.linalg import Array


def influence(job: Job, fills: Fills, start: Array) -> Array:
    """τ⁻¹(ūᵢ + κ dᵢ) / n for each row (Robins and Wang 2000), summed within clusters."""
    source, n = job.source, job.source.table.n
    params = _solve_stacked(job, fills, start)
    total: Array | float = 0.0
    slope: Array | float = 0.0
    kappa: Array | float = 0.0
    through_imputer: Array | float = 0.0
    for which, block in source.originals(fills):
        part = job.analysis.estimating(job.subset(block), params)
        total, slope = total + part.functions.sum(axis=0), slope + part.slope
        if source.filler.columns:
            scores = source.scores(which, block)
            kappa = kappa + (part.functions @ scores.imputed.mT).sum(axis=0) / n
            through_imputer = kappa @ scores.influence
    rows = part.basis @ np.linalg.solve(slope, total + through_imputer)
    return np.column_stack([np.bincount(source.units.of_row, each) for each in rows])


def _solve_stacked(job: Job, fills: Fills, params: Array) -> Array:
    """The root of the estimating equations of all imputations together. Their mean is near it."""
    for _ in range(20):
        parts = (
            job.analysis.estimating(job.subset(block), params)
            for _, block in job.source.originals(fills)
        )
        sums = [(part.functions.sum(axis=(0, 2)), part.slope, part.basis) for part in parts]
        total, slope = (np.sum([each[i] for each in sums], axis=0) for i in range(2))
        step = sums[0][2] @ np.linalg.solve(slope, total)
        params = params + step
        if job.analysis.linear or (np.abs(step) <= 1e-8 * np.abs(params)).all():
            break
    return params
