"""The step for any model that is written as `fit` and `sample`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mipool.data import Block
from mipool.imputers.columns.sample import Sample
from mipool.imputers.columns.step import Binding, Step, Trouble, bootstrap_weights
from mipool.kernels.linalg import Array, drop_aliased, gram, inverse_root

Learned = dict[int, tuple[Sample, Any]]
"""The sample and its fit, for each `by` group that has cells to fill."""


class _Shared(NamedTuple):
    firsts: Array
    copies: Array


class RegressionStep(Step):
    """Gives a `ColumnModel` whitened predictors, in each `by` group."""

    def __init__(self, model: Any, binding: Binding) -> None:
        super().__init__(model, binding)
        self.starts: dict[int, Any] = {}
        self.adapted = [model for _ in self.groups]

    def predictors(self, block: Block) -> Array:
        x = self.design.whitened(block)
        return x[:, 1:] if self.model.absorbs_intercept and not self.design.terms[0].factors else x

    def member(self, block: Block, group: int) -> Array:
        return block.codes(self.by) == group if self.by else np.ones(block.rows.shape, bool)

    def sample(self, block: Block, x: Array, group: int) -> Sample:
        missing, holes = block.missing(self.name), block.holes(self.name)
        y = self.target.values(block).copy()
        y.reshape(-1)[holes] = self.column.observed[0]
        weight = (~missing if block.live is None else ~missing & block.live).astype(float)
        if weighted := block.case_weights is not None:
            weight *= block.weight
        if self.by:
            member = self.member(block, group)
            weight, holes = weight * member, holes[member.take(holes)]
        y = self.column.codes(y) if self.model.categorical else y
        return Sample(self.column, x, y, weight, holes, block.notes, weighted)

    def _give_up_on_sparse(self, block: Block, sample: Sample, group: int) -> None:
        """Fail the data sets with too few observed rows, and keep their arithmetic finite."""
        sizes = sample.weight.sum(axis=1)
        needed = 1 if self.model.categorical else sample.x.shape[1] + 1
        for index in np.flatnonzero(sizes < needed):
            rank = np.linalg.matrix_rank(sample.x[index] * sample.weight[index])
            if sizes[index] > (0 if self.model.categorical else rank):
                continue
            sample.weight[index] = 1.0
            if block.weight.take(sample.holes[sample.owners == index]).any():
                where = ""
                if self.by:
                    by = block.table[self.by]
                    where = f" where {self.by} is {by.label(by.support[group])!r}"
                block.failures[int(index)] = (
                    f"column {self.name!r} has {sizes[index]:.0f} observed values{where}, too few "
                    f"for an imputation model with {sample.x.shape[1]} coefficients. Give it "
                    "fewer predictors"
                )

    def warm_up(self, block: Block) -> set[Trouble]:
        """Adapt the model to the original data, and find where iterative fits should start."""
        x, troubles = self.predictors(block), set[Trouble]()
        for group in self.groups:
            sample = self.sample(block, x, group)
            if not sample.weight.any():
                continue
            self.adapted[group] = self.model.adapted(sample)
            if self.model.categorical:
                self.starts[group] = self.model.fit(sample, None)
                troubles |= _stabilised(self.starts[group])
            if not self.by and inverse_root(gram(x, sample.weight))[1][0] < x.shape[1]:
                troubles.add("collinear")
        return troubles

    def learn(self, block: Block, rng: np.random.Generator, start: Learned | None) -> Learned:
        shared, learned = self._shared(block), {}
        x = self.predictors(block if shared is None else block.select(shared.firsts))
        every_x = x if shared is None else x[shared.copies]
        for group, model in enumerate(self.adapted):
            if start and group in start:
                sample, earlier = replace(start[group][0], x=every_x), start[group][1]
            else:
                sample, earlier = self.sample(block, every_x, group), self.starts.get(group)
                self._give_up_on_sparse(block, sample, group)
            if not sample.holes.size:
                continue
            if shared is not None:
                y, weight = sample.y[shared.firsts], sample.weight[shared.firsts]
                fit = model.fit(replace(sample, x=x, y=y, weight=weight), self.starts.get(group))
                fit = type(fit)(*(part[shared.copies] for part in fit))
            elif model.draw == "bootstrap":
                weight = bootstrap_weights(sample.weight, rng)
                fit = model.fit(replace(sample, weight=weight), earlier)
            else:
                fit = model.fit(sample, earlier)
            learned[group] = sample, fit
        return learned

    def draw(self, block: Block, learned: Learned, rng: np.random.Generator) -> set[Trouble]:
        cells, troubles = block.holes(self.name), set[Trouble]()
        values = np.full(len(cells), self.column.observed[0])
        for group, (sample, fit) in learned.items():
            identified, dropped = self.identified(sample, fit)
            drawn = self.adapted[group].sample(identified, fit, rng)
            troubles |= _stabilised(fit)
            if dropped and not self.by:
                troubles.add("collinear")
            mine = self.member(block, group).take(cells) if self.by else slice(None)
            values[mine] = self.column.support[drawn] if self.model.categorical else drawn
        self.target.fill(block, values, rng)
        return troubles

    def warm_start(self, learned: Learned) -> Learned:
        return {
            group: (replace(sample, x=np.empty(0)), fit if self.model.categorical else None)
            for group, (sample, fit) in learned.items()
        }

    def identified(self, sample: Sample, fit: Any) -> tuple[Sample, bool]:
        """The sample without what the observed rows could not estimate, and whether any was."""
        if not hasattr(fit, "rank") or (fit.rank == fit.params.shape[1]).all():
            return sample, False
        x, dropped = sample.x.copy(), set()
        absorbed = len(self.design.whitening) - x.shape[1]
        for i in np.flatnonzero(fit.rank < fit.params.shape[1]):
            whole = np.vstack([np.ones((absorbed, x.shape[2])), x[i]])
            whole, columns = drop_aliased(whole, sample.weight[i], self.design.whitening)
            x[i] = whole[absorbed:]
            dropped |= set(columns)
        return replace(sample, x=x), bool(dropped)

    def completed(self, block: Block) -> Array:
        """The completed column, in the form that the model takes."""
        values = self.target.values(block)
        return self.column.codes(values) if self.model.categorical else values

    def _shared(self, block: Block) -> _Shared | None:
        """The data sets that can share a fit: copies, where no predictor is imputed."""
        reweighted = any(model.draw == "bootstrap" for model in self.adapted)
        if block.parents is None or self.design.incomplete or reweighted:
            return None
        shared = _Shared(*np.unique(block.parents, return_inverse=True))
        return shared if len(shared.firsts) < len(block) else None


def _stabilised(fit: Any) -> set[Trouble]:
    return {"perfect prediction"} if np.any(getattr(fit, "augmented", False)) else set()
