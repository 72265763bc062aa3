"""Change a block's design matrices to those of a setting, rebuilding as little as possible."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from mipool.data import Block, Design
from mipool.kernels.linalg import Array
from mipool.postestimation.margins.variables import with_values

_MOST_KEPT = 5_000_000


class Setter:
    """The formula library is slow, so a term that no imputation affects is built only once."""

    def __init__(self, design: Design) -> None:
        self._design, self._size = design, 0
        self._reads = [set(design.reads(term)) for term in design.terms]
        self._kept: dict[Hashable, Array] = {}

    def apply(
        self, x: Array, block: Block, key: Hashable, setting: Callable[[Block], Mapping[str, Any]]
    ) -> None:
        """Overwrite the terms that read a set column. `key` names the setting."""
        design, values, fresh = self._design, setting(block), []
        constant = {name for name, value in values.items() if np.ndim(value) == 0}
        for i, (term, reads) in enumerate(zip(design.terms, self._reads)):
            if not reads & values.keys():
                continue
            plain = all(design.factors[text].plain for text in term.factors)
            varying = reads - constant
            by_row = design.rows.all() and not block.table.incomplete(varying) and design.rowwise
            if varying and (plain or not by_row or self._size > _MOST_KEPT):
                fresh.append(i)
                continue
            if (key, i) not in self._kept:
                whole = Block.of(block.table) if varying else Block(block.table, block.rows[:1, :1])
                own = setting(whole)
                built = np.empty((1, len(design.names), whole.rows.shape[1]))
                design.rebuild(built, with_values(whole, own), [i], *own)
                self._kept[key, i] = built[0, term.span].copy()
                self._size += self._kept[key, i].size
            kept = self._kept[key, i]
            x[:, term.span] = kept.take(block.rows, axis=1).swapaxes(0, 1) if varying else kept
        design.rebuild(x, with_values(block, values), fresh, *values)
