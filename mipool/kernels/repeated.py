"""A linear model for repeated measures, reduced to sufficient statistics by pattern.

A subject's (V, k) design is a combination of a few fixed matrices, X_i = Σ_a f_ia T_a, whose
weights f_i are the subject's features: a constant, the arm, the baseline. Cross-products of
features and outcomes within each pattern of missingness then carry the whole likelihood, so an
iteration costs the same however many subjects there are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.conditional import sweep
from mipool.kernels.linalg import SINGULAR, Array, whiten


class Moments(NamedTuple):
    """Weighted sums for R data sets, by pattern: of 1, ff', fy' and yy'.

    `null` (R, k, k) projects on the coefficients that a data set says nothing about.
    """

    counts: Array
    ff: Array
    fy: Array
    yy: Array
    null: Array

    def take(self, which: Array | slice) -> Moments:
        """The moments of some of the data sets."""
        return Moments(*(each[which] for each in self))


class RepeatedMeasures:
    """Outcomes y (n, V), NaN where unseen, with designs x (n, V, k) and a covariance per group.

    Everything is held in working units: the design is whitened, and the outcome is its least
    squares residual over `scale`. `also` holds further design rows that will need predictions.
    """

    def __init__(self, x: Array, y: Array, group: Array, also: Array | None = None) -> None:
        n, self.visits, width = x.shape
        rows = x.reshape(-1, width)
        spanned = rows if also is None else np.vstack([rows, also.reshape(-1, width)])
        self.basis, self.aliases = whiten(spanned.T)
        self.size, self.groups = len(self.basis), int(group.max()) + 1

        seen = ~np.isnan(y)
        design = (rows @ self.basis.T).reshape(n, self.visits, self.size)
        self.origin = np.linalg.lstsq(design[seen], y[seen], rcond=1e-6)[0]
        residual = np.where(seen, y - design @ self.origin, 0.0)
        self.scale = float(np.sqrt((residual**2).sum() / seen.sum())) or 1.0

        features, loadings = _factor(x.reshape(n, -1))
        self.rank = features.shape[1]
        self.loadings = loadings.reshape(-1, width) @ self.basis.T
        self.values = np.hstack([features, residual / self.scale])

        keys, pattern = distinct_rows(np.column_stack([group, seen]))
        used = np.flatnonzero(keys[:, 1:].any(axis=1))
        self.group, self.seen = keys[used, 0], keys[used, 1:].astype(bool)
        self.members = [np.flatnonzero(pattern == each) for each in used]
        self.in_group = (self.group == np.arange(self.groups)[:, None]).astype(float)
        self.has_completers = bool((self.in_group @ self.seen.all(axis=1)).all())
        """Whether every group has a subject who was seen at every visit."""

    @property
    def footprint(self) -> int:
        """Roughly how many numbers one data set needs in an iteration."""
        patterns, q, v = len(self.members), self.rank, self.visits
        return patterns * (q + v) ** 2 + (q * v) ** 2 + self.groups * v**4 + self.size**2

    def moments(self, weights: Array) -> Moments:
        """The sufficient statistics when each subject counts `weights` (R, n) times."""
        q, width = self.rank, self.values.shape[1]
        sums = np.zeros((len(weights), len(self.members), width**2))
        piece = max(1, 2**20 // width**2)
        for pattern, members in enumerate(self.members):
            for start in range(0, len(members), piece):
                some = members[start : start + piece]
                z = self.values[some]
                products = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
                sums[:, pattern] += weights[:, some] @ products
        sums = sums.reshape(len(weights), -1, width, width)
        parts = sums[..., 0, 0], sums[..., :q, :q], sums[..., :q, q:], sums[..., q:, q:]
        counts, ff, fy, yy = (np.ascontiguousarray(part) for part in parts)
        plain = self._gram(ff, (np.eye(self.visits) * self.seen[:, None])[None])
        return Moments(counts, ff, fy, yy, _null_projector(plain))

    def normal_equations(self, moments: Moments, weight: Array) -> tuple[Array, Array]:
        """X'WX, made invertible on the null space, and X'Wy, for precisions W (R, P, V, V)."""
        right = (moments.fy @ weight).sum(axis=1).reshape(len(weight), -1) @ self.loadings
        return self._gram(moments.ff, weight) + moments.null, right

    def scatter(self, moments: Moments, beta: Array, cov: Array | None = None) -> Array:
        """Residual cross-products (R, P, V, V), averaged over N(beta, cov) if `cov` is given.

        Only the entries for a pattern's seen visits have a meaning.
        """
        count, q, v = len(beta), self.rank, self.visits
        mean = (beta @ self.loadings.T).reshape(count, q, v)
        second = mean[:, :, None, :, None] * mean[:, None, :, None, :]
        if cov is not None:
            spread = self.loadings @ cov @ self.loadings.T
            second += spread.reshape(count, q, v, q, v).transpose(0, 1, 3, 2, 4)
        fitted = moments.ff.reshape(count, -1, q * q) @ second.reshape(count, q * q, v * v)
        mixed = moments.fy.mT @ mean[:, None]
        return moments.yy - mixed - mixed.mT + fitted.reshape(moments.yy.shape)

    def by_group(self, matrices: Array) -> Array:
        """Add (R, P, ...) arrays over the patterns of each group."""
        total = self.in_group @ matrices.reshape(*matrices.shape[:2], -1)
        return total.reshape(len(matrices), self.groups, *matrices.shape[2:])

    def natural(self, beta: Array, sigma: Array) -> tuple[Array, Array]:
        """Coefficients of `x @ basis.T`, and covariances, in the outcome's units."""
        return self.origin + self.scale * beta, self.scale**2 * sigma

    def _gram(self, ff: Array, weight: Array) -> Array:
        count, q, v = len(ff), self.rank, self.visits
        inner = ff.reshape(count, -1, q * q).mT @ weight.reshape(len(weight), -1, v * v)
        inner = inner.reshape(count, q, q, v, v).transpose(0, 1, 3, 2, 4)
        return self.loadings.T @ inner.reshape(count, q * v, q * v) @ self.loadings


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in order of appearance, and each row's number among them."""
    known: dict[bytes, int] = {}
    which = np.array([known.setdefault(row.tobytes(), len(known)) for row in rows], int)
    return rows[np.unique(which, return_index=True)[1]], which


def _factor(flat: Array) -> tuple[Array, Array]:
    """Few features, the first constant, and loadings whose product is `flat`."""
    # Differences from one subject are exact, so a large offset adds no false rank.
    shifted = flat - flat[0]
    centre = shifted.mean(axis=0)
    centred = shifted - centre
    norms = np.linalg.norm(centred, axis=0)
    varying, _ = distinct_rows((centred[:, norms > 0] / norms[norms > 0]).T)
    left, values, _ = np.linalg.svd(varying.T, full_matrices=False)
    features = left[:, values > 1e-11] * np.sqrt(len(flat))
    loadings = np.linalg.lstsq(features, centred)[0]
    return np.column_stack([np.ones(len(flat)), features]), np.vstack([flat[0] + centre, loadings])


def _null_projector(gram: Array) -> Array:
    scale = np.einsum("rii->ri", gram).max(axis=1, keepdims=True)
    swept, logdet = sweep(gram)
    suspect = np.isnan(logdet) | (-np.einsum("rii->ri", swept) * scale > 1e8).any(axis=1)
    null = np.zeros_like(gram)
    if suspect.any():
        values, vectors = np.linalg.eigh(gram[suspect])
        null[suspect] = (vectors * (values <= SINGULAR * scale[suspect])[:, None]) @ vectors.mT
    return null
