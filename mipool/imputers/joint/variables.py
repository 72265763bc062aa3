"""Columns and terms as the standardised variables of a joint normal model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from mipool.data import Block, Design, Roles, Scope, Table
from mipool.errors import DataError
from mipool.imputers.base import Request
from mipool.imputers.columns.targets import Target
from mipool.imputers.defaults import default_targets
from mipool.imputers.predictors import Predictors
from mipool.kernels.linalg import Array, whiten

Transform = tuple[Callable[[Array], Array], Callable[[Array], Array]]

TRANSFORMS: dict[str, Transform] = {
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, np.square),
    "logit": (logit, expit),
}


class Variable:
    """One column as standardised rows of the model's data: one row, or an indicator a level."""

    def __init__(self, target: Target, discrete: bool, transform: Any) -> None:
        self.target = target
        self.column = column = target.column
        self.coded = bool(column.labels) or discrete or target.has_levels or column.is_binary
        if self.coded and transform:
            raise DataError(
                f"Column {column.name!r} is categorical, so cannot be transformed. Leave it out "
                "of transform."
            )
        pair: Any = TRANSFORMS.get(transform, transform) or (np.asarray, np.asarray)
        self.forward, self.back = pair
        with np.errstate(all="ignore"):
            observed = self._expand(column.observed[None])[0]
        if not np.isfinite(observed).all():
            raise DataError(
                f"The transformation of {column.name!r} is undefined for some of its values. "
                "Choose another, or give a (function, inverse) pair that shifts them."
            )
        self.centre, spread = (
            observed.mean(axis=1, keepdims=True),
            observed.std(axis=1, keepdims=True),
        )
        self.spread, self.constant = np.where(spread > 0, spread, 1.0), not spread.any()

    def _expand(self, values: Array) -> Array:
        if self.coded:
            return (values[:, None] == self.column.support[1:, None]).astype(float)
        return self.forward(values)[:, None]

    def encode(self, block: Block) -> Array:
        """(R, rows of this variable, n), with 0 for cells that are not yet filled."""
        standard = (self._expand(self.target.values(block)) - self.centre) / self.spread
        return np.where(np.isnan(block.values(self.target.name))[:, None], 0.0, standard)

    def fill(self, block: Block, z: Array, rng: np.random.Generator) -> None:
        """Fill the column from its completed rows of the model's data."""
        owner, row = np.divmod(block.holes(self.target.name), z.shape[2])
        self.target.fill(block, self._decode(z[owner, :, row].T, rng), rng)

    def overshoot(self, z: Array) -> float:
        """How far the chances of its missing levels fall below 0, on average over all n rows."""
        values = z[:, self.column.missing] * self.spread + self.centre
        chances = np.vstack([1 - values.sum(axis=0), values])
        return float(np.maximum(-chances, 0).sum() / z.shape[1])

    def _decode(self, z: Array, rng: np.random.Generator) -> Array:
        values = z * self.spread + self.centre
        if self.constant:
            return np.full(z.shape[1], self.column.observed[0])
        if not self.coded:
            return self.back(values[0])
        chances = np.cumsum(np.clip(np.vstack([1 - values.sum(axis=0), values]), 0, 1), axis=0)
        return self.column.support[(chances < rng.random(z.shape[1]) * chances[-1]).sum(axis=0)]


class FixedTerms:
    """The analysis' powers and interactions of complete columns, less what `variables` span."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        scope: Scope,
        variables: list[Variable],
        columns: Iterable[str],
    ) -> None:
        complete = [name for name in columns if not table[name].n_missing]
        predictors = Predictors(table, roles, complete, scope)
        terms = predictors.computed_terms()
        self.reads: list[set[str]] = []
        self._values = np.empty((0, table.n))
        if terms:
            design, block = Design(" + ".join(terms), table, scope, display=False), Block.of(table)
            self.reads = [set(design.reads(term)) for term in design.terms]
            known = [v.encode(block)[0] for v in variables if not v.column.n_missing]
            x = np.vstack([np.ones(table.n), *known, design.matrix(block)[0]])
            whitening = whiten(x).matrix
            # Whitening is triangular, so its last rows are what the terms add to the rest.
            added = whitening[:, len(x) - len(design.names) :].any(axis=1)
            self._values = whitening[added] @ x
        self.count = len(self._values)

    def encode(self, block: Block) -> Array:
        """(R, count, n)."""
        return self._values.take(block.rows, axis=1).swapaxes(0, 1)


def is_on_scale(name: str, transform: Any, table: Table, request: Request) -> bool:
    """Whether a transformed column is, but for its units, the analysis' own term for it."""
    if not table[name].n_missing:
        return False
    term = default_targets(table, [name], request.roles, request.scope, False)[name].column
    forward = TRANSFORMS.get(transform, transform)[0]
    return bool(abs(np.corrcoef(forward(table[name].observed), term.observed)[0, 1]) > 1 - 1e-9)
