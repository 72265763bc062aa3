"""How many iterations a chain needs, found by running several until they agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mipool.kernels.linalg import Array

MOST_ITERATIONS = 100

_FORGOTTEN = 0.03
"""The share of its start that a chain may still remember."""

_VALUES = 80
"""How many values, over all chains, an autocorrelation is estimated from at least."""

_CELLS = 6000


class Convergence(NamedTuple):
    """The iterations that a chain needs, whether it converges in them, and its slowest column."""

    iterations: int
    agreed: bool
    slowest: str | None = None

    def warning(self, imputer: str) -> str:
        return (
            f"The chains of {imputer} still disagreed after {self.iterations} iterations, most of "
            f"all about {self.slowest!r}. The observed values say little about that part of the "
            "model, so the intervals may be too narrow. Drop a column that is nearly all missing "
            "or that repeats others, or set iterations= higher."
        )


def pilot_chains(n: int) -> int:
    """How many chains to compare, for data of n rows."""
    return int(np.clip(_CELLS // n, 2, 6))


def settle(advance: Callable[[], Array], columns: Sequence[str]) -> Convergence:
    """Run chains until they have been seen to forget their starts twice over.

    `advance` makes one iteration, and gives (chains, quantities) summaries, each about one of
    `columns`. A chain forgets at the rate of its autocorrelation (Schafer 1997). That is measured
    about the mean of all chains, so chains that drift, or that stay apart, count as slow.
    """
    history = [advance()]
    wanted = 2 + _VALUES // len(history[0])
    while True:
        history += [advance() for _ in range(wanted - len(history))]
        memory = _autocorrelations(np.array(history[len(history) // 6 :]))
        needed = math.ceil(math.log(_FORGOTTEN) / math.log(np.clip(memory.max(), 0.1, 0.999)))
        if 2 * needed <= len(history) or len(history) >= 2 * MOST_ITERATIONS:
            slowest = columns[int(memory.argmax())]
            return Convergence(min(needed, MOST_ITERATIONS), needed <= MOST_ITERATIONS, slowest)
        wanted = min(2 * needed + 2, 2 * len(history), 2 * MOST_ITERATIONS)


def _autocorrelations(history: Array) -> Array:
    centred = history - history.mean(axis=(0, 1))
    spread = (centred**2).mean(axis=(0, 1))
    moving = spread > 1e-20 * (history**2).mean(axis=(0, 1))
    changes = (np.diff(history, axis=0) ** 2).mean(axis=(0, 1))
    return np.where(moving, 1 - changes / (2 * np.where(moving, spread, 1)), 0.0)
