"""The multivariate normal with missing values: EM, and draws of the missing given the observed.

Data are (R, p, n) and roughly standardised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.linalg import Array

_RIDGE = 1e-9
_MAX_ITERATIONS = 2000


class Patterns:
    """The rows of a block, sorted by which of the p variables they lack and then by data set."""

    def __init__(self, missing: Array) -> None:
        self.count, p, self.n = missing.shape
        flat = missing.swapaxes(0, 1).reshape(p, -1)
        number = np.zeros(flat.shape[1], np.intp)
        for absent in flat[flat.any(axis=1)]:
            number = 2 * number + absent
            number = (np.cumsum(np.bincount(number) > 0) - 1)[number]
        self.order = np.argsort(number.astype(np.min_scalar_type(number.max())), kind="stable")
        cell = number * self.count + np.arange(len(number)) // self.n
        sizes = np.bincount(cell, minlength=(number.max() + 1) * self.count)
        self.bounds = np.append(0, np.cumsum(sizes))
        self.missing = flat[:, self.order[self.bounds[: -1 : self.count]]].T

    def rows(self, pattern: int) -> Array:
        """The flat positions of the rows with one pattern."""
        return self.order[
            self.bounds[pattern * self.count] : self.bounds[(pattern + 1) * self.count]
        ]

    def moments(self, z: Array, weight: Array) -> Array:
        """(R, patterns, p + 1, p + 1) cross-products of 1 and z, which is 0 where missing."""
        root = np.sqrt(weight).take(self.order)
        data = np.vstack(
            [root, z.swapaxes(0, 1).reshape(z.shape[1], -1).take(self.order, axis=1) * root]
        )
        out = np.zeros((len(self.bounds) - 1, len(data), len(data)))
        for cell in np.flatnonzero(np.diff(self.bounds)):
            part = data[:, self.bounds[cell] : self.bounds[cell + 1]]
            out[cell] = part @ part.T
        return out.reshape(-1, self.count, len(data), len(data)).swapaxes(0, 1)


class NormalFit(NamedTuple):
    mean: Array
    cov: Array
    converged: Array


def _precision(cov: Array) -> Array:
    return np.linalg.inv(cov + _RIDGE * np.eye(cov.shape[-1]))


def fit_em(moments: Array, missing: Array, start: NormalFit | None, tolerance: float) -> NormalFit:
    """Maximum likelihood (Dempster, Laird and Rubin 1977) from `Patterns.moments`."""
    count, p = len(moments), missing.shape[1]
    mean = np.zeros((count, p)) + (0 if start is None else start.mean)
    cov = np.zeros((count, p, p)) + (np.eye(p) if start is None else start.cov)
    both, seen = missing[:, :, None] & missing[:, None, :], ~missing[:, None, :] * np.eye(p)
    active = np.arange(count)
    for _ in range(_MAX_ITERATIONS):
        given, centre, precision = moments[active], mean[active], _precision(cov[active])[:, None]
        # Padding with the identity inverts every pattern's own block at once.
        residual = np.linalg.inv(precision * both + seen) * both
        slopes = seen - residual @ (precision * ~missing[:, None, :])
        complete = np.concatenate([(np.eye(p) - slopes) @ centre[:, None, :, None], slopes], axis=3)
        sums, sizes = complete @ given, given[..., :1, :1]
        total = sizes.sum(axis=1)
        new_mean = sums[..., 0].sum(axis=1) / total[:, 0]
        new_cov = (sums @ complete.mT + sizes * residual).sum(axis=1) / total
        new_cov = (new_cov + new_cov.mT) / 2 - new_mean[:, :, None] * new_mean[:, None, :]
        change = np.maximum(
            np.abs(new_cov - cov[active]).max(axis=(1, 2)), np.abs(new_mean - centre).max(axis=1)
        )
        mean[active], cov[active] = new_mean, new_cov
        active = active[change > tolerance]
        if not active.size:
            break
    return NormalFit(mean, cov, ~np.isin(np.arange(count), active))


def complete(
    z: Array, missing: Array, patterns: Patterns, fit: NormalFit, rng: np.random.Generator | None
) -> None:
    """Fill z's missing cells with conditional draws, or without a generator with their means."""
    precision = _precision(fit.cov)
    pull = precision @ ((z - fit.mean[..., None]) * ~missing)
    for pattern, lacking in enumerate(patterns.missing):
        which = np.flatnonzero(lacking)
        if not which.size:
            continue
        owner, row = np.divmod(patterns.rows(pattern)[:, None], patterns.n)
        root = np.linalg.inv(np.linalg.cholesky(precision[:, which][:, :, which])).mT[owner[:, 0]]
        step = -np.einsum("hji,hj->hi", root, pull[owner, which, row])
        if rng is not None:
            step += rng.standard_normal(step.shape)
        z[owner, which, row] = fit.mean[owner, which] + np.einsum("hij,hj->hi", root, step)
