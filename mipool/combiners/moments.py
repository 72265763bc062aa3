"""Means and mean squares of replicates, some of which may be NaN."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.linalg import Array


def moments(values: Array) -> tuple[Array, Array, Array]:
    """Each column's count and mean, and their covariance, from (any, k) values.

    Equal values give exactly their own mean, and exactly no variance.
    """
    present = ~np.isnan(values)
    count = present.sum(axis=0)
    anchor = values[present.argmax(axis=0), np.arange(values.shape[1])]
    with np.errstate(divide="ignore", invalid="ignore"):
        shifted = np.where(present, values - anchor, 0.0)
        shift = shifted.sum(axis=0) / count
        scaled = np.where(present, shifted - shift, 0.0) / np.sqrt(
            np.where(count > 1, count - 1, np.nan)
        )
    return count, anchor + shift, scaled.T @ scaled


class Anova(NamedTuple):
    """A one-way analysis of variance over resamples, on those with all M estimates of a term."""

    size: Array
    mean: Array
    between: Array
    within: Array

    @classmethod
    def of(cls, params: Array) -> Anova:
        m, k = params.shape[1:]
        shifted = params - params[:, :1]
        shift = shifted.mean(axis=1)
        count, mean, cov = moments(params[:, 0] + shift)
        residual = np.nan_to_num(shifted - shift[:, None]).reshape(-1, k)
        residual /= np.sqrt(np.maximum(count * (m - 1), 1))
        return cls(count, mean, m * cov, residual.T @ residual)


def resample_means(params: Array) -> Array:
    """(B, k): each resample's mean over its imputations; NaN unless all of them have the term."""
    return params.mean(axis=1)


def replicate_variance(deviations: Array, scales: Array) -> Array:
    """The scaled sum of the squares of (B, k) deviations. The others make up for any NaN."""
    present = scales @ ~np.isnan(deviations)
    filled = np.nan_to_num(deviations) * np.sqrt(scales.sum() / np.where(present, present, np.nan))
    return (filled.T * scales) @ filled


def with_variances(matrix: Array, fallback: Array, variance: Array) -> Array:
    """A positive semidefinite matrix with these variances, and covariances near the given."""
    spread = np.outer(np.sqrt(variance), np.sqrt(variance))
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.nan_to_num(matrix / spread, posinf=0, neginf=0)
        safe = np.nan_to_num(fallback / np.sqrt(np.outer(np.diag(fallback), np.diag(fallback))))
    for share in np.linspace(0, 1, 11):
        correlation = (1 - share) * wanted + share * safe
        np.fill_diagonal(correlation, 1.0)
        if np.linalg.eigvalsh(correlation)[0] > -1e-10:
            break
    return correlation * spread
