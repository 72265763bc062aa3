"""Run steps in turn, once or as chained equations (van Buuren et al. 2006)."""

from __future__ import annotations

from collections import Counter

import numpy as np

from mipool.data import Block, Table
from mipool.imputers.base import Filler, Imputer, Scores
from mipool.imputers.derived import Derived
from mipool.imputers.step import Progress, Step


class Chain(Filler):
    """`iterations` is None when each step reads only columns that earlier steps completed."""

    def __init__(
        self,
        imputer: Imputer,
        table: Table,
        steps: list[Step],
        derived: Derived,
        iterations: int | None,
    ) -> None:
        self.imputer, self.table, self.steps = imputer, table, steps
        self.derived, self.iterations = derived, iterations
        self.columns = [step.name for step in steps] + derived.columns
        self.draws = frozenset(str(step.model.draw) for step in steps)
        self.derived_from = {name: derived.inputs[name] for name in derived.columns}
        self.label = _label(steps, iterations)
        self.label += f", within each {steps[0].by}" if steps and steps[0].by else ""
        self.label += f", deriving {', '.join(derived.columns)}" if derived.columns else ""
        iterative = [step for step in steps if step.model.categorical]
        if iterative:
            pilot = Block.of(table)
            self._start(pilot, np.random.default_rng(0))
            for step in iterative:
                step.warm_up(pilot)

    def _start(self, block: Block, rng: np.random.Generator) -> None:
        for step in self.steps:
            start_at_random(block, step.name, None if step.model.draw == "mean" else rng)
        self.refresh(block)

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        if self.iterations or self.derived.columns:
            self._start(block, rng)
        progress: list[Progress] = [{} for _ in self.steps]
        for _ in range(self.iterations or 1):
            for step, state in zip(self.steps, progress):
                step.impute(block, rng, state)
                self.derived.refresh(block, step.name)
                if self.iterations:
                    block.trace(step.name)
        if not self.steps:
            self.refresh(block)

    def refresh(self, block: Block) -> None:
        self.derived.refresh(block)

    def score_obstacle(self) -> str | None:
        for step in self.steps:
            if obstacle := step.model.score_obstacle():
                return f"{obstacle}, which imputes {step.name!r}; imputer='normal' would suit it"
        for step in self.steps:
            unknown = self.table.incomplete_rows(step.design.columns)
            if self.iterations or (unknown & ~step.column.missing).any():
                return "it needs a monotone sequence of models, and these need chained equations"
            if not step.design.rowwise:
                return f"the model for {step.name!r} has a term that looks across rows"
        return None

    def scores(self, block: Block) -> Scores:
        nothing = Scores(np.zeros((0, self.table.n)), np.zeros((len(block), 0, self.table.n)))
        parts = [nothing, *(part for step in self.steps for part in step.scores(block))]
        return Scores(
            np.vstack([p.influence for p in parts]), np.hstack([p.imputed for p in parts])
        )


def start_at_random(block: Block, name: str, rng: np.random.Generator | None) -> None:
    """Fill a column with observed values, or without a generator with their mean."""
    observed, size = block.table[name].observed, len(block.holes(name))
    block.fill(
        name, observed.mean() if rng is None else observed[rng.integers(len(observed), size=size)]
    )


def _label(steps: list[Step], iterations: int | None) -> str:
    if len(steps) < 2:
        return steps[0].model.label if steps else "none"
    kinds = Counter(type(step.model).__name__ for step in steps)
    models = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    if iterations:
        return f"chained equations ({models}), {iterations} iterations"
    return f"one pass ({models})"
