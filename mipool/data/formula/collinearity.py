"""Refuse a design whose columns cannot be told apart."""

from __future__ import annotations

import numpy as np

from mipool.data.formula.design import Design
from mipool.errors import DataError, listing
from mipool.kernels.linalg import whiten


def refuse_collinear(design: Design) -> None:
    """Refuse columns that are exact combinations of one another."""
    aliases, x = design.aliases, design.complete_rows
    # Complete rows lack any level that only stored imputations have.
    whole = not any(len(design.table[name].further) for name in design.columns)
    if not aliases and design.incomplete and whole and x.shape[1] > 2 * len(x) + 10:
        # Stand-ins for missing values hide a tie between measurements; complete rows show it.
        aliases = [
            group
            for group in whiten(x).aliases
            if sum(len(np.unique(x[j])) > len(x) for j in group) > 1
        ]
    if not aliases:
        return
    tied = [design.names[j] for j in aliases[0]]
    raise DataError(
        f"The terms {listing(tied)} are collinear, so their effects cannot be told apart. Drop one."
        if len(tied) > 1
        else f"The term {tied[0]!r} is 0 in every row. Drop it, or merge the empty level."
    )


def refuse_cancelling(design: Design, quantities: str) -> None:
    """Refuse to combine the coefficients' covariances where rounding error would prevail."""
    # How many times the part of each column that the others leave goes into its whole.
    ratios = np.linalg.norm(design.whitening * design.sizes, axis=0)
    if terms := [n for n, ratio in zip(design.names, ratios) if ratio > 2e6 and n != "Intercept"]:
        raise DataError(
            f"The terms {listing(terms)} vary so little beside their size that rounding error "
            f"would swamp the variance of {quantities}. Centre their columns, as in "
            "center(x), or use resample='boot'."
        )
