"""Run steps in turn, once or as chained equations (van Buuren et al. 2006)."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from mipool.data import Block
from mipool.errors import listing
from mipool.imputers.base import Filler, Imputer, Scores
from mipool.imputers.chained.plan import ChainPlan
from mipool.imputers.chained.scores import chain_scores, why_no_scores
from mipool.imputers.clusters import describe_levels
from mipool.imputers.columns.step import Step, Trouble
from mipool.imputers.columns.targets import fill_where
from mipool.imputers.convergence import MOST_ITERATIONS, Convergence, pilot_chains, settle
from mipool.kernels.linalg import Array

_NOTES: dict[Trouble, str] = {
    "perfect prediction": "Imputation models{} met perfect prediction, or an absent level, and "
    "were stabilised with pseudo-observations.",
    "collinear": "Imputation models{} had predictors that were collinear, constant or of an "
    "absent level among the observed rows. Their effects were left out.",
}
_SHRUNK = (
    "Imputation models for {} have many coefficients for their rows, so they were shrunk: weaker "
    "predictors enter through their principal components, and many levels as random effects. The "
    "analysis' own terms stay in full where there is room; for impute(), name them in columns= "
    "and the others in auxiliary=."
)


class Chain(Filler):
    """`iterations` is None when each step reads only columns that earlier steps completed.

    `opening` steps run once, to give the iterations better starting values than random ones.
    """

    takes_case_weights = True

    def __init__(self, imputer: Imputer, plan: ChainPlan, iterations: int | None) -> None:
        table, steps, derived, opening = plan.table, plan.steps, plan.derived, plan.opening
        self.imputer, self.table, self.steps = imputer, table, steps
        self.derived, self.iterations, self.opening = derived, iterations, opening
        self.routing = plan.routing
        self.columns = [name for step in steps for name in step.target.names] + derived.columns
        self.draws = frozenset(str(step.model.draw) for step in steps)
        self.derived_from = {name: derived.inputs[name] for name in derived.columns}
        self.structural = plan.structural()
        self.left_missing = plan.routing.left_missing()
        self.modelled = tuple(sorted(set.intersection(*[s.modelled for s in steps] or [set()])))
        self.label = _label(steps, iterations)
        self.label += f", within each {steps[0].by}" if steps and steps[0].by else ""
        if plan.cluster in self.modelled:
            once = [c for step in steps if step.is_cluster_level for c in step.target.names]
            self.label += describe_levels(plan.cluster, once)
        self.label += f", deriving {', '.join(derived.columns)}" if derived.columns else ""
        pilot = Block.of(table)
        if steps:
            self._start_at_random(pilot, np.random.default_rng(0))
        for step in opening:
            step.warm_up(pilot)
        found = {step.name: step.warm_up(pilot) for step in steps}
        # One wording for the whole run, so that blocks do not each add a note of their own.
        self._notes = {}
        for trouble, text in _NOTES.items():
            names = [name for name in found if trouble in found[name]]
            where = f" for {listing(names)}" if names else " in some data sets"
            self._notes[trouble] = text.format(where)
            if names:
                table.notes.note(self._notes[trouble])
        if shrunk := [step.name for step in steps if step.shrunk]:
            table.notes.note(_SHRUNK.format(listing(shrunk)))

    def _start_at_random(self, block: Block, rng: np.random.Generator) -> None:
        for step in self.steps:
            step.target.start(block, rng, step.model.draw == "mean")
        self.routing.begin(block)

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        shared = self._share_burn_in(block, rng)
        starts = {} if shared else self.start(block, rng)
        for _ in range((self.iterations or 1) - shared):
            self.sweep(block, starts, rng)
        self.derived.reconcile(block)
        self.routing.finish(block)

    def _share_burn_in(self, block: Block, rng: np.random.Generator) -> int:
        """Run the first half of the iterations once for all copies of a resample. Says how many.

        Two copies then each run the other half, so they are as far apart as from their start.
        """
        count = (self.iterations or 0) // 2
        if not count or block.parents is None:
            return 0
        firsts, copies = np.unique(block.parents, return_inverse=True)
        if not 1 < len(firsts) < len(block):
            return 0
        shared = block.select(firsts)
        starts = self.start(shared, rng)
        for _ in range(count):
            self.sweep(shared, starts, rng)
        for name in self.columns:
            block.fill(name, shared.values(name)[copies].take(block.holes(name)))
        return count

    def start(self, block: Block, rng: np.random.Generator) -> dict[Step, Any]:
        """Give the missing cells their first values. Returns the warm starts for `sweep`."""
        if self.iterations or self.derived.columns:
            self._start_at_random(block, rng)
        for step in self.opening:
            self._draw(step, block, step.learn(block, rng, None), rng)
        return {}

    def sweep(self, block: Block, starts: dict[Step, Any], rng: np.random.Generator) -> None:
        """One iteration: refit and redraw each column in turn, and update `starts`."""
        for step in self.steps:
            learned = step.learn(block, rng, starts.get(step))
            for trouble in sorted(self._draw(step, block, learned, rng)):
                block.notes.note(self._notes[trouble])
            starts[step] = step.warm_start(learned)
            del learned  # its design matrices are large
            for name in step.target.names if self.iterations else ():
                block.trace(name)

    def convergence(self) -> tuple[int, Convergence] | None:
        return (self.iterations, self._settle()) if self.iterations else None

    def _draw(self, step: Step, block: Block, fit: Any, rng: np.random.Generator) -> set[Trouble]:
        """Redraw a step's columns, except where that would contradict a follow-up's answer."""
        names = step.target.names
        gates = [gate for gate in self.routing.gates if step.name in gate.inputs]
        before = [gate.skip.condition.mask(block) for gate in gates]
        earlier = {name: block.filled(name) for name in names if gates}
        troubles = step.draw(block, fit, rng)
        self.derived.refresh(block, names)
        if gates:
            undone = np.any([g.rejects(block, mask, rng) for g, mask in zip(gates, before)], axis=0)
            for name, values in earlier.items():
                fill_where(block, name, undone, values)
            self.derived.refresh(block, names)
        return troubles

    def iterations_needed(self) -> int:
        """How many iterations make chains from random starts agree. Warns if none do."""
        found = self._settle()
        if not found.agreed:
            self.table.notes.warn(found.warning("Chained"))
        # A random start is many standard errors from the answer, so it takes longer to forget.
        return min(2 * found.iterations, MOST_ITERATIONS)

    def _settle(self) -> Convergence:
        table, rng = self.table, np.random.default_rng(0)
        block = Block.of(table, pilot_chains(table.n))
        starts, drawn = self.start(block, rng), [step.name for step in self.steps]

        def advance() -> Array:
            """Each column's imputed mean, and its products with the other imputed columns."""
            self.sweep(block, starts, rng)
            x = np.stack([block.values(name) - table[name].observed.mean() for name in drawn], 1)
            imputed = x * np.array([table[name].missing for name in drawn])
            return np.hstack([imputed.sum(axis=2), (imputed @ x.mT).reshape(len(x), -1)])

        return settle(advance, [*drawn, *(name for name in drawn for _ in drawn)])

    def refresh(self, block: Block) -> None:
        self.routing.refresh(block)

    def score_obstacle(self) -> str | None:
        return why_no_scores(self.steps, bool(self.iterations))

    def scores(self, block: Block) -> Scores:
        return chain_scores(self.steps, block)


def _label(steps: list[Step], iterations: int | None) -> str:
    if len(steps) < 2:
        return steps[0].model.label if steps else "none"
    kinds = Counter(type(step.model).__name__ for step in steps)
    models = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    if iterations:
        return f"chained equations ({models}), {iterations} iterations"
    return f"one pass ({models})"
