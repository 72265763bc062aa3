"""A step for the rows that meet a condition, as a follow-up question is put only to some."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from mipool.data import Block
from mipool.imputers.columns.step import Step, Trouble
from mipool.kernels.linalg import Array


class Eligibility(Protocol):
    """Which rows a column applies to. `stand_in` fills the others while the chain runs.

    `usable` masks the table's rows that may be fitted or drawn, and `varies` says whether
    imputation decides who is eligible.
    """

    stand_in: float
    usable: Array

    @property
    def varies(self) -> bool: ...

    def mask(self, block: Block) -> Array: ...


class EligibleStep(Step):
    """Gives another step only the eligible rows."""

    def __init__(self, inner: Step, rule: Eligibility) -> None:
        self.inner, self.rule = inner, rule
        self.model, self.target, self.by = inner.model, inner.target, inner.by
        self.name, self.column, self.design = inner.name, inner.column, inner.design
        self.groups, self.modelled = inner.groups, inner.modelled
        self.is_multilevel, self.is_cluster_level = inner.is_multilevel, inner.is_cluster_level

    @property
    def shrunk(self) -> bool:
        return self.inner.shrunk

    def _restricted(self, block: Block) -> Block:
        block = block.restrict(self.rule.mask(block) & self.rule.usable.take(block.rows))
        return replace(block, parents=None) if self.rule.varies else block

    def warm_up(self, block: Block) -> set[Trouble]:
        return self.inner.warm_up(self._restricted(block))

    def learn(self, block: Block, rng: np.random.Generator, start: Any) -> tuple[Block, Any]:
        eligible = self._restricted(block)
        return eligible, self.inner.learn(eligible, rng, start)

    def draw(self, block: Block, learned: Any, rng: np.random.Generator) -> set[Trouble]:
        eligible, fit = learned
        troubles = self.inner.draw(eligible, fit, rng)
        drawn = eligible.live.take(block.holes(self.name))
        block.fill(self.name, np.where(drawn, eligible.filled(self.name), self.rule.stand_in))
        return troubles

    def warm_start(self, learned: Any) -> Any:
        return None if self.rule.varies else self.inner.warm_start(learned[1])
