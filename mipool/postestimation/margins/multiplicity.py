"""Intervals and p-values that allow for a family of comparisons."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from mipool.errors import check_fraction
from mipool.kernels.linalg import Array
from mipool.results.inference import Inference


class Simultaneous(Inference):
    """Each `size` terms in a row are a family of contrasts among `n_means` means.

    Holm's method has no intervals of its own, so takes Bonferroni's.
    """

    def __init__(self, plain: Inference, method: str, n_means: int, size: int) -> None:
        super().__init__(plain.estimates, plain.combiner, pooled=plain.pooled)
        self._method, self._n_means, self._size = method, n_means, size
        # Percentiles are read as normal deviates.
        self._df = np.where(np.isnan(self.df), np.inf, self.df)

    def interval(self, alpha: float = 0.05, alternative: str = "two-sided") -> Array:
        check_fraction("alpha", alpha)
        if self._method != "tukey":
            return super().interval(alpha / self._size, alternative)
        from scipy.stats import studentized_range

        distinct, which = np.unique(self._df, return_inverse=True)
        t = studentized_range.isf(alpha, self._n_means, distinct) / np.sqrt(2)
        tails = np.where(np.isinf(distinct), ndtr(-t), stdtr(distinct, -t))
        bounds = np.array([Inference.interval(self, 2 * tail, alternative) for tail in tails])
        return bounds[which, np.arange(len(which))]

    def pvalues(self, null: Array | float = 0.0, alternative: str = "two-sided") -> Array:
        plain = super().pvalues(null, alternative)
        if self._method == "tukey":
            from scipy.stats import studentized_range

            t = np.abs(stdtrit(self._df, np.maximum(plain, 1e-100) / 2))
            tails = studentized_range.sf(np.sqrt(2) * t, self._n_means, self._df)
            return np.clip(tails, plain, self._size * plain)  # its far tail is rounding error
        from statsmodels.stats.multitest import multipletests

        families = plain.reshape(-1, self._size)
        return np.ravel([multipletests(each, method=self._method)[1] for each in families])
