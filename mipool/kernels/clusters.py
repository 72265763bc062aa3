"""Sums within clusters, for a stack of data sets whose clusters differ."""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array


class Clusters:
    """From (R, n) whole-number labels. Each data set's clusters are numbered from 0 to at most G.

    A figure for each cluster is (R, G, ...). Numbers that a data set does not use have no rows.
    """

    def __init__(self, labels: Array) -> None:
        count, span = len(labels), int(labels.max()) + 1
        keys = labels + span * np.arange(count)[:, None]
        used = np.bincount(keys.ravel(), minlength=count * span).reshape(count, span) > 0
        self.index = (np.cumsum(used, axis=1) - 1).take(keys)
        self.shape = count, int(self.index.max()) + 1
        self.flat = self.index + self.shape[1] * np.arange(count)[:, None]

    def sum(self, values: Array) -> Array:
        """(R, G) totals of (R, n) values, or (R, G, k) totals of (R, k, n)."""
        if values.ndim == 3:
            totals = np.empty((*self.shape, values.shape[1]))
            for j in range(values.shape[1]):
                totals[..., j] = self.sum(values[:, j])
            return totals
        size = self.shape[0] * self.shape[1]
        return np.bincount(self.flat.ravel(), values.ravel(), size).reshape(self.shape)

    def spread(self, values: Array) -> Array:
        """Give each row its cluster's value: (R, n) from (R, G)."""
        return values.take(self.flat)

    def mean(self, values: Array, weight: Array) -> Array:
        """Each row's (R, n) cluster mean; 0 where the cluster has no weight."""
        return self.spread(self.sum(values * weight) / np.maximum(self.sum(weight), 1e-300))

    def leaders(self, rank: Array) -> Array:
        """For each of (R, n) rows, the flat position of its cluster's last row of highest rank."""
        size = self.flat.size
        best = np.zeros(self.shape[0] * self.shape[1], np.intp)
        np.maximum.at(best, self.flat.ravel(), rank.ravel() * size + np.arange(size))
        return self.spread(best % size)


def precision_root(matrix: Array) -> Array:
    """An upper triangular L with LL' the inverse of each small positive definite matrix.

    LAPACK would spend longer on calling each of many thousands than on the arithmetic.
    """
    size = matrix.shape[-1]
    left = np.moveaxis(matrix, (-2, -1), (0, 1)).copy()
    root = np.zeros_like(left)
    root[range(size), range(size)] = 1.0
    for j in range(size):
        pivot = np.sqrt(np.maximum(left[j, j], 1e-14 * matrix[..., j, j] + 1e-300))
        root[:, j] /= pivot
        row = left[j, j + 1 :] / pivot
        root[:, j + 1 :] -= root[:, j, None] * row
        left[j + 1 :, j + 1 :] -= row[:, None] * row
    return np.ascontiguousarray(np.moveaxis(root, (0, 1), (-2, -1)))
