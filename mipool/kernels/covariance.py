"""Covariance structures over visits, each a map from parameters to a matrix and its Jacobian.

Parameters are not constrained: the fit rejects a step that leaves the positive definite cone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mipool.kernels.linalg import Array


class Structure(Protocol):
    """A family of covariance matrices for a fixed number of visits."""

    def start(self, variances: Array) -> Array:
        """The parameters (..., m) of independent visits with these variances."""

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """The matrices (..., V, V) and their derivatives (..., m, V²)."""


class Unstructured:
    """Any covariance matrix. The parameters are its lower triangle."""

    def __init__(self, visits: int) -> None:
        self.rows, self.columns = np.tril_indices(visits)
        each = np.arange(len(self.rows))
        self.index = np.empty((visits, visits), int)
        self.index[self.rows, self.columns] = self.index[self.columns, self.rows] = each
        self.jacobian = (self.index.ravel() == each[:, None]).astype(float)

    def start(self, variances: Array) -> Array:
        return variances[..., self.rows] * (self.rows == self.columns)

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        return theta[..., self.index], self.jacobian


@dataclass(frozen=True)
class Correlated:
    """Log standard deviations, then the parameters rho of a correlation matrix.

    `shares` (s, V) marks the visits that have each standard deviation. The correlations are the
    products of each rho to its `powers` (r, V, V).
    """

    shares: Array
    powers: Array

    def start(self, variances: Array) -> Array:
        pooled = variances @ self.shares.T / self.shares.sum(axis=1)
        rho = np.zeros((*variances.shape[:-1], len(self.powers)))
        return np.concatenate([np.log(pooled) / 2, rho], -1)

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        count, visits = self.shares.shape
        sd, rho = np.exp(theta[..., :count] @ self.shares), theta[..., count:, None, None]
        scale = sd[..., None, :, None] * sd[..., None, None, :]
        factors = rho**self.powers
        sigma = scale * factors.prod(axis=-3, keepdims=True)
        # A rho may be 0, so the product of the other factors cannot be had by division.
        others = np.ones_like(factors)
        others[..., 1:, :, :] = factors[..., :-1, :, :].cumprod(axis=-3)
        others[..., :-1, :, :] *= np.flip(factors[..., :0:-1, :, :].cumprod(axis=-3), axis=-3)
        slopes = scale * others * self.powers * rho ** np.maximum(self.powers - 1, 0)
        touches = self.shares[:, :, None] + self.shares[:, None, :]
        jacobian = np.concatenate([sigma * touches, slopes], axis=-3)
        return sigma[..., 0, :, :], jacobian.reshape(*theta.shape, visits**2)


# The power of the r-th rho in the correlation of visits i <= j.
_POWERS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "ar1": lambda r, i, j: (j - i)[None],
    "cs": lambda r, i, j: (j > i)[None],
    "toep": lambda r, i, j: j - i == r + 1,
    "ad": lambda r, i, j: (i <= r) & (r < j),
}
STRUCTURES = ("us", *(name + ending for name in _POWERS for ending in ("", "h")))
"""A final h gives each visit a variance of its own."""


def structure(name: str, visits: int) -> Structure:
    """The named structure. With one visit, all of them are a single variance."""
    if name == "us" or visits == 1:
        return Unstructured(visits)
    each = np.arange(visits)
    i, j = np.minimum.outer(each, each), np.maximum.outer(each, each)
    powers = _POWERS[name.removesuffix("h")](each[:-1, None, None], i, j).astype(int)
    return Correlated(np.eye(visits) if name.endswith("h") else np.ones((1, visits)), powers)
