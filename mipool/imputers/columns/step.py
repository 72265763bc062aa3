"""The protocol of steps: a model for one column, bound to one table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mipool.data import Block, Design, Grouping, Scope, Table, split_formula
from mipool.imputers.columns.targets import Target
from mipool.kernels.linalg import Array

Trouble = Literal["perfect prediction", "collinear"]
"""What chained equations note once for all their columns. Other remarks go to `Block.notes`."""


@dataclass(frozen=True)
class Binding:
    """What a model is to impute, and in which table. It is fitted apart in each group of `by`.

    `kept` are the analysis' columns, whose effects must not be shrunk.
    """

    table: Table
    scope: Scope
    target: Target
    by: str | None = None
    grouping: Grouping = field(default_factory=Grouping)
    kept: frozenset[str] = frozenset()


class Step(ABC):
    """Learns a column's distribution from its observed rows, and draws its missing cells.

    It counts each row `Block.weight` times, and keeps no state between blocks.

    Attributes
    ----------
    design
        The predictors.
    modelled
        The columns whose groups it allows for.
    is_multilevel, is_cluster_level
        Whether it models clusters, and whether it draws one value for each.
    """

    is_multilevel = is_cluster_level = False

    def __init__(self, model: Any, binding: Binding) -> None:
        self.model, self.target, self.by = model, binding.target, binding.by
        self.name, self.column = self.target.name, self.target.column
        right = split_formula(model.formula)[1]
        self.design = Design(right, binding.table, binding.scope, display=False)
        self.groups = range(len(binding.table[self.by].support) if self.by else 1)
        self.modelled = self.design.groups | ({self.by} if self.by else set())

    @property
    def shrunk(self) -> bool:
        """Whether it has more coefficients than it could estimate freely."""
        return False

    def member(self, block: Block, group: int) -> Array:
        """The mask of the rows in one group of `by`."""
        return block.codes(self.by) == group if self.by else np.ones(block.rows.shape, bool)

    def within(self, group: int) -> str:
        """A phrase that names that group."""
        if not self.by:
            return ""
        by = self.design.table[self.by]
        return f" where {self.by} is {by.label(by.support[group])!r}"

    def warm_up(self, block: Block) -> set[Trouble]:
        """Look once at the original data, roughly completed, before any other block."""
        return set()

    @abstractmethod
    def learn(self, block: Block, rng: np.random.Generator, start: Any) -> Any:
        """Fit every data set. `start` is the `warm_start` of this block's last fit, or None."""

    @abstractmethod
    def draw(self, block: Block, learned: Any, rng: np.random.Generator) -> set[Trouble]:
        """Fill the missing cells through `target.fill`. One fit may serve several draws."""

    def warm_start(self, learned: Any) -> Any:
        """The part of a fit to keep until the next iteration. It should be small."""
        return None


def bootstrap_weights(weight: Array, rng: np.random.Generator) -> Array:
    """The Bayesian bootstrap (Rubin 1981), which never loses a rare level."""
    drawn = weight * rng.standard_exponential(weight.shape)
    return drawn * (weight.sum(axis=1) / drawn.sum(axis=1))[:, None]
