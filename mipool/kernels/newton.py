"""Newton's method for a stack of concave likelihoods."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mipool.kernels.linalg import Array, inverse_root, solve

EXACT = 1e-7
"""The change in any linear predictor at which a fit, with its covariance, counts as converged."""

ROUGH = 0.3
"""Enough for a random draw: Newton's last step leaves an error below half its square."""

MOST_STEPS = 30


class Maximum(NamedTuple):
    """The estimates, a root of the inverse information, its rank, and which fits converged."""

    params: Array
    root: Array
    rank: Array
    converged: Array


def maximise(
    derivatives: Callable[[Array], tuple[Array, Array]],
    reach: Callable[[Array], Array],
    start: Array,
    tolerance: float = EXACT,
    max_iterations: int = MOST_STEPS,
    shorten: Callable[[Array, Array], Array] | None = None,
    invert: Callable[[Array], tuple[Array, Array]] = inverse_root,
) -> Maximum:
    """Maximise from `start` (R, p).

    `derivatives` gives the score and information; `reach` gives how far a step moves the linear
    predictors. Under perfect prediction that never shrinks, so the fit does not converge.
    `shorten` may cut a step from some parameters down to one that can be trusted.
    """
    params = np.array(start, float)
    last, slope = np.zeros_like(params), np.zeros(len(params))
    with np.errstate(all="ignore"):
        for _ in range(max_iterations):
            score, information = derivatives(params)
            root, rank = invert(information)
            # The slope along the last step shows an overshoot without the likelihood's value.
            overshot = ~(np.einsum("rp,rp->r", score, last) >= -0.9 * slope - 1e-9)
            step = solve(root, np.nan_to_num(score))
            step = np.where(
                overshot[:, None], -last / 2, shorten(step, params) if shorten else step
            )
            slope = np.where(overshot, slope / 2, np.einsum("rp,rp->r", score, step))
            last = np.where(overshot[:, None], last / 2, step)
            params += step
            converged = ~overshot & (reach(step) < tolerance)
            if converged.all():
                break
    return Maximum(params, root, rank, converged)
