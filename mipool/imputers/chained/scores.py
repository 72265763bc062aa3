"""The scores of a monotone sequence of regressions (Hughes, Sterne and Tilling 2016)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mipool.data import Block
from mipool.imputers.base import Scores
from mipool.imputers.columns.regression_step import RegressionStep
from mipool.imputers.columns.step import Step


def why_no_scores(steps: list[Step], iterates: bool) -> str | None:
    """Why the steps do not form one likelihood with known scores, or None if they do."""
    for step in steps:
        unknown = f"it is not defined for {type(step.model).__name__}"
        if step.is_multilevel:
            return "it is not defined for multilevel imputation. Leave out the imputer's cluster="
        if step.model.where or step.shrunk:
            why = "with where=" if step.model.where else "that is shrunk"
            return f"it is not defined for a model {why}, as that for {step.name!r} is"
        if obstacle := step.model.score_obstacle() if isinstance(step, RegressionStep) else unknown:
            return f"{obstacle}, which imputes {step.name!r}; imputer='normal' would suit it"
    for step in steps:
        incomplete = step.design.table.incomplete_rows(step.design.columns)
        if iterates or (incomplete & ~step.column.missing).any():
            return "it needs a monotone sequence of models, and these need chained equations"
        if not step.design.rowwise:
            return f"the model for {step.name!r} has a term that looks across rows"
    return None


def chain_scores(steps: list[Step], block: Block) -> Scores:
    """The scores of all the steps' parameters, in completed copies of the original data."""
    n = block.table.n
    parts = [Scores(np.zeros((0, n)), np.zeros((len(block), 0, n)))]
    parts += [part for step in steps for part in _by_group(step, block)]
    return Scores(np.vstack([p.influence for p in parts]), np.hstack([p.imputed for p in parts]))


def _by_group(step: Step, block: Block) -> Iterator[Scores]:
    assert isinstance(step, RegressionStep)
    x, y, missing = step.predictors(block), step.completed(block), block.missing(step.name)
    for group in step.groups:
        sample = step.sample(block, x, group)
        if sample.holes.size:
            fit = step.model.fit(sample, step.starts.get(group))
            rows, root = step.model.scores(replace(step.identified(sample, fit)[0], y=y), fit)
            influence = block.table.n * root @ root.T @ (rows[0] * sample.weight[0])
            yield Scores(influence, rows * (missing & step.member(block, group))[:, None])
