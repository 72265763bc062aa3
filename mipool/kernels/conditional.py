"""Conditional normal distributions for stacks of small covariance matrices.

Matrices keep their full size, with zeros in the rows that do not apply, so that all patterns of
missingness share one array. Loops run over the few variables, with the stack innermost.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array

_PIVOT = 1e-10


def sweep(matrix: Array, chosen: Array | None = None) -> tuple[Array, Array]:
    """Sweep symmetric matrices on the chosen variables, by default all (Goodnight 1979).

    The chosen block becomes minus its inverse, the other block its conditional covariance, and
    the rest the regression coefficients. Also gives the chosen block's log determinant. That is
    NaN where the block is not positive definite, and the swept matrix then has no meaning.
    """
    size, stack = matrix.shape[-1], matrix.shape[:-2]
    work = _stack_last(matrix)
    wanted = None if chosen is None else np.broadcast_to(chosen, (*stack, size)).reshape(-1, size).T
    floor = _PIVOT * np.abs(np.einsum("iir->ir", work))
    pivots = np.empty(floor.shape)
    with np.errstate(all="ignore"):
        for j in range(size):
            row = work[j].copy()
            pivots[j] = row[j]
            inverse = 1 / row[j] if wanted is None else np.where(wanted[j], 1 / row[j], 0)
            scaled = row * inverse
            work -= row[:, None] * scaled
            scaled[j] = -inverse
            work[j] = work[:, j] = scaled if wanted is None else np.where(wanted[j], scaled, row)
        logs = np.where(pivots > floor, np.log(pivots), np.nan)
    logdet = logs.sum(axis=0, where=True if wanted is None else wanted)
    return _stack_first(work, stack), logdet.reshape(stack)


def precision(sigma: Array, seen: Array) -> tuple[Array, Array]:
    """The inverse of the block of seen variables, padded with zeros, and its log determinant."""
    swept, logdet = sweep(sigma, seen)
    return swept * -_both(seen).astype(float), logdet


def regress(sigma: Array, seen: Array) -> tuple[Array, Array]:
    """B and S such that a centred normal vector is N(B r, S), given its seen elements r."""
    swept, _ = sweep(sigma, seen)
    slopes = swept * (~seen[..., :, None] & seen[..., None, :])
    return slopes + np.eye(seen.shape[-1]) * seen[..., None], swept * _both(~seen)


def splice(early: Array, late: Array, before: Array) -> Array:
    """The covariance that is `early` on the variables `before`, and `late` given those.

    This is the jump-to-reference covariance of Carpenter, Roger and Kenward (2013).
    """
    slopes, residual = regress(late, before)
    return slopes @ early @ slopes.mT + residual


def lower_root(matrix: Array, rank: Array | None = None) -> Array:
    """Cholesky factors of semidefinite matrices, with at most `rank` columns that are not zero."""
    size, stack = matrix.shape[-1], matrix.shape[:-2]
    work = _stack_last(matrix)
    floor = _PIVOT * np.abs(np.einsum("iir->ir", work))
    left = np.broadcast_to(size if rank is None else rank, stack).ravel()
    root = np.zeros_like(work)
    for j in range(size):
        active = (work[j, j] > floor[j]) & (left > 0)
        column = work[j:, j] * (active / np.sqrt(np.where(active, work[j, j], 1.0)))
        root[j:, j] = column
        work[j:, j:] -= column[:, None] * column
        left = left - active
    return _stack_first(root, stack)


def _both(mask: Array) -> Array:
    return mask[..., :, None] & mask[..., None, :]


def _stack_last(matrix: Array) -> Array:
    size = matrix.shape[-1]
    return np.array(matrix.reshape(-1, size, size).transpose(1, 2, 0), float, order="C")


def _stack_first(work: Array, stack: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(work.transpose(2, 0, 1)).reshape(*stack, *work.shape[:2])
