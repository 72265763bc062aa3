"""A centred normal vector within a box: its probability, and draws from it.

Both use the simulator of Geweke, Hajivassiliou and Keane, which takes the variables in turn.
Bounds are (n, V), with ±OPEN for none, and `root` (n, V, V) is a lower Cholesky factor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.conditional import lower_root, precision
from mipool.kernels.linalg import Array, cross

OPEN = 1e3

_TINY = 1e-300
_CANDIDATES = 8
_SWEEPS = 10


class Box(NamedTuple):
    """Each box's log probability, and its derivatives in the bounds and the root."""

    log_probability: Array
    lower: Array
    upper: Array
    root: Array


def truncated(low: Array, high: Array, uniform: Array) -> tuple[Array, Array]:
    """A quantile of the standard normal between two bounds, and the probability between them."""
    from scipy.special import ndtr, ndtri

    sign = np.where(low + high > 0, -1.0, 1.0)  # the lower tail keeps its digits
    first, last = ndtr(sign * low), ndtr(sign * high)
    quantile = sign * ndtri(np.clip(first + uniform * (last - first), _TINY, 1 - 1e-16))
    return np.clip(quantile, low, high), np.maximum(np.abs(last - first), _TINY)


def _walk(lower: Array, upper: Array, root: Array, uniforms: Array) -> tuple[Array, ...]:
    """For (V, n, S) uniforms: the standardised bounds, the innovations and their probabilities."""
    low, high, steps, chances = np.empty((4, *uniforms.shape))
    for v in range(len(uniforms)):
        centre, sd = np.einsum("nj,jns->ns", root[:, v, :v], steps[:v]), root[:, v, v, None]
        low[v], high[v] = (lower[:, v, None] - centre) / sd, (upper[:, v, None] - centre) / sd
        steps[v], chances[v] = truncated(low[v], high[v], uniforms[v])
    return low, high, steps, chances


def box(lower: Array, upper: Array, root: Array, uniforms: Array) -> Box:
    """The simulated probability, which is smooth for fixed (V, n, S) uniforms."""
    low, high, steps, chances = _walk(lower, upper, root, uniforms)
    logs = np.log(chances).sum(axis=0)
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    total = shares.sum(axis=1, keepdims=True)
    shares /= total
    found = Box(
        logs.max(axis=1) + np.log(total[:, 0] / logs.shape[1]),
        np.empty(lower.shape),
        np.empty(lower.shape),
        np.zeros(root.shape),
    )
    # The chain rule, backwards: `by_step` is the derivative in each innovation.
    by_step = np.zeros(steps.shape)
    for v in reversed(range(len(uniforms))):
        through = by_step[v] / _density(steps[v])
        direct, sd = shares / chances[v], root[:, v, v, None]
        by_low = _density(low[v]) * (through * (1 - uniforms[v]) - direct) / sd
        by_high = _density(high[v]) * (through * uniforms[v] + direct) / sd
        by_centre = -by_low - by_high
        found.lower[:, v], found.upper[:, v] = by_low.sum(axis=1), by_high.sum(axis=1)
        found.root[:, v, v] = -np.vecdot(by_low, low[v]) - np.vecdot(by_high, high[v])
        found.root[:, v, :v] = np.vecdot(by_centre, steps[:v]).T
        by_step[:v] += by_centre * root[:, v, :v].T[..., None]
    return found


def _density(z: Array) -> Array:
    return np.exp(np.maximum(z * z / -2, -600)) / np.sqrt(2 * np.pi)


def draw_in_box(
    lower: Array, upper: Array, sigma: Array, seen: Array, rng: np.random.Generator
) -> Array:
    """A draw of the `seen` variables of each box, with 0 for the others, which have no bounds.

    One of several candidates is chosen by its weight, and Gibbs sweeps remove what bias is left.
    """
    root = lower_root(sigma)
    *_, steps, chances = _walk(lower, upper, root, rng.random((*lower.T.shape, _CANDIDATES)))
    chosen = (np.log(chances).sum(axis=0) + rng.gumbel(size=steps.shape[1:])).argmax(axis=1)
    z = cross(root, steps[:, np.arange(len(lower)), chosen].T) * seen
    several = np.flatnonzero(seen.sum(axis=1) > 1)
    inverse = precision(sigma, seen)[0]
    updated = [several[each] for each in seen[several].T]
    for _ in range(_SWEEPS):
        for v, rows in enumerate(updated):
            row = inverse[rows, v]
            centre, sd = z[rows, v] - np.vecdot(row, z[rows]) / row[:, v], row[:, v] ** -0.5
            bounds = (lower[rows, v] - centre) / sd, (upper[rows, v] - centre) / sd
            z[rows, v] = centre + sd * truncated(*bounds, rng.random(len(rows)))[0]
    return z
