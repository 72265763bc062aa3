"""Risks by arm: standardised over a logistic model, or compared within strata."""

from __future__ import annotations

import numpy as np

from mipool.kernels.glm import expit, logistic
from mipool.kernels.linalg import Array, cross, gram, predict
from mipool.kernels.newton import maximise

_SETTLED = 1e-9


def fit_risks(x: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """Logistic coefficients, and which fits' risks settled.

    Under separation the coefficients grow without end, but the risks have limits.
    """
    risks = [np.full(y.shape, np.inf)] * 2

    def derivatives(params: Array) -> tuple[Array, Array]:
        eta = predict(x, params)
        risks[:] = risks[1], expit(eta) * weight
        slope, curvature = logistic(eta, y)
        return cross(x, weight * slope), gram(x, weight * curvature)

    def moved(step: Array) -> Array:
        return np.abs(risks[1] - risks[0]).max(axis=1)

    found = maximise(derivatives, moved, np.zeros(x.shape[:2]), _SETTLED, max_iterations=60)
    return found.params, moved(found.params) < 1e-6


def standardised(predicted: Array, y: Array, member: Array) -> tuple[Array, Array]:
    """Each arm's risk (R, A), and each subject's influence on it (Ye et al. 2023).

    `predicted` (R, A, n) has everyone's risk in every arm, and `member` marks their own.
    """
    live = member.sum(axis=1, keepdims=True)
    n = live.sum(axis=2, keepdims=True)
    risk = (predicted * live).sum(axis=2, keepdims=True) / n
    residual = member * (y[:, None] - predicted) / member.sum(axis=2, keepdims=True)
    return risk[..., 0], (residual + live * (predicted - risk) / n) * np.sqrt(n / (n - 1))


def mantel_haenszel(
    y: Array, arms: Array, stratum: Array, contrast: str
) -> tuple[Array, Array, Array]:
    """A common contrast of two arms (R, 2, n), its variance, and each subject's influence.

    Ratios are on the log scale. The variances are those of Sato (1989), Greenland and Robins
    (1985), and Robins, Breslow and Greenland (1986).
    """
    count, size = len(y), int(stratum.max()) + 1
    cell = stratum + size * np.arange(count)[:, None]

    def by_stratum(values: Array) -> Array:
        return np.bincount(cell.ravel(), values.ravel(), count * size).reshape(count, size)

    n1, n0 = by_stratum(arms[:, 0]), by_stratum(arms[:, 1])
    a, c = by_stratum(arms[:, 0] * y), by_stratum(arms[:, 1] * y)
    b, d, n = n1 - a, n0 - c, np.maximum(n1 + n0, 1)

    def total(values: Array) -> Array:
        return (values / n).sum(axis=1, keepdims=True)

    if contrast == "difference":
        w = total(n1 * n0)
        estimate = total(a * n0 - c * n1) / w
        p = total((n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2) / n)
        variance = (estimate * p + total(a * d + c * b) / 2) / w**2
        slopes = n0 / w, -n1 / w
    elif contrast == "ratio":
        r, s = total(a * n0), total(c * n1)
        estimate = np.log(r / s)
        variance = total(n1 * n0 * (a + c) / n - a * c) / (r * s)
        slopes = n0 / r, -n1 / s
    else:
        r, s = total(a * d), total(b * c)
        estimate = np.log(r / s)
        variance = total(((a + d) / r + (b + c) / s) * (a * d / r + b * c / s) / n) / 2
        slopes = d / r + c / s, -b / s - a / r
    shares = a / np.maximum(n1, 1), c / np.maximum(n0, 1)
    influence = sum(
        arms[:, i] * (y - shares[i].take(cell)) * (slopes[i] / n).take(cell) for i in range(2)
    )
    return estimate[:, 0], variance[:, 0], np.asarray(influence)
