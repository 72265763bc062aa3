"""Draw imputations from a fitted imputer."""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np

from mipool.data import Block, derive
from mipool.imputers.base import Filler
from mipool.imputers.clusters import describe_levels
from mipool.imputers.compatible.fitting import FittedImputer
from mipool.imputers.compatible.sampler import GibbsSampler
from mipool.imputers.convergence import Convergence


class CompatibleFiller(Filler):
    """`imputer` is the resolved description, and `title` says what it is compatible with."""

    takes_case_weights = True

    def __init__(self, imputer: Any, fitted: FittedImputer, title: str) -> None:
        self.imputer, self.fitted = imputer, fitted
        self.draw, self.iterations = imputer.draw, imputer.iterations
        joint = fitted.joint
        self.columns, self.draws = joint.columns, frozenset([self.draw])
        self.derived_from = {
            name: set(each.columns) for name, each in joint.derived.items() if name in self.columns
        }
        self.modelled, self.label = joint.factors, title
        if self.derived_from:
            self.label += f", deriving {', '.join(self.derived_from)}"
        if joint.multilevel:
            self.modelled += (joint.multilevel.cluster,)
            once = [name for name in self.columns if name in joint.multilevel.constant]
            self.label += describe_levels(joint.multilevel.cluster, once)
        if joint.iterates:
            self.label += f", {self.iterations} iterations"

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        """Impute each data set of a block.

        1. Start a chain at the original data's estimates, and one of its completions.
        2. Iterate until it has forgotten that start, refitting the models to this data set.
        3. Hold the parameters, and draw several candidates for each incomplete row.
        4. Choose among them, with probabilities that are tilted to remove the estimated bias.
        """
        sampler, remaining = self._start(block, rng)
        posterior = self.draw != "ml"
        for _ in range(remaining):
            sampler.iterate(update=posterior, posterior=True)
            if block.traces is not None:
                sampler.write_covariates()
                for name in sampler.joint.covariates:
                    block.trace(name)
        if self.fitted.targeting:
            self.fitted.targeting.fill(sampler, posterior)
        else:
            sampler.complete()

    def _start(self, block: Block, rng: np.random.Generator) -> tuple[GibbsSampler, int]:
        """A chain for each data set, and how many iterations it still needs.

        The imputations of one resample share a chain as far as its estimate, and then part.
        """
        parents = np.arange(len(block)) if block.parents is None else block.parents
        firsts, copies = np.unique(parents, return_inverse=True)
        sampler, at_maximum = GibbsSampler(self.fitted.joint, block, rng), self.draw == "ml"
        if not (at_maximum or 1 < len(firsts) < len(block)):
            sampler.start()
            return sampler, self.iterations
        shared = GibbsSampler(self.fitted.joint, block.select(firsts), rng)
        apart = ceil(self.iterations / 3)
        shared.start()
        for _ in range(self.iterations if at_maximum else self.iterations - apart):
            shared.iterate()
        if at_maximum:
            self._average(shared)
        sampler.resume(shared, copies)
        return sampler, apart

    def _average(self, sampler: GibbsSampler) -> None:
        """Stochastic EM wanders about the maximum, and its mean is close to it (Nielsen 2000)."""
        joint, history, covariances = sampler.joint, [], []
        effects = [sampler.data.effects[each] for each in joint.models if each.random]
        for _ in range(2 * self.iterations if joint.iterates else 1):
            sampler.iterate()
            history.append([state.params for state in sampler.states])
            covariances.append([each.cov for each in effects])
        for state, params in zip(sampler.states, zip(*history)):
            state.params = np.mean(params, axis=0)
        for each, cov in zip(effects, zip(*covariances)):
            each.cov = np.mean(cov, axis=0)

    def convergence(self) -> tuple[int, Convergence] | None:
        return (self.iterations, self.fitted.convergence) if self.fitted.joint.covariates else None

    def refresh(self, block: Block) -> None:
        derive(block, self.fitted.joint.derived.values())

    def score_obstacle(self) -> str:
        return "it is not defined for Compatible; imputer='normal' would suit it"
