"""Keep an imputed condition in agreement with the answers to the questions that it guards."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mipool.data import Block, Table
from mipool.imputers.chained.derived import Derived
from mipool.imputers.chained.skips import Skip
from mipool.kernels.linalg import Array

_TRIES = 60


class Gate:
    """A condition that is unknown in some rows where an answer shows it: packs, but no `smokes`.

    Those rows start at values that agree, and the models' draws are Metropolis proposals.

    Attributes
    ----------
    inputs
        The imputed columns behind it.
    yes, no, open
        Masks of the rows that must meet it, that must not, and that may do either.
    start
        Each input's starting value in the table's rows, and NaN where any will do.
    """

    def __init__(self, skips: Sequence[Skip], table: Table, derived: Derived) -> None:
        self.skip, self.skips, self.table, self.derived = skips[0], skips, table, derived
        behind = derived.behind(self.skip.inputs)
        self.inputs = table.incomplete(sorted(behind - set(derived.columns)))
        self.yes = np.any([skip.says_yes for skip in skips], axis=0)
        self.no = np.any([skip.says_no for skip in skips], axis=0) & ~self.yes
        self.open = ~self.skip.known & ~self.yes & ~self.no

    def find_start(self, block: Block, rng: np.random.Generator) -> None:
        """Make one completed data set agree, with values from rows whose inputs are observed."""
        known, wanted = ~self.table.incomplete_rows(self.inputs), self.yes | self.no
        for _ in range(_TRIES):
            meets = self.skip.condition.mask(block)[0]
            wrong = np.flatnonzero(wanted & (meets != self.yes))
            if not wrong.size:
                break
            for answer in (True, False):
                rows, pool = wrong[self.yes[wrong] == answer], known & (meets == answer)
                donors = rng.choice(np.flatnonzero(pool), len(rows)) if pool.any() else rows
                for name in self.inputs:
                    values = block.values(name)[0].copy()
                    values[rows] = values[donors]
                    block.fill(name, values.take(block.holes(name)))
            self.derived.refresh(block, self.inputs)
        # What no imputation can mend is the data's own contradiction.
        hopeless = wanted & (self.skip.condition.mask(block)[0] != self.yes)
        for skip in self.skips:
            skip.contradicts |= hopeless & skip.says_yes & ~self.table[skip.name].missing
        self.yes, self.no = self.yes & ~hopeless, self.no & ~hopeless
        settled = self.yes | self.no
        self.start = {c: np.where(settled, block.values(c)[0], np.nan) for c in self.inputs}

    def begin(self, block: Block) -> None:
        """Put the starting values in a block that was filled at random."""
        for name, values in self.start.items():
            start = values.take(block.rows.take(block.holes(name)))
            block.fill(name, np.where(np.isnan(start), block.filled(name), start))

    def rejects(self, block: Block, before: Array, rng: np.random.Generator) -> Array:
        """The mask of the rows whose draw is to be undone. `before` is the condition until then.

        Answered rows are taken out of those in which the condition is unknown, so what is left
        meets it less often, or more. The draws say how many of all those rows should meet it.
        """
        now = self.skip.condition.mask(block)
        yes, no, either = (each.take(block.rows) for each in (self.yes, self.no, self.open))
        weight, left = block.weight * (yes | no | either), []
        for drawn, answered in ((~now, no), (now, yes)):
            expected = np.vecdot(weight, drawn) + 0.5
            left.append(np.maximum(1 - np.vecdot(weight, answered) / expected, 0.5 / expected))
        odds = (left[1] / left[0])[:, None]
        unlucky = rng.random(now.shape) > np.where(now, odds, 1 / odds)
        return (now != before) & np.where(either, unlucky, yes & ~now | no & now)


def find_gates(skips: Sequence[Skip], table: Table, derived: Derived) -> list[Gate]:
    """A gate for each condition that some answers reveal."""
    alike: dict[str, list[Skip]] = {}
    for skip in skips:
        alike.setdefault("".join(skip.condition.text.split()), []).append(skip)
    gates = [Gate(each, table, derived) for each in alike.values()]
    gates = [gate for gate in gates if (gate.yes | gate.no).any()]
    block, rng = Block.of(table), np.random.default_rng(0)
    for name in dict.fromkeys(name for gate in gates for name in gate.inputs):
        block.fill(name, rng.choice(table[name].observed, table[name].n_missing))
    for gate in gates:
        derived.refresh(block, gate.inputs)
        gate.find_start(block, rng)
    return gates
