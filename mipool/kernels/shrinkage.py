"""A weak normal prior that keeps a regression finite when a level predicts perfectly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mipool.kernels.linalg import Array, cross

PRIOR_SD = 2.5

Derivatives = Callable[[Array], tuple[Array, Array]]


def weak_precision(x: Array) -> Array:
    """The prior's precision for a whitened (k, n) design.

    Each row's centred linear predictor counts by its leverage. The leverages of a level add up to
    about 1, so its effect has the same prior however rare it is, and however it is coded.
    """
    centred = x - x.mean(axis=1, keepdims=True)
    leverage = (x * x).sum(axis=0) / x.shape[1]
    return (centred * leverage) @ centred.T / PRIOR_SD**2


def shrunk(derivatives: Derivatives, precision: Array) -> Derivatives:
    """The score and information with a prior on the leading parameters."""

    def penalised(params: Array) -> tuple[Array, Array]:
        padded = np.pad(precision, (0, params.shape[1] - len(precision)))
        score, information = derivatives(params)
        return score - cross(padded, params), information + padded

    return penalised
