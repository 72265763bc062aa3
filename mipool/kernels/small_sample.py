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
