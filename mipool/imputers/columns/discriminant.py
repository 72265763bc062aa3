"""A multinomial model of very many levels, fitted in closed form as a discriminant analysis.

If the predictors are normal within levels, with one covariance, the two models are the same
(Efron 1975). The levels' means are random effects, so that a rare level borrows from the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.sample import Sample
from mipool.kernels.linalg import Array, cross, gram, inverse_root


class DiscriminantFit(NamedTuple):
    """`axes` (R, q, k) give scores with unit variance within levels, and `means` are (R, q, J)."""

    counts: Array
    centre: Array
    axes: Array
    means: Array
    variances: Array


@dataclass(frozen=True, repr=False)
class Discriminant(ColumnModel):
    """What `Multinomial` runs as, where it would have too many coefficients."""

    categorical: ClassVar[bool] = True

    def fit(self, sample: Sample, start: Any) -> DiscriminantFit:
        weight, size = sample.weight, sample.weight.sum(axis=1)[:, None]
        (count, k, _), levels = sample.x.shape, len(sample.column.support)
        centre = cross(sample.x, weight) / size
        x, cell = sample.x - centre[..., None], (sample.y + levels * np.arange(count)[:, None])

        def by_level(values: Array) -> Array:
            return np.bincount(cell.ravel(), values.ravel(), count * levels).reshape(count, levels)

        counts = by_level(weight)
        sums = np.stack([by_level(weight * x[:, j]) for j in range(k)], axis=1)
        means, present = sums / np.maximum(counts, 1e-300)[:, None], (counts > 0).sum(1)[:, None]
        total, between = gram(x, weight), sums @ means.mT
        # A little of the total keeps it regular where the level decides a predictor.
        within = total - between + total * (k / size)[..., None] + 1e-8 * np.eye(k)
        root = inverse_root(within / (np.maximum(size - present, 0) + k)[..., None])[0]
        sizes, axes = np.linalg.eigh(root.mT @ between @ root)
        sizes, axes = sizes[:, -levels:], (root @ axes[..., -levels:]).mT
        # With k predictors, noise alone gives eigenvalues up to this (Marchenko and Pastur 1967).
        noise = (np.sqrt(present - 1) + np.sqrt(max(k - 2, 0)) / 2) ** 2
        spread = (np.maximum(sizes - noise, 0) / size)[..., None]
        variances = spread / (1 + spread * counts[:, None])
        return DiscriminantFit(counts, centre, axes, variances * (axes @ sums), variances)

    def sample(self, sample: Sample, fit: DiscriminantFit, rng: np.random.Generator) -> Array:
        means, shares = fit.means, fit.counts + 0.01
        if self.draw == "posterior":
            means = means + np.sqrt(fit.variances) * rng.standard_normal(means.shape)
            shares = rng.standard_gamma(shares)
        constants = np.log(shares + 1e-300) - (means**2).sum(axis=1) / 2
        codes, n = np.empty(len(sample.holes), np.intp), sample.y.shape[1]
        for i in np.unique(sample.owners):
            own = sample.owners == i
            x = sample.x[i][:, sample.holes[own] % n].T - fit.centre[i]
            logits = x @ fit.axes[i].T @ means[i] + constants[i]
            totals = np.exp(logits - logits.max(axis=1, keepdims=True)).cumsum(axis=1)
            codes[own] = (totals < rng.random((len(x), 1)) * totals[:, -1:]).sum(axis=1)
        return codes
