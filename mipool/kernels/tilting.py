"""A distribution on K bins, tilted for each row: log P(bin k) = base[k] + Σ_j S[j, k] η[j] + const.

This is the semiparametric odds ratio model of Chen (2004). The bins' statistics S decide what it
can be: indicators give a multinomial logit, and a score and its square a normal model.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array, pieces


class Tilt:
    """`base` is (R, K), `statistics` (J, K) and `eta` (R, J, n).

    The sums over bins are in single precision, which is ample for random draws and twice as fast.
    """

    def __init__(self, base: Array, statistics: Array, eta: Array, dtype: type = np.float32):
        count, rows = len(base), eta.shape[2]
        self.shape = count, base.shape[1], rows
        self._left: Array = np.empty((count, base.shape[1], len(statistics) + 1), dtype)
        self._left[..., :-1], self._left[..., -1] = statistics.T, base
        self._right: Array = np.ones((count, len(statistics) + 1, rows), dtype)
        self._right[:, :-1] = eta

    def logits(self, sets: slice, rows: slice) -> Array:
        """The log probabilities, up to a constant, in one of the `pieces` of `shape`."""
        return self._left[sets] @ self._right[sets, :, rows]

    def means(self, values: Array) -> Array:
        """Each row's (R, V, n) expectations of (V, K) values."""
        summed = np.vstack([values, np.ones(values.shape[1])]).astype(self._left.dtype)
        sums = np.empty((self.shape[0], len(summed), self.shape[2]), summed.dtype)
        for sets, rows in pieces(self.shape):
            sums[sets, :, rows] = summed @ odds(self.logits(sets, rows))
        return sums[:, :-1] / sums[:, -1:]

    def log_totals(self) -> Array:
        """What each of the (R, n) rows' logits exceed its log probabilities by."""
        totals = np.empty((self.shape[0], self.shape[2]))
        for sets, rows in pieces(self.shape):
            logits = self.logits(sets, rows)
            totals[sets, rows] = logits.max(axis=1)
            totals[sets, rows] += np.log(odds(logits).sum(axis=1))
        return totals


def odds(logits: Array) -> Array:
    """Turn (R, K, n) log probabilities, in place, into odds against the likeliest bin."""
    logits -= logits.max(axis=1, keepdims=True)
    # Far smaller numbers are subnormal in single precision, and many times slower.
    np.maximum(logits, -60.0, out=logits)
    return np.exp(logits, out=logits)


def choose(logits: Array, rng: np.random.Generator) -> Array:
    """Draw (R, n) bins from (R, K, n) log probabilities, which are overwritten."""
    count, size, rows = logits.shape
    # A triangular product is several times faster than cumsum along this axis.
    cumulative = np.tri(size, dtype=logits.dtype) @ odds(logits)
    level = (1 - rng.random((count, 1, rows), np.float32)) * cumulative[:, -1:]
    return (cumulative < level).view(np.uint8).sum(axis=1, dtype=np.uint8).astype(np.intp)
