"""One column model applied to the blocks of one table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mipool.data import Block, Design, Scope, Table, split_formula
from mipool.imputers.base import Scores
from mipool.imputers.columns.base import ColumnModel, Sample
from mipool.imputers.columns.categorical import LevelFit
from mipool.imputers.columns.targets import Target
from mipool.kernels.linalg import Array, drop_aliased, gram, inverse_root

Trouble = Literal["perfect prediction", "collinear"]
Progress = dict[int, tuple[Sample, Any]]
"""A step's latest sample and fit in one block, for each `by` group."""


class _Shared(NamedTuple):
    firsts: Array
    copies: Array


class Step:
    """Fits the model to a column's observed rows, in each `by` group, and fills the rest."""

    def __init__(
        self,
        model: ColumnModel,
        name: str,
        table: Table,
        scope: Scope,
        by: str | None,
        target: Target | None = None,
    ) -> None:
        self.model, self.name, self.by = model, name, by
        self.target = target or Target(table[name])
        self.column = self.target.column
        self.design = Design(split_formula(model.formula)[1], table, scope, display=False)
        self.starts: dict[int, Any] = {}
        self.groups = range(len(table[by].support) if by else 1)
        self.adapted = [model for _ in self.groups]

    def _predictors(self, block: Block) -> Array:
        x = self.design.whitened(block)
        return x[:, 1:] if self.model.absorbs_intercept and not self.design.terms[0].factors else x

    def _member(self, block: Block, group: int) -> Array:
        return block.codes(self.by) == group if self.by else np.ones(block.rows.shape, bool)

    def _sample(self, block: Block, x: Array, group: int) -> Sample:
        missing, holes = block.missing(self.name), block.holes(self.name)
        y = self.target.values(block).copy()
        y.reshape(-1)[holes] = self.column.observed[0]
        weight = (~missing if block.live is None else ~missing & block.live).astype(float)
        if self.by:
            member = self._member(block, group)
            weight, holes = weight * member, holes[member.take(holes)]
        y = self.column.codes(y) if self.model.categorical else y
        return Sample(self.column, x, y, weight, holes, block.notes)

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
        x, troubles = self._predictors(block), set[Trouble]()
        for group in self.groups:
            sample = self._sample(block, x, group)
            if not sample.weight.any():
                continue
            self.adapted[group] = self.model.adapted(sample)
            if self.model.categorical:
                self.starts[group] = self.model.fit(sample, None)
                troubles |= _stabilised(self.starts[group])
            if not self.by and inverse_root(gram(x, sample.weight))[1][0] < x.shape[1]:
                troubles.add("collinear")
        return troubles

    def impute(self, block: Block, rng: np.random.Generator, progress: Progress) -> set[Trouble]:
        """Fit the model to the observed rows, and draw the missing cells."""
        values = np.full(len(block.holes(self.name)), self.column.observed[0])
        shared, troubles = self._shared(block), set[Trouble]()
        x = self._predictors(block if shared is None else block.select(shared.firsts))
        every_x = x if shared is None else x[shared.copies]
        for group, model in enumerate(self.adapted):
            sample, start = progress.get(group) or (None, self.starts.get(group))
            if sample is None:
                sample = self._sample(block, every_x, group)
                self._give_up_on_sparse(block, sample, group)
            else:
                sample = replace(sample, x=every_x)
            if not sample.holes.size:
                continue
            fitted = sample
            if shared is not None:
                fitted = replace(
                    sample, x=x, y=sample.y[shared.firsts], weight=sample.weight[shared.firsts]
                )
            elif model.draw == "bootstrap":
                fitted = replace(sample, weight=bootstrap_weights(sample.weight, rng))
            fit = model.fit(fitted, start)
            each = fit if shared is None else type(fit)(*(part[shared.copies] for part in fit))
            identified, dropped = self._identified(sample, each)
            drawn = model.sample(identified, each, rng)
            troubles |= _stabilised(fit)
            if dropped and not self.by:
                troubles.add("collinear")
            mine = (
                self._member(block, group).take(block.holes(self.name)) if self.by else slice(None)
            )
            values[mine] = self.column.support[drawn] if self.model.categorical else drawn
            # Only what is small, or the same at the next iteration, is kept.
            progress[group] = (
                replace(sample, x=np.empty(0)),
                fit if self.model.categorical else None,
            )
        self.target.fill(block, values, rng)
        return troubles

    def _identified(self, sample: Sample, fit: Any) -> tuple[Sample, bool]:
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

    def _shared(self, block: Block) -> _Shared | None:
        """Copies of a data set have the same fit, if it reads nothing that was imputed."""
        reweighted = any(model.draw == "bootstrap" for model in self.adapted)
        if block.parents is None or self.design.incomplete or reweighted:
            return None
        shared = _Shared(*np.unique(block.parents, return_inverse=True))
        return shared if len(shared.firsts) < len(block) else None

    def propose(
        self, block: Block, count: int, start: Any, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        """Fit the whole completed column, and make (count, holes) draws; the fit comes second."""
        holes = block.holes(self.name)
        x, y = self._predictors(block), self._completed(block)
        sample = Sample(self.column, x, y, block.weight, np.tile(holes, count), block.notes)
        fit = self.model.fit(sample, start)
        drawn = self.model.sample(sample, fit, rng).reshape(count, len(holes))
        return self.column.support[drawn] if self.model.categorical else drawn, fit

    def _completed(self, block: Block) -> Array:
        values = self.target.values(block)
        return self.column.codes(values) if self.model.categorical else values

    def scores(self, block: Block) -> list[Scores]:
        x, missing, found = self._predictors(block), block.missing(self.name), []
        y = self._completed(block)
        for group in self.groups:
            sample = self._sample(block, x, group)
            if sample.holes.size:
                fit = self.model.fit(sample, self.starts.get(group))
                rows, root = self.model.scores(replace(self._identified(sample, fit)[0], y=y), fit)
                influence = block.table.n * root @ root.T @ (rows[0] * sample.weight[0])
                found.append(
                    Scores(influence, rows * (missing & self._member(block, group))[:, None])
                )
        return found


def _stabilised(fit: Any) -> set[Trouble]:
    return {"perfect prediction"} if isinstance(fit, LevelFit) and fit.augmented.any() else set()


def bootstrap_weights(weight: Array, rng: np.random.Generator) -> Array:
    """The Bayesian bootstrap (Rubin 1981), which never loses a rare level."""
    drawn = weight * rng.standard_exponential(weight.shape)
    return drawn * (weight.sum(axis=1) / drawn.sum(axis=1))[:, None]
