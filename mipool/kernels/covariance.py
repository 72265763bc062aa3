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
class Heterogeneous:
    """A log standard deviation per visit, then the parameters of a correlation by lag.

    The correlation at lag l is `rho[which[l]] ** power[l]`.
    """

    which: Array
    power: Array

    def start(self, variances: Array) -> Array:
        count = self.which.max() + 1
        return np.concatenate([np.log(variances) / 2, np.zeros((*variances.shape[:-1], count))], -1)

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        visits = len(self.which)
        each = np.arange(visits)
        lag = np.abs(each[:, None] - each)
        which, power = self.which[lag], self.power[lag]
        sd, rho = np.exp(theta[..., :visits]), theta[..., visits + which]
        scale = sd[..., :, None] * sd[..., None, :]
        sigma = scale * rho**power
        touches = np.eye(visits)[:, :, None] + np.eye(visits)[:, None, :]
        slope = scale * power * rho ** np.maximum(power - 1, 0)
        governs = which == np.arange(which.max() + 1)[:, None, None]
        parts = [sigma[..., None, :, :] * touches, slope[..., None, :, :] * governs]
        return sigma, np.concatenate(parts, axis=-3).reshape(*theta.shape, visits**2)


STRUCTURES: dict[str, Callable[[Array], Structure]] = {
    "us": lambda lags: Unstructured(len(lags)),
    "ar1h": lambda lags: Heterogeneous(0 * lags, lags),
    "csh": lambda lags: Heterogeneous(0 * lags, np.sign(lags)),
    "toeph": lambda lags: Heterogeneous(np.maximum(lags - 1, 0), np.sign(lags)),
}


def structure(name: str, visits: int) -> Structure:
    """The named structure. With one visit, all of them are a single variance."""
    return STRUCTURES[name if visits > 1 else "us"](np.arange(visits))
