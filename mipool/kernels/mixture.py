"""Mixtures of normals with mean 0 and variance 1, for errors of any shape.

A mixture is (R, 3, C): for each data set, its components' shares, means and variances.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array

_LEAST_VARIANCE = 1e-3


def start(count: int, components: int, skewness: float) -> Array:
    """Components that widen towards the longer tail."""
    steps = np.arange(components)
    shape = np.stack([0.6**steps, np.sign(skewness) * 0.6 * steps, 0.2 * 2.0**steps])
    return _standardised(np.tile(shape, (count, 1, 1)))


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


def improve(mixture: Array, errors: Array, weight: Array) -> Array:
    """One EM step on (R, n) errors. One standard normal pseudo-error keeps a component open."""
    errors = errors.astype(np.float32)
    membership = np.stack(_densities(mixture, errors), axis=1)
    membership *= (weight.astype(np.float32) / membership.sum(axis=1))[:, None]
    powers = np.stack([np.ones_like(errors), errors, errors**2], axis=1)
    size, total, squares = (powers @ membership.mT).astype(float).swapaxes(0, 1)
    size = size + 1
    variance = (squares + 0.25) / size - (total / size) ** 2
    return _standardised(np.stack([size, total / size, variance], axis=1))


def _standardised(mixture: Array) -> Array:
    share, mean, variance = mixture.swapaxes(0, 1)
    share = share / share.sum(axis=1, keepdims=True)
    mean = mean - np.vecdot(share, mean)[:, None]
    total = np.vecdot(share, variance + mean**2)[:, None]
    return np.stack(
        [share, mean / np.sqrt(total), np.maximum(variance / total, _LEAST_VARIANCE)], axis=1
    )


def draw(mixture: Array, size: int, rng: np.random.Generator) -> Array:
    """(R, size) errors."""
    share, mean, variance = mixture.swapaxes(0, 1)
    below = np.cumsum(share, axis=1)[:, :-1, None]
    which = (below < rng.random((len(mixture), 1, size))).sum(axis=1)
    centre, spread = (np.take_along_axis(each, which, axis=1) for each in (mean, variance**0.5))
    return centre + spread * rng.standard_normal(which.shape)
