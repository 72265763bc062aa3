"""All of a chain's skip logic: the order of its questions, and the cells that they leave out."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mipool.data import Block, Table, quote
from mipool.errors import OptionError, listing
from mipool.imputers.chained.derived import Derived
from mipool.imputers.chained.gates import find_gates
from mipool.imputers.chained.skips import Skip
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.targets import Target, fill_where
from mipool.kernels.linalg import Array


class Routing:
    """`skips` are in the order that their questions are asked. With none, it does nothing."""

    def __init__(
        self, skips: dict[str, Skip], targets: Mapping[str, Target], table: Table, derived: Derived
    ) -> None:
        self.table, self.derived = table, derived
        self.deciding: dict[str, set[str]] = {name: set() for name in targets}
        """The targets that decide whether each target applies to a row."""
        filled = {column for target in targets.values() for column in target.names}
        for name, skip in skips.items():
            read = derived.behind(skip.inputs)
            self.deciding[name] = {c for c, each in targets.items() if read & set(each.names)}
            skip.condition.settle(filled | set(derived.columns))
            skip.outer = [skips[each] for each in sorted(read & set(skips))]
        self.skips = {name: skips[name] for name in self.in_turn(list(targets)) if name in skips}
        for skip in reversed(self.skips.values()):
            skip.tell_outer()
        self.gates = find_gates(list(self.skips.values()), table, derived)
        self._blanked = {c: skip for c, skip in self.skips.items() if skip.otherwise is None}

    def in_turn(self, names: list[str]) -> list[str]:
        """The targets in this order, but each follow-up straight after what decides it."""
        done: dict[str, None] = {}
        while waiting := [name for name in names if name not in done]:
            ready = [name for name in waiting if self.deciding[name] <= done.keys()]
            if not ready:
                raise OptionError(
                    f"The conditions of {listing(waiting)} depend on one another in a circle. Let "
                    "where= read only earlier questions."
                )
            done[max(ready, key=lambda name: bool(self.deciding[name]))] = None
        return list(done)

    def guarded_by(self, name: str) -> set[str]:
        """The follow-ups of a target. As its predictors, they would hold it at its start."""
        direct = {each for each in self.skips if name in self.deciding[each]}
        return direct.union(*map(self.guarded_by, direct))

    def informed(self, model: ColumnImputer, name: str, reads: list[str]) -> ColumnImputer:
        """The caller's model, with the conditions of any predictor that may hold a stand-in."""
        read = self.derived.behind(reads)
        if held := sorted(read & self.guarded_by(name)):
            raise OptionError(
                f"{model!r} predicts {name!r} from {listing(held)}, whose where= depends on it. "
                "Remove that predictor: its observed values are respected without it."
            )
        known = {name, *reads, *(self.skips[name].condition.columns if name in self.skips else ())}
        more = [c for each in self._blanked if each in read for c in self.skips[each].predictors]
        terms = [quote(c) for c in dict.fromkeys(more) if c not in known]
        return model.changed(formula=" + ".join([model.formula, *terms]))

    def left_missing(self) -> dict[str, Array]:
        """The masks of the table's rows in which columns may stay missing."""
        unsure = {c: ~(skip.known & skip.condition.given) for c, skip in self._blanked.items()}
        return self.derived.spread({c: rows & self.table[c].missing for c, rows in unsure.items()})

    def begin(self, block: Block) -> None:
        """Make a block that was filled at random follow the conditions, and derive its columns."""
        for gate in self.gates:
            gate.begin(block)
        self.derived.refresh(block)
        for name, skip in self.skips.items():
            fill_where(block, name, ~skip.mask(block), skip.stand_in)
            self.derived.refresh(block, [name])

    def finish(self, block: Block) -> None:
        """Take the stand-ins out of the cells that are to stay missing."""
        unasked = {c: ~skip.mask(block) & block.missing(c) for c, skip in self._blanked.items()}
        for name, mask in self.derived.spread(unasked).items():
            fill_where(block, name, mask, np.nan)

    def refresh(self, block: Block) -> None:
        """Recompute the derived columns of a finished block, after filled cells were shifted."""
        for name, skip in self.skips.items():
            values = block.values(name)
            skipped = np.isnan(values) if skip.otherwise is None else values == skip.stand_in
            wrong = np.where(skip.mask(block), np.isnan(values), ~skipped)
            if (wrong & block.missing(name) & (block.weight > 0)).any():
                raise OptionError(
                    f"The shift breaks where={skip.condition.text!r} for {name!r}. Give Delta the "
                    "same where=, and shift no column that the condition reads."
                )
        for name, skip in self._blanked.items():
            fill_where(block, name, np.isnan(block.values(name)), skip.stand_in)
        self.derived.refresh(block)
        self.finish(block)
