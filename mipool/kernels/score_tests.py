"""Score statistics for a risk, and for two arms' risks within strata.

The contrasts are those of Miettinen and Nurminen (1985), Statistics in Medicine 4, 213-226, with
Mantel-Haenszel weights. At no effect each is the Cochran-Mantel-Haenszel statistic. A lone risk
has Wilson's.
"""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array

SCALES = ("risk", "difference", "ratio", "odds-ratio")

TABLE = np.dtype([(name, float) for name in ("a", "n1", "c", "n0", "design")] + [("scale", "i1")])
"""One stratum: `a` responders of `n1`, and `c` of `n0` in the reference arm.

`design` multiplies the binomial variance, and `scale` is a position in `SCALES`.
"""


def scores(tables: Array, scale: str, null: Array, alone: Array) -> tuple[Array, Array]:
    """Each table's score at its `null`, a log for a ratio, and the variance if that is true.

    `alone` marks the tables that are their contrast's only stratum.
    """
    a, n1, c, n0 = (tables[name] for name in ("a", "n1", "c", "n0"))
    if scale == "risk":
        return a - n1 * null, tables["design"] * n1 * null * (1 - null)
    n = n1 + n0
    weight = n1 * n0 / n
    if scale == "difference":
        p1, p0 = _given_difference(a, n1, c, n0, null)
        score = weight * (a / n1 - c / n0 - null)
        variance = weight**2 * (p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0)
    elif scale == "ratio":
        ratio = np.exp(null)
        b = ratio * (n1 + c) + a + n0
        p0 = 2 * (a + c) / (b + np.sqrt(np.maximum(b**2 - 4 * n * ratio * (a + c), 0)))
        p1 = ratio * p0
        score = weight * (a / n1 - ratio * c / n0)
        variance = weight**2 * (p1 * (1 - p1) / n1 + ratio**2 * p0 * (1 - p0) / n0)
    else:
        score, variance = _odds_ratio(a, n1, c, n0, np.exp(null), alone)
    return score, tables["design"] * np.maximum(variance, 0) * n / (n - 1)


def _given_difference(
    a: Array, n1: Array, c: Array, n0: Array, delta: Array
) -> tuple[Array, Array]:
    """The likeliest risks that differ by delta: the root of the cubic in the paper's appendix."""
    n = n1 + n0
    l2 = ((n1 + 2 * n0) * delta - n - a - c) / n
    l1 = ((n0 * delta - n - 2 * c) * delta + a + c) / n
    l0 = c * delta * (1 - delta) / n
    q = l2**3 / 27 - l1 * l2 / 6 + l0 / 2
    p = np.copysign(np.sqrt(np.maximum(l2**2 / 9 - l1 / 3, 1e-100)), q)
    p0 = 2 * p * np.cos((np.pi + np.arccos(np.clip(q / p**3, -1, 1))) / 3) - l2 / 3
    # The closed form loses half its digits at a double root, as when nobody responds.
    p0 = np.where(delta == 0, (a + c) / n, p0)
    p0 = np.clip(p0, np.maximum(-delta, 0), np.minimum(1 - delta, 1))
    return p0 + delta, p0


def _odds_ratio(
    a: Array, n1: Array, c: Array, n0: Array, psi: Array, alone: Array
) -> tuple[Array, Array]:
    n, events = n1 + n0, a + c
    b = n1 * psi + n0 - events * (psi - 1)
    p0 = 2 * events / (b + np.sqrt(np.maximum(b**2 + 4 * n0 * (psi - 1) * events, 0)))
    p1 = psi * p0 / (1 + p0 * (psi - 1))
    v1, v0 = n1 * p1 * (1 - p1), n0 * p0 * (1 - p0)
    variance = v1 * v0 / np.maximum(v1 + v0, 1e-300)
    # Over small strata the likelihood's score is biased, and Mantel and Haenszel's is not.
    score = (a * (n0 - c) - psi * (n1 - a) * c) / n
    slope = (n1 * p1 + n0 * (1 - p0) + psi * (n1 * (1 - p1) + n0 * p0)) / n
    return np.where(alone, a - n1 * p1, score), variance * np.where(alone, 1, slope**2)
