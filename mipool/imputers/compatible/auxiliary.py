"""Auxiliary columns that are not simply further covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from mipool.data import Table
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.term_builder import TermBuilder
from mipool.imputers.compatible.terms import LinearPredictor, Term
from mipool.kernels.glm import least_squares
from mipool.kernels.linalg import Array

Mains = Mapping[str, list[Term]]
"""The main effects of each covariate."""


def redundant(auxiliary: Sequence[str], mains: Mains, builder: TermBuilder) -> list[str]:
    """The complete auxiliary columns that are constant, or collinear with earlier columns."""
    complete = _complete(auxiliary, mains, builder.inputs.table)
    if not complete:
        return []
    kept = set(LinearPredictor([(), *chain(*mains.values())], builder.reference).terms)
    return [name for name in complete if kept.isdisjoint(mains[name])]


def secondary_outcomes(
    auxiliary: Sequence[str], mains: Mains, terms: list[Term], builder: TermBuilder
) -> list[str]:
    """The complete auxiliary columns that follow the curves and interactions among `terms`.

    A proxy for the outcome does. Given such a column, a covariate's distribution is intricate,
    so the column gets a model of its own, given the covariates.
    """
    inputs, reference = builder.inputs, builder.reference
    linear = [(), *chain(*(own for name, own in mains.items() if name not in auxiliary))]
    nonlinear = [
        term for term in terms if term not in linear and any(basis.reads for basis in term)
    ]
    simple = [
        name
        for name in _complete(auxiliary, mains, inputs.table)
        if len(mains[name]) == 1 and name not in inputs.design.columns
    ]
    if not simple or not nonlinear:
        return []
    weight = 1.0 * ~inputs.table.incomplete_rows(list(mains))[inputs.rows][None]
    designs = [
        LinearPredictor(each, reference).matrix(reference) for each in (linear, linear + nonlinear)
    ]
    df, gains = weight.sum() - designs[1].shape[1], {}
    for name in simple:
        y = reference.product(mains[name][0])
        before, after = (_residual_squares(x, y, weight) + 1e-9 for x in designs)
        gains[name] = df * np.log(before / after) - 2 * len(nonlinear) - constants.SECONDARY_GAIN
    best = sorted(gains, key=gains.__getitem__)[::-1][: constants.MOST_SECONDARY]
    return [name for name in best if gains[name] > 0]


def _complete(auxiliary: Sequence[str], mains: Mains, table: Table) -> list[str]:
    return [name for name in auxiliary if name in mains and not table[name].n_missing]


def _residual_squares(x: Array, y: Array, weight: Array) -> float:
    return ((y - least_squares(x, y, weight).fitted) ** 2 * weight).sum()
