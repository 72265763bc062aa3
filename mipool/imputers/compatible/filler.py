"""Fill blocks from the joint model."""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np

from mipool.data import Block, Table
from mipool.imputers.base import Filler
from mipool.imputers.clusters import Leaders, describe_levels
from mipool.imputers.compatible.chains import Chains
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.convergence import Convergence


class CompatibleFiller(Filler):
    """Every chain starts from the original data's fit, and runs until it has forgotten it."""

    takes_case_weights = True

    def __init__(
        self, imputer: Any, table: Table, specification: Specification, needs: Convergence
    ) -> None:
        self.imputer, self._needs = imputer, needs
        self.draw, self.iterations = imputer.draw, imputer.iterations
        self.joint = joint = specification.joint
        covariates = [name for each in joint.variables.values() for name in each.target.names]
        self.columns = table.incomplete([*covariates, *joint.derived, *joint.responses[0].names])
        self.draws = frozenset([self.draw])
        self.derived_from = {
            c: set(each.columns) for c, each in joint.derived.items() if c in self.columns
        }
        self.modelled = tuple(filter(specification.inputs.has_levels, specification.names))
        self.label = f"Compatible with {imputer.analysis or 'the analysis'}"
        self.label += f", and {', '.join(imputer.auxiliary)}" if imputer.auxiliary else ""
        self.label += f", deriving {', '.join(self.derived_from)}" if self.derived_from else ""
        if joint.hierarchy:
            self.modelled += (joint.hierarchy.cluster,)
            once = [name for name in self.columns if name in joint.hierarchy.constant]
            self.label += describe_levels(joint.hierarchy.cluster, once)
        self.label += f", {self.iterations} iterations" if joint.iterates else ""

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        chains, remaining = self._start(block, rng)
        for _ in range(remaining):
            chains.sweep(learn=self.draw != "ml", noisy=True)
            if block.traces is not None:
                chains.write()
                for name in self.joint.variables:
                    block.trace(name)
        chains.write()
        self.refresh(block)
        self.joint.responses[0].fill(block, chains.fits[0], chains.cells, rng)
        if nesting := chains.nesting:
            for name in self.joint.responses[0].names:
                if name in nesting.hierarchy.constant and name in self.columns:
                    leaders = Leaders(nesting.clusters, block.missing(name), block.weight)
                    leaders.copy(block, (name,))

    def _start(self, block: Block, rng: np.random.Generator) -> tuple[Chains, int]:
        """A chain for each data set, and how many iterations it still needs.

        The imputations of one resample share a chain as far as its estimate, and then part.
        """
        parents = np.arange(len(block)) if block.parents is None else block.parents
        firsts, copies = np.unique(parents, return_inverse=True)
        chains, at_maximum = Chains(self.joint, block, rng), self.draw == "ml"
        if not (at_maximum or 1 < len(firsts) < len(block)):
            chains.sweep(learn=False)
            return chains, self.iterations
        shared, apart = Chains(self.joint, block.select(firsts), rng), ceil(self.iterations / 3)
        shared.sweep(learn=False)
        for _ in range(self.iterations if at_maximum else self.iterations - apart):
            shared.sweep()
        if at_maximum:
            self._average(shared)
        chains.resume(shared, copies)
        return chains, apart

    def convergence(self) -> tuple[int, Convergence] | None:
        return (self.iterations, self._needs) if self.joint.variables else None

    def refresh(self, block: Block) -> None:
        for variable in self.joint.derived.values():
            variable.reconcile(block)
            variable.fill(block)

    def score_obstacle(self) -> str:
        return "it is not defined for Compatible; imputer='normal' would suit it"

    def _average(self, chains: Chains) -> None:
        """Stochastic EM wanders about the maximum, and its mean is close to it (Nielsen 2000)."""
        history, covariances = [], []
        effects = [chains.cells.effects[each] for each in self.joint.factors if each.random]
        for _ in range(2 * self.iterations if self.joint.iterates else 1):
            chains.sweep()
            history.append([fit.params for fit in chains.fits])
            covariances.append([each.cov for each in effects])
        for fit, params in zip(chains.fits, zip(*history)):
            fit.params = np.mean(params, axis=0)
        for each, cov in zip(effects, zip(*covariances)):
            each.cov = np.mean(cov, axis=0)
