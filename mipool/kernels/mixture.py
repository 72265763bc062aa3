"""Mixtures of normals, for errors of any shape.

A mixture is (R, 3, C): for each data set, its components' shares, means and variances.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array
from mipool.kernels.tilting import odds

_LEAST_VARIANCE = 1e-3


def start(count: int, components: int, skewness: float) -> Array:
    """Components that widen towards the longer tail."""
    steps = np.arange(components)
    shape = np.stack([0.6**steps, np.sign(skewness) * 0.6 * steps, 0.2 * 2.0**steps])
    return standardised(np.tile(shape, (count, 1, 1)))


def _densities(mixture: Array, errors: Array) -> list[Array]:
    found = []
    for component in mixture.astype(errors.dtype).transpose(2, 1, 0):
        share, mean, variance = component.reshape(3, -1, *[1] * (errors.ndim - 1))
        exponent = errors - mean
        exponent *= exponent
        exponent *= -0.5 / variance
        exponent += np.log(share / np.sqrt(variance))
        found.append(np.exp(np.maximum(exponent, -60.0, out=exponent), out=exponent))
    return found


def log_density(mixture: Array, errors: Array) -> Array:
    """Up to a constant, for (R, ...) errors."""
    total, *others = _densities(mixture, errors)
    for each in others:
        total += each
    return np.log(total, out=total)


def location_score(mixture: Array, errors: Array) -> Array:
    """Minus the derivative of the log density, at (R, n) errors."""
    share, mean, variance = mixture.swapaxes(0, 1)[..., None]
    slopes = (errors[:, None] - mean) / variance
    membership = odds(np.log(share / np.sqrt(variance)) - slopes**2 * variance / 2)
    return (membership * slopes).sum(axis=1) / membership.sum(axis=1)


def improve(mixture: Array, errors: Array, weight: Array) -> Array:
    """One EM step on (R, n) errors.

    Each component also has one pseudo-error of a typical size, which keeps it from collapsing.
    """
    share, mean, variance = mixture.swapaxes(0, 1)
    typical = np.exp(np.vecdot(share, np.log(variance)))[:, None]
    centred = errors[:, None] - mean[..., None]
    membership = odds(
        np.log(share / np.sqrt(variance))[..., None] - centred**2 / (2 * variance[..., None])
    )
    membership *= (weight / membership.sum(axis=1))[:, None]
    size = membership.sum(axis=2) + 1
    step = np.vecdot(membership, centred) / size
    variance = (np.vecdot(membership, centred**2) + typical) / size - step**2
    return np.stack([size / size.sum(axis=1, keepdims=True), mean + step, variance], axis=1)


def standardised(mixture: Array) -> Array:
    """The same shape, with mean 0 and variance 1."""
    share, mean, variance = mixture.swapaxes(0, 1)
    share = share / share.sum(axis=1, keepdims=True)
    mean = mean - np.vecdot(share, mean)[:, None]
    total = np.vecdot(share, variance + mean**2)[:, None]
    variance = np.maximum(variance / total, _LEAST_VARIANCE)
    return np.stack([share, mean / np.sqrt(total), variance], axis=1)


def draw(mixture: Array, size: int, rng: np.random.Generator) -> Array:
    """(R, size) errors."""
    share, mean, variance = mixture.swapaxes(0, 1)
    below = np.cumsum(share, axis=1)[:, :-1, None]
    which = (below < rng.random((len(mixture), 1, size))).sum(axis=1)
    centre, spread = (np.take_along_axis(each, which, axis=1) for each in (mean, variance**0.5))
    return centre + spread * rng.standard_normal(which.shape)
