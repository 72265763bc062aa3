"""Posterior draws for repeated measures with an unstructured covariance.

The prior is flat on beta, and inverse Wishart on each covariance with V + 2 degrees of freedom and
mean `centre`. A sweep draws beta given sigma and the seen outcomes alone, then the cross-products
of the completed residuals, then sigma. Each draw ends a chain of its own, so draws are independent.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.conditional import lower_root, precision, regress, sweep
from mipool.kernels.linalg import Array, cross
from mipool.kernels.repeated import Moments, RepeatedMeasures

MOST_SWEEPS = 2000
_PAIRS = 8


def draw(
    model: RepeatedMeasures, moments: Moments, centre: Array, sweeps: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """One beta (R, k) and sigma (R, G, V, V) for each data set, from chains started at `centre`."""
    sigma = centre
    for _ in range(sweeps):
        sigma = _sweep(model, moments, centre, sigma, rng)
    return _draw_beta(model, moments, sigma, rng), sigma


def burn_in(model: RepeatedMeasures, moments: Moments, centre: Array) -> int | None:
    """How many sweeps a chain needs to forget its start on one data set; None if too many.

    Pairs of chains share their random numbers and start at a quarter of and four times `centre`.
    They have converged once every pair agrees to 2% of a standard error (after Johnson 1996).
    """
    copies = np.zeros(_PAIRS, int)
    moments, centre = moments.take(copies), centre[copies]
    variances = np.einsum("rgvv->rgv", centre)
    subjects = model.by_group(moments.counts)[..., None, None]
    limit = 0.02 * np.sqrt(variances[..., :, None] * variances[..., None, :] / subjects)
    chains = [centre / 4, centre * 4]
    # A fixed stream makes the length a function of the data alone.
    streams = [np.random.default_rng(0) for _ in chains]
    for sweeps in range(1, MOST_SWEEPS + 1):
        chains = [_sweep(model, moments, centre, *each) for each in zip(chains, streams)]
        if (np.abs(chains[0] - chains[1]) < limit).all():
            return sweeps
    return None


def _draw_beta(
    model: RepeatedMeasures, moments: Moments, sigma: Array, rng: np.random.Generator
) -> Array:
    weight, _ = precision(sigma[:, model.group], model.seen)
    gram, right = model.normal_equations(moments, weight)
    noise = cross(lower_root(gram), rng.standard_normal(right.shape))
    return -cross(sweep(gram)[0], right + noise)


def _sweep(
    model: RepeatedMeasures, moments: Moments, centre: Array, sigma: Array, rng: np.random.Generator
) -> Array:
    beta = _draw_beta(model, moments, sigma, rng)
    scatter = model.scatter(moments, beta) * (model.seen[:, :, None] & model.seen[:, None, :])
    slopes, residual = regress(sigma[:, model.group], model.seen)
    noise = lower_root(residual)

    # Rotating a pattern's subjects leaves at most V with residuals, the columns of `seen`, and the
    # rest with none. Completing those is the same in distribution as completing every subject.
    seen = lower_root(scatter, moments.counts)
    used = np.einsum("rpvv->rpv", seen) > 0
    completed = slopes @ seen + noise @ (rng.standard_normal(seen.shape) * used[..., None, :])
    rest = noise @ _bartlett(moments.counts - used.sum(axis=-1), model.visits, rng)
    total = centre + model.by_group(completed @ completed.mT + rest @ rest.mT)

    factor = _bartlett(model.by_group(moments.counts) + model.visits + 2, model.visits, rng)
    root = lower_root(total)
    return root @ -sweep(factor @ factor.mT)[0] @ root.mT


def _bartlett(df: Array, size: int, rng: np.random.Generator) -> Array:
    """A with AA' standard Wishart, for any whole df from 0 up."""
    left = np.maximum(df[..., None] - np.arange(size), 0)
    below = rng.standard_normal((*df.shape, size, size)) * np.tri(size, k=-1)
    diagonal = np.sqrt(2 * rng.standard_gamma(left / 2))
    return (below + diagonal[..., None] * np.eye(size)) * (left > 0)[..., None, :]
