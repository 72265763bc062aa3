"""Whether a formula's term or a recipe is linear."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np

from mipool.data.table import Table
from mipool.kernels.linalg import Array


def is_linear(
    function: Callable[[dict[str, Array], int], Array],
    table: Table,
    names: Sequence[str],
    varied: Collection[str],
) -> bool:
    """Whether a function of n rows of some columns is linear in the `varied` ones, by trying it."""
    rng, n = np.random.default_rng(0), 200
    start = {name: rng.choice(table[name].observed, n) for name in names}
    end = start | {c: rng.choice(table[c].observed, n) for c in varied if not table[c].labels}
    middle = {name: (start[name] + end[name]) / 2 for name in names}
    a, b, between = (function(values, n).astype(float) for values in (start, end, middle))
    rounding = 1e-5 if any(table[name].dtype is np.float32 for name in names) else 1e-9
    return np.allclose((a + b) / 2, between, rounding, rounding * np.ptp(a))
