"""Small-sample inference for a REML fit: Satterthwaite, and Kenward and Roger (1997)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.conditional import precision, sweep
from mipool.kernels.covariance import Structure
from mipool.kernels.linalg import Array
from mipool.kernels.reml import Fit
from mipool.kernels.repeated import Moments, RepeatedMeasures

_STEP = 1e-5


class Uncertainty(NamedTuple):
    """The coefficients' covariance, in working units.

    `errors` (m, k, k) are independent components of the sampling error in `plain`. `adjusted`
    is Kenward and Roger's, without second derivatives, so the parameterisation does not matter.
    """

    plain: Array
    errors: Array
    adjusted: Array


def uncertainty(
    model: RepeatedMeasures, moments: Moments, structure: Structure, fit: Fit
) -> Uncertainty | None:
    """For one data set with one covariance; None unless the observed information is definite."""
    theta, v = fit.theta[0, 0], model.visits
    m, slopes = len(theta), structure.evaluate(theta)[1].reshape(-1, v, v)
    weight, _ = precision(fit.sigma[:, model.group], model.seen)
    phi = -sweep(model.normal_equations(moments, weight)[0])[0] - moments.null
    outer = weight @ model.scatter(moments, fit.beta, phi) @ weight
    counted = moments.counts[..., None, None] * weight

    leaning = weight @ slopes[:, None]
    grams, right = model.normal_equations(moments.take(np.zeros(m, int)), leaning @ weight)
    grams -= moments.null
    pulls, spread = right - grams @ fit.beta[0], phi @ grams
    information = _traces(leaning, (outer - counted / 2) @ slopes[:, None])
    information -= _traces(spread, spread) / 2 + pulls @ phi[0] @ pulls.T
    up, down = (structure.evaluate(theta + h * np.eye(m))[1] for h in (_STEP, -_STEP))
    information -= (up - down) @ (outer - counted).sum(axis=1).ravel() / (4 * _STEP)
    swept, definite = sweep((information + information.T) / 2)
    if np.isnan(definite):
        return None

    root = np.linalg.cholesky(-swept).T
    leaning, spread = np.tensordot(root, leaning, 1), np.tensordot(root, spread, 1)
    second = (leaning @ leaning).sum(axis=0) @ weight
    bias = phi @ (model.normal_equations(moments, second)[0] - moments.null)
    bias -= (spread @ spread).sum(axis=0)
    return Uncertainty(phi[0], spread @ phi, (phi + 2 * bias @ phi)[0])


def _traces(left: Array, right: Array) -> Array:
    """The traces of all products of a matrix from each stack, summed over any further axis."""
    return left.reshape(len(left), -1) @ right.mT.reshape(len(right), -1).T


def satterthwaite(parts: Array) -> Array:
    """Each term's degrees of freedom, from a covariance followed by its `errors`."""
    variance, *errors = np.einsum("jkk->jk", parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance > 0, 2 * variance**2 / np.square(errors).sum(axis=0), np.inf)


def joint_satterthwaite(parts: Array) -> float:
    """The denominator degrees of freedom for a test of all terms (Fai and Cornelius 1996)."""
    vectors = np.linalg.eigh(parts[0])[1]
    each = satterthwaite(vectors.T @ parts @ vectors)
    return float(each.min() if each.min() <= 2 else 2 + 1 / np.mean(1 / (each - 2)))


def kenward_roger(parts: Array) -> tuple[float, float]:
    """The scale for the F statistic of a test of all terms, and its denominator df."""
    sizes = np.sqrt(np.diag(parts[0]))
    parts = parts / np.outer(sizes, sizes)
    relative = np.linalg.solve(parts[0], parts[1:])
    a1 = np.square(np.einsum("jkk->j", relative)).sum()
    return _scaled_f(len(sizes), float(a1), float(np.sum(relative * relative.mT)))


def hotelling(k: int, q: int, df: float) -> tuple[float, float]:
    """The same for k contrasts of q outcomes of a multivariate regression, with these residual df.

    It is exact if k is q (Hotelling's T²) or q is 1.
    """
    h = k / q
    return _scaled_f(k, 2 * q * h**2 / df, h * q * (q + 1) / df)


def _scaled_f(k: int, a1: float, a2: float) -> tuple[float, float]:
    """Section 4 of Kenward and Roger (1997), in their symbols. NaN if it has no solution."""
    if a2 < 1e-9:
        return 1.0, np.inf
    if np.isclose(a1, k * a2):  # the covariance is known but for its scale, so F is exact
        return 1.0, 2 * k / a2
    b, g = (a1 + 6 * a2) / (2 * k), ((k + 1) * a1 - (k + 4) * a2) / ((k + 2) * a2)
    c1, c2, c3 = np.array([g, k - g, k + 2 - g]) / (3 * k + 2 * (1 - g))
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse_mean = np.float64(1 - a2 / k)
        variance = 2 / k * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        m = 4 + (k + 2) / (k * variance * inverse_mean**2 / 2 - 1)
        scale = m * inverse_mean / (m - 2)
    return (float(scale), float(m)) if m > 0 and scale > 0 else (np.nan, np.nan)
