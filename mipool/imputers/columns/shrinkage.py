"""Make a model with many coefficients small enough for its rows, without dropping a predictor.

The analysis' terms, and those that clearly predict the column, enter in full. A factor with many
levels gets a ridge, as if its effects were random. The rest enter through their leading principal
components (Howard, Rhemtulla and Little 2015), with a ridge too. The data choose each ridge.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mipool.data import Design
from mipool.kernels.linalg import Array, whiten

FEW = 20
"""A model with no more coefficients than this is never shrunk unasked."""
ROWS_PER_COEFFICIENT = 5
_COMPONENTS = 40


class Shrinkage(NamedTuple):
    """`matrix` maps a raw design to the predictors, whose prior precisions are `penalty` / σ².

    Those with no penalty come first, and are whitened.
    """

    matrix: Array
    penalty: Array

    @property
    def free(self) -> int:
        return int((self.penalty == 0).sum())


def shrink(
    design: Design, x: Array, responses: Array, seen: Array, kept: Collection[str], equations: int
) -> Shrinkage:
    """Plan it from one (k, n) raw design with an intercept, and (m, n) responses in rows `seen`.

    Terms that read only `kept` columns stay in full if there is room. The model has a coefficient
    for each predictor in each of its `equations`.
    """
    rows, unit = int(seen.sum()), np.eye(len(x))
    free, factors, loose = _divide(design, kept, rows // equations, responses.dtype == bool)
    y = responses[:, seen] - responses[:, seen].mean(axis=1, keepdims=True)
    y = y / np.maximum(y.std(axis=1, keepdims=True), 1e-300)
    room = rows // (ROWS_PER_COEFFICIENT * equations) - len(free)
    if len(loose) <= room:
        free, loose = free + loose, []
    # Centred first, so that a large mean costs no precision.
    unit[1:, 0] = -x[1:].mean(axis=1)
    spread = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)
    scaled = unit / np.append(1, spread[1:])[:, None]
    z = scaled @ x
    strong = _strongest(z[free][:, seen], z[loose][:, seen], y, max(room // 2, 3))
    free, loose = free + [loose[j] for j in strong], np.delete(loose, strong).astype(int).tolist()
    means = [_level_means(unit[span], x[span], z[free[1:]]) for span in factors]
    matrix = np.vstack([scaled[free], *means])
    matrix = whiten(matrix @ x).matrix @ matrix
    full, blocks = matrix @ x, [_with_reference(unit[span], x[span]) for span in factors]
    if loose:
        rest = scaled[loose] - (z[loose] @ full.T / x.shape[1]) @ matrix
        sizes, axes = np.linalg.eigh((rest @ x) @ (rest @ x).T / x.shape[1])
        count = min(max(_COMPONENTS // equations, 10), int((sizes > 1e-8).sum()))
        blocks += [axes[:, ::-1][:, :count].T @ rest] if count else []
    basis = _basis(full[:, seen])
    ridges = [np.full(len(each), _ridge((each @ x)[:, seen], y, basis)) for each in blocks]
    return Shrinkage(np.vstack([matrix, *blocks]), np.hstack([np.zeros(len(matrix)), *ridges]))


def _divide(
    design: Design, kept: Collection[str], rows: int, levels: bool
) -> tuple[list[int], list[list[int]], list[int]]:
    """The design's columns that stay in full, those of each large factor, and the others."""
    spans = [list(range(term.span.start, term.span.stop)) for term in design.terms]
    wanted = [i for i, term in enumerate(design.terms) if set(design.reads(term)) <= set(kept)]
    # A logistic model of a few rows in each level would predict perfectly.
    if levels or sum(len(spans[i]) for i in wanted) > 2 * rows / 3:
        wanted = [i for i in wanted if len(spans[i]) < FEW]
    if sum(len(spans[i]) for i in wanted) > max(rows / (4 if levels else 1.5), FEW / 2):
        wanted = wanted[:2]  # the intercept, and in a default model the outcome
    rest = [span for i, span in enumerate(spans) if i not in wanted]
    loose = [j for span in rest if len(span) < FEW for j in span]
    return [j for i in wanted for j in spans[i]], [span for span in rest if len(span) >= FEW], loose


def _are_dummies(x: Array) -> bool:
    return bool(np.isin(x, (0, 1)).all() and x.sum(axis=0).max() == 1)


def _level_means(rows: Array, x: Array, others: Array) -> Array:
    """The other predictors' means in each level, as combinations of its dummies (Mundlak 1978).

    Without them, shrinking would mix effects between levels into those within.
    """
    if not _are_dummies(x):
        return rows[:0]
    others, reference = others[: len(x) // ROWS_PER_COEFFICIENT], ~x.any(axis=0)
    base = others @ reference / max(reference.sum(), 1)
    return (others @ x.T / np.maximum(x.sum(axis=1), 1) - base[:, None]) @ rows


def _with_reference(rows: Array, x: Array) -> Array:
    """Give dummies their reference level back, so that all levels are shrunk alike."""
    if _are_dummies(x):
        return np.vstack([rows, -rows.sum(axis=0)])
    return rows / max(np.sqrt(x.var(axis=1).sum()), 1e-300)


def _basis(x: Array) -> Array:
    return whiten(x).matrix @ x / np.sqrt(x.shape[1])


def _strongest(free: Array, candidates: Array, y: Array, most: int) -> list[int]:
    """Forward selection, by score tests at 5% over all the candidates."""
    from scipy.special import chdtri

    basis, chosen = _basis(free), list[int]()
    threshold, df = chdtri(len(y), 0.05 / max(len(candidates), 1)), y.shape[1] - len(basis)
    for _ in range(min(most, len(candidates))):
        y, candidates = y - y @ basis.T @ basis, candidates - candidates @ basis.T @ basis
        sizes, left = np.vecdot(candidates, candidates), np.vecdot(y, y) + 1e-6
        shares = ((candidates @ y.T) ** 2 / left).sum(axis=1) / np.where(
            sizes > 1e-6, sizes, np.inf
        )
        best = int(shares.argmax())
        if (df - len(chosen)) * shares[best] < threshold:
            break
        chosen.append(best)
        basis = candidates[[best]] / np.sqrt(sizes[best])
    return chosen


def _ridge(x: Array, y: Array, basis: Array) -> float:
    """The ridge at the posterior mean of the share of variance that x explains beyond `basis`."""
    x, y = x - x @ basis.T @ basis, y - y @ basis.T @ basis
    df = max(y.shape[1] - len(basis), 1)
    sizes, axes = np.linalg.eigh(x @ x.T)
    sizes, total = np.maximum(sizes, 0), max(sizes.sum() / df, 1e-8)
    shares = 1 / (1 + np.exp(-np.linspace(-7, 7, 57)))
    ridges = total * (1 - shares) / shares
    explained = (y @ x.T @ axes) ** 2 @ (1 / (sizes[:, None] + ridges))
    left = np.maximum(np.vecdot(y, y)[:, None] - explained, 1e-12)
    likelihood = (
        -(df * np.log(left) + np.log1p(sizes[:, None] / ridges).sum(axis=0)).sum(axis=0) / 2
    )
    posterior = np.exp(likelihood - likelihood.max()) * np.sqrt(shares * (1 - shares))
    share = np.average(shares, weights=posterior)
    return float(total * (1 - share) / share)
