"""The estimating functions of a regression, from which sandwich variances are built."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.analyses.base import Analysis
from mipool.analyses.regression import CROSSED, Regression
from mipool.data import Block
from mipool.kernels.linalg import Array, gram, predict


class Estimating(NamedTuple):
    """Estimating functions in coordinates γ where β = `basis` @ γ.

    `functions` is (R, k, n). `slope` is minus their derivative, summed over rows and data sets.
    """

    functions: Array
    slope: Array
    basis: Array


def why_not_estimating(analysis: Analysis) -> str | None:
    """Why an analysis has no estimating functions, or None if it has."""
    if not isinstance(analysis, Regression):
        return f"it is not defined for {analysis.title}"
    outcome = analysis.outcome.design
    if analysis.crossed:
        return CROSSED
    if not analysis.model.has_scores or analysis.outcome.has_trials:
        return f"it needs least squares or a GLM with one outcome, and this is {analysis.title}"
    if not analysis.design.rowwise or (outcome and not outcome.rowwise):
        return "the formula has a term that looks across rows"
    return None


def estimating(regression: Regression, block: Block, params: Array) -> Estimating:
    """Each row's estimating function at these estimates."""
    basis = regression.design.whitening.T
    problem = regression.problem(block, regression.design.whitened(block))
    eta = predict(problem.x, np.linalg.solve(basis, params)[None]) + problem.offset
    slopes = regression.model.slopes(problem, eta)
    assert slopes is not None
    first, second = (np.where(block.weight > 0, each, 0.0) * block.weight for each in slopes)
    return Estimating(problem.x * first[:, None], gram(problem.x, second).sum(axis=0), basis)
