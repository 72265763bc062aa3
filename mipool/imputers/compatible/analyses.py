"""What the imputer agrees with when a call names several analyses, or none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mipool.data import Block, Design, Estimating, Roles, RowScores, Scope, Table
from mipool.imputers.compatible import constants
from mipool.kernels.linalg import Array


def no_analysis(table: Table, scope: Scope, names: Sequence[str]) -> Roles:
    """Every column is then auxiliary, and is drawn from its regression on all the others.

    The draws are targeted at the columns' means and cross-products, on which every linear
    regression among them depends.
    """
    design = Design("1", table, scope, display=False)
    estimating = partial(_cross_products, list(dict.fromkeys(names)))
    return Roles(columns=(), design=design, estimating=estimating)


def _cross_products(names: list[str], completed: Block) -> RowScores | None:
    table = completed.table
    # One for each number, or for each level of a factor but the first.
    features: list[tuple[str, float | None]] = []
    for column in (table[name] for name in names):
        levels = column.support[1:] if column.labels else [None]
        features += [(column.name, level) for level in levels]

    def raw(block: Block) -> Array:
        columns = [block.values(c) if at is None else block.values(c) == at for c, at in features]
        return np.stack(columns, axis=1, dtype=float)

    reference = raw(completed)[0]
    centre, spread = reference.mean(axis=1)[:, None], reference.std(axis=1)[:, None]
    incomplete = np.array([table[name].n_missing > 0 for name, _ in features])
    a, b = np.triu_indices(len(features))
    a, b = (each[incomplete[a] | incomplete[b]] for each in (a, b))
    if len(a) > constants.MOST_CROSS_PRODUCTS:
        return None

    def psi(block: Block) -> Array:
        x = (raw(block) - centre) / np.where(spread > 0, spread, 1)
        return np.hstack([x[:, incomplete], x[:, a] * x[:, b]])

    return psi


def merged(analyses: Sequence[Roles], table: Table, scope: Scope) -> tuple[Roles, list[Roles]]:
    """One analysis with the terms and estimating functions of all; and those of other outcomes.

    The first one's outcome is the last in the joint model, so it is one that fewest others read.
    """

    def readers(roles: Roles) -> int:
        return sum(_reads(other, roles) for other in analyses)

    ordered = sorted(analyses, key=readers)
    last = ordered[0]
    if len(ordered) == 1:
        return last, []
    designs = [each.design for each in ordered if each.design and not _reads(each, last)]
    union = Design(" + ".join(f"({each.text})" for each in designs), table, scope, display=False)
    by_outcome = {each.outcome_columns: each for each in reversed(ordered)}
    others = [each for names, each in by_outcome.items() if names != last.outcome_columns]
    roles = replace(
        last,
        columns=tuple(dict.fromkeys([*(last.columns or ()), *union.columns])),
        design=union,
        discrete=frozenset().union(*(each.discrete for each in ordered)),
        estimating=partial(_stacked, [each.estimating for each in ordered if each.estimating]),
    )
    return roles, others


def _reads(analysis: Roles, other: Roles) -> bool:
    """Whether an analysis has the other's outcome among its predictors."""
    assert analysis.design is not None
    same = analysis.outcome_columns == other.outcome_columns
    return not same and not set(analysis.design.columns).isdisjoint(other.outcome_columns)


def _stacked(parts: Sequence[Estimating], completed: Block) -> RowScores | None:
    """The analyses' estimating functions, each in units of its own size."""
    functions = [psi for each in parts if (psi := each(completed))]
    sizes = [psi(completed).std() or 1.0 for psi in functions]

    def stacked(block: Block) -> Array:
        return np.hstack([psi(block) / size for psi, size in zip(functions, sizes)])

    return stacked if functions else None
