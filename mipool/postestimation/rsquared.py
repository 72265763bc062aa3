"""The R² of a least-squares fit."""

from __future__ import annotations

import numpy as np

from mipool.analyses import Regression
from mipool.engine import Run
from mipool.kernels.linalg import Array


def rsquared(run: Run, regression: Regression) -> tuple[float, float]:
    """R² and adjusted R², each pooled through Fisher's z of its root (Harel 2009)."""
    models = (model for block in run.completed() for model in regression.unfitted(block, True))
    fits = (model.fit() for model in models)
    values = np.array([(fit.rsquared, fit.rsquared_adj) for fit in fits])
    plain, adjusted = pool_rsquared(values)
    return float(plain), float(adjusted)


def pool_rsquared(values: Array) -> Array:
    """Pool over the first axis: by Fisher's z, or by the mean where that is not defined."""
    inside = ((values > 0) & (values < 1)).all(axis=0)
    z = np.arctanh(np.sqrt(np.where(inside, values, 0))).mean(axis=0)
    return np.where(inside, np.tanh(z) ** 2, values.mean(axis=0))
