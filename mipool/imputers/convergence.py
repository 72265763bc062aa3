"""How many iterations a chain needs, found by running several until they agree."""

from __future__ import annotations

import math
from collections.abc import Callable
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
    """The iterations that a chain is run for, and whether that many make chains agree."""

    iterations: int
    agreed: bool

    def warning(self, imputer: str) -> str:
        return (
            f"The chains of {imputer} still disagreed after {self.iterations} iterations, so the "
            "observed values say little about part of the model, and the intervals may be too "
            "narrow. Drop a column that is nearly all missing or that repeats others, or set "
            "iterations= higher."
        )


def pilot_chains(n: int) -> int:
    """How many chains to compare, for data of n rows."""
    return int(np.clip(_CELLS // n, 2, 6))


def settle(advance: Callable[[], Array]) -> Convergence:
    """Run chains until they have been seen to forget their starts twice over.

    `advance` makes one iteration, and gives (chains, quantities) summaries. A chain forgets at the
    rate of its autocorrelation (Schafer 1997). That is measured about the mean of all chains, so
    chains that drift, or that stay apart, count as slow.
    """
    history = [advance()]
    wanted = 2 + _VALUES // len(history[0])
    while True:
        history += [advance() for _ in range(wanted - len(history))]
        needed = _iterations(np.array(history[len(history) // 6 :]))
        if 2 * needed <= len(history) or len(history) >= 2 * MOST_ITERATIONS:
            return Convergence(min(needed, MOST_ITERATIONS), needed <= MOST_ITERATIONS)
        wanted = min(2 * needed + 2, 2 * len(history), 2 * MOST_ITERATIONS)


def _iterations(history: Array) -> int:
    centred = history - history.mean(axis=(0, 1))
    spread = (centred**2).mean(axis=(0, 1))
    moving = spread > 1e-20 * (history**2).mean(axis=(0, 1))
    changes = (np.diff(history, axis=0) ** 2).mean(axis=(0, 1))
    memory = (1 - changes[moving] / (2 * spread[moving])).max(initial=0.0)
    return math.ceil(math.log(_FORGOTTEN) / math.log(np.clip(memory, 0.1, 0.999)))
