"""The numbers of a Table 1: one column's weighted summary, and its standardised difference."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from mipool.data import Block, Column
from mipool.kernels.linalg import Array

_MOMENTS = ["mean", "sd", "median", "q1", "q3"]


def group_weights(block: Block, i: int, by: str | None, groups: Array) -> Array:
    """Each row's weight in one data set: overall, and then in each group."""
    weight = block.weight[i]
    return (
        weight[None]
        if by is None
        else np.vstack([weight, weight * (block.values(str(by))[i] == groups[:, None])])
    )


def summarise(column: Column, values: Array, weight: Array, levels: Array | None) -> list[float]:
    """The number missing, and then `_MOMENTS`, or each level's count and then its percentage."""
    known = (weight > 0) & ~np.isnan(values)
    x, w, missing = values[known], weight[known], (weight > 0).sum() - known.sum()
    if levels is not None:
        codes, order = column.codes(x), column.codes(levels)
        counts, totals = (np.bincount(codes, each, len(levels))[order] for each in (None, w))
        return [missing, *counts, *(100 * totals / (w.sum() or np.nan))]
    if not len(x):
        return [missing, *[np.nan] * len(_MOMENTS)]
    mean = np.average(x, weights=w)
    variance = np.average((x - mean) ** 2, weights=w) * len(x) / (len(x) - 1 or np.nan)
    options: Any = {"method": "inverted_cdf", "weights": w} if np.ptp(w) else {}
    return [missing, mean, np.sqrt(variance), *np.quantile(x, [0.5, 0.25, 0.75], **options)]


def statistic_names(column: Column, levels: Array | None) -> list[tuple[str, Any, str]]:
    """What each of `summarise`'s numbers is."""
    own: list[Any] = [("", name) for name in _MOMENTS]
    if levels is not None:
        own = [(column.label(level), name) for name in ("n", "percent") for level in levels]
    return [(column.name, level, name) for level, name in [("", "missing"), *own]]


def standardised_difference(values: Array, has_levels: bool) -> float:
    """Given a column for each group, the mean over pairs of their Mahalanobis distance."""
    distances = []
    for pair in combinations(values.T, 2):
        if has_levels:
            a, b = (each[len(each) // 2 :] / 100 for each in pair)
            spread = (np.diag(a + b) - np.outer(a, a) - np.outer(b, b)) / 2
        else:
            a, b = (each[:1] for each in pair)
            spread = np.array([[(pair[0][1] ** 2 + pair[1][1] ** 2) / 2]])
        if np.isfinite(spread).all():
            scaled = np.linalg.pinv(spread, rtol=1e-10, hermitian=True) @ (a - b)
            overlap = np.allclose(spread @ scaled, a - b, rtol=1e-6, atol=1e-12)
            distances.append(np.sqrt(abs((a - b) @ scaled)) if overlap else np.inf)
    return float(np.mean(distances)) if distances else np.nan
