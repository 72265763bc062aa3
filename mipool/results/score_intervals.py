"""Score tests of risks and their contrasts, and the intervals that invert them."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from mipool.combiners import Estimates, Pooled
from mipool.kernels.linalg import Array
from mipool.kernels.score_tests import SCALES, scores

_RANGES = np.array([(0, 1), (-1, 1), (-25, 25), (-25, 25)], float)
_HALVINGS = 50
FEW_RESPONDERS = 10


def has_few_responders(estimates: Estimates, terms: Array | slice = slice(None)) -> bool:
    """Whether some arm behind these terms has too few of either outcome for a Wald test."""
    if estimates.tables is None:
        return False
    tables = estimates.tables[:, terms]
    a, n1, c, n0 = (tables[name].sum(axis=2).mean(axis=0) for name in ("a", "n1", "c", "n0"))
    return bool(np.concatenate([a, n1 - a, c[n0 > 0], (n0 - c)[n0 > 0]]).min() < FEW_RESPONDERS)


class ScoreIntervals:
    """Stands in for `Pooled`'s t distribution, which fails when responders are few.

    The score and its null variance are averaged over the imputations. The variance is then scaled
    by the combiner's total over the complete-data one, which is 1 on complete data.
    """

    def __init__(self, estimates: Estimates, pooled: Pooled) -> None:
        assert estimates.tables is not None and estimates.cov is not None
        tables, self._df = estimates.tables, np.nan_to_num(pooled.df, nan=np.inf, posinf=np.inf)
        self._count, self._size = tables.shape[:2]
        self._range = _RANGES[tables["scale"][0, :, 0]]
        used = (tables["n1"] > 0) & ((tables["n0"] > 0) | (tables["scale"] == 0))
        alone = np.broadcast_to(used.sum(axis=2, keepdims=True) == 1, used.shape)
        masks = {name: used & (tables["scale"] == i) for i, name in enumerate(SCALES)}
        self._parts = [
            (name, tables[mask], np.nonzero(mask)[1], alone[mask])
            for name, mask in masks.items()
            if mask.any()
        ]
        within, total = np.diag(estimates.cov.mean(axis=0)), np.diag(pooled.cov)
        self._inflation = np.divide(total, within, out=np.ones(self._size), where=within > 1e-20)
        # Some combiners centre on the resamples' estimates, and the tables are the original data's.
        self._params, offset = pooled.params, estimates.original.mean(axis=0) - pooled.params
        self._offset = np.where(np.abs(offset) > 1e-12, offset, 0.0)

    def statistics(self, null: Array | float) -> Array:
        """The signed root of the score statistic."""
        null = np.clip(null + self._offset, *self._range.T)
        score, variance = np.zeros((2, self._size))
        for scale, tables, term, alone in self._parts:
            u, v = scores(tables, scale, null[term], alone)
            score += np.bincount(term, u, self._size) / self._count
            variance += np.bincount(term, v, self._size) / self._count
        with np.errstate(divide="ignore", invalid="ignore"):
            z = score / np.sqrt(variance * self._inflation)
        return np.where(np.abs(score) < 1e-12, 0.0, z)

    def tails(self, null: Array | float = 0.0) -> tuple[Array, Array]:
        """As for `Pooled`."""
        z = self.statistics(null)
        return stdtr(self._df, -z), stdtr(self._df, z)

    def pvalues(self, null: Array | float = 0.0) -> Array:
        """As for `Pooled`."""
        return np.minimum(2 * np.minimum(*self.tails(null)), 1.0)

    def quantile(self, level: float) -> Array:
        """As for `Pooled`, by bisection."""
        critical = np.where(np.isinf(self._df), ndtri(level), stdtrit(self._df, level))
        ends = self._range.T
        low, high = (self._params, ends[1]) if level > 0.5 else (ends[0], self._params)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = self.statistics(middle) > -critical
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high if level > 0.5 else low
