"""The terms of the imputer's regressions, as products of look-up tables.

An imputed covariate only takes values that occur in it. So any function of it, a spline or a
logarithm included, is tabulated once, and trying a value costs one look-up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mipool.kernels.linalg import Array, whiten

Pick = Callable[[Array], Array]
"""Takes some cells from an array with a value for each row of each data set."""


@dataclass(eq=False)
class Cells:
    """Rows of the table, and the code of each incomplete variable's current value in them.

    With clusters, `effects` has each factor's random effects. Cells picked from these do not.
    """

    rows: Array
    codes: dict[str, Array]
    _parts: dict[Part, Array] = field(default_factory=dict, init=False)
    matrices: dict[Features, Array] = field(default_factory=dict, init=False)
    effects: dict[Any, Any] = field(default_factory=dict, init=False)

    def __getitem__(self, part: Part) -> Array:
        if part not in self._parts:
            self._parts[part] = part.at(self)
        return self._parts[part]

    def product(self, parts: Iterable[Part]) -> Array:
        values = [self[part] for part in parts]
        return reduce(np.multiply, values) if values else np.ones(self.rows.shape)

    def set(self, name: str, codes: Array) -> None:
        """Change one variable, and forget what was computed from it."""
        self.codes[name] = codes
        self._parts = {k: v for k, v in self._parts.items() if name not in k.reads}
        self.matrices = {k: v for k, v in self.matrices.items() if name not in k.reads}

    def changed(self, pick: Pick) -> Cells:
        """Other cells, picked from these."""
        return Cells(pick(self.rows), {name: pick(codes) for name, codes in self.codes.items()})


@dataclass(frozen=True, eq=False)
class Part:
    """A number for each row of the table, or for each value of the one variable that it `reads`.

    `columns` are all those behind it, complete or not.
    """

    label: str
    columns: frozenset[str]
    reads: tuple[str, ...]
    values: Array

    @cached_property
    def _single(self) -> Array:
        return self.values.astype(np.float32)

    def at(self, cells: Cells, dtype: type = np.float64) -> Array:
        values = self._single if dtype is np.float32 else self.values
        return values.take(cells.codes[self.reads[0]] if self.reads else cells.rows)


@dataclass(frozen=True, eq=False)
class Computed(Part):
    """A part of several columns, such as a ratio, which no table could hold."""

    function: Callable[[Cells], Array]

    def at(self, cells: Cells, dtype: type = np.float64) -> Array:
        return ((self.function(cells) - self.values[0]) / self.values[1]).astype(dtype)


Feature = tuple[Part, ...]
"""A product of parts. The empty one is the constant."""


class Features:
    """The terms of one linear predictor. Its coefficients belong to a well-conditioned basis.

    Parameters
    ----------
    terms
        The constant comes first. Any that repeat earlier ones in `template` are dropped.
    constant
        Whether the basis keeps the constant.
    """

    def __init__(self, terms: Sequence[Feature], template: Cells, constant: bool = True) -> None:
        distinct = list({frozenset(term): term for term in terms}.values())
        x = np.reshape([template.product(term) for term in distinct], (-1, template.rows.size))
        whitening = whiten(x).matrix if distinct else np.zeros((0, 0))
        kept = np.flatnonzero(whitening.any(axis=0))
        self.terms = [distinct[j] for j in kept]
        self.reads = {name for term in self.terms for part in term for name in part.reads}
        # In these units an indicator, however rare, changes by about 1: one prior suits all.
        sizes = (np.abs(whitening @ x) ** 3).mean(axis=1, keepdims=True)
        self.basis = (whitening[:, kept] / sizes)[int(not constant) :]
        self.size = len(self.basis)
        self.dtype: type = np.float32 if np.abs(self.basis).max(initial=0) < 300 else np.float64

    def matrix(self, cells: Cells) -> Array:
        """The (R, size, n) design."""
        if self not in cells.matrices:
            x = np.empty((len(cells.rows), len(self.terms), cells.rows.shape[1]))
            for j, term in enumerate(self.terms):
                x[:, j] = cells.product(term) if term else 1.0
            cells.matrices[self] = self.basis @ x
        return cells.matrices[self]

    def varying(
        self, name: str, params: Array, cells: Cells, effects: Iterable[tuple[Feature, Array]] = ()
    ) -> Varying:
        """The linear predictor in these (R, H) cells, as a function of one variable.

        `effects` are further coefficients, with a value for each cell.
        """
        slopes: dict[Feature, Array] = {(): np.zeros((len(params), 1))}
        for term, slope in (*zip(self.terms, (params @ self.basis).T[..., None]), *effects):
            own = tuple(part for part in term if name in part.reads)
            if others := [part for part in term if name not in part.reads]:
                slope = slope * cells.product(others)
            slopes[own] = slopes[own] + slope if own in slopes else slope
        return Varying({own: each[:, None].astype(self.dtype) for own, each in slopes.items()})


@dataclass
class Varying:
    """A linear predictor: the (R, 1, H or 1) slope on each product of one variable's parts."""

    slopes: dict[Feature, Array]

    def __call__(self, trial: Cells, sets: slice, rows: slice) -> Array:
        """Its values at (R, K, H) candidates, in one piece of the cells."""
        total = None
        for own, slopes in reversed(self.slopes.items()):
            term = slopes[sets] if slopes.shape[2] == 1 else slopes[sets, :, rows]
            for part in own:
                term = term * part.at(trial, slopes.dtype.type)
            total = term if total is None else total + term
        assert total is not None
        return total
