"""The terms of the imputer's regressions, as products of look-up tables.

An imputed covariate only takes the values of its support. So any function of it, a spline or a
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
class Completed:
    """Rows of the table, and the code of each incomplete covariate's current value in them.

    With clusters, `effects` has each model's random effects. Completions picked from these do not.
    """

    rows: Array
    codes: dict[str, Array]
    _bases: dict[Basis, Array] = field(default_factory=dict, init=False)
    matrices: dict[LinearPredictor, Array] = field(default_factory=dict, init=False)
    effects: dict[Any, Any] = field(default_factory=dict, init=False)

    def __getitem__(self, basis: Basis) -> Array:
        if basis not in self._bases:
            self._bases[basis] = basis.at(self)
        return self._bases[basis]

    def product(self, bases: Iterable[Basis]) -> Array:
        values = [self[basis] for basis in bases]
        return reduce(np.multiply, values) if values else np.ones(self.rows.shape)

    def set(self, name: str, codes: Array) -> None:
        """Change one covariate, and forget what was computed from it."""
        self.codes[name] = codes
        self._bases = {k: v for k, v in self._bases.items() if name not in k.reads}
        self.matrices = {k: v for k, v in self.matrices.items() if name not in k.reads}

    def changed(self, pick: Pick) -> Completed:
        """Other cells, picked from these."""
        return Completed(pick(self.rows), {name: pick(codes) for name, codes in self.codes.items()})


@dataclass(frozen=True, eq=False)
class Basis:
    """A basis function: its value in each row, or at each code of the one covariate it `reads`.

    `columns` are all those behind it, complete or not.
    """

    label: str
    columns: frozenset[str]
    reads: tuple[str, ...]
    values: Array

    @cached_property
    def _single(self) -> Array:
        return self.values.astype(np.float32)

    def at(self, data: Completed, dtype: type = np.float64) -> Array:
        values = self._single if dtype is np.float32 else self.values
        return values.take(data.codes[self.reads[0]] if self.reads else data.rows)


@dataclass(frozen=True, eq=False)
class ComputedBasis(Basis):
    """A basis function of several columns, such as a ratio, which no table could hold."""

    function: Callable[[Completed], Array]

    def at(self, data: Completed, dtype: type = np.float64) -> Array:
        return ((self.function(data) - self.values[0]) / self.values[1]).astype(dtype)


Term = tuple[Basis, ...]
"""A product of basis functions. The empty one is the constant."""


class LinearPredictor:
    """The terms of one linear predictor. Its coefficients belong to orthogonalised terms.

    Parameters
    ----------
    terms
        The constant comes first. Any that repeat earlier ones in `reference` are dropped.
    constant
        Whether the constant has a coefficient.
    """

    def __init__(self, terms: Sequence[Term], reference: Completed, constant: bool = True) -> None:
        distinct = list({frozenset(term): term for term in terms}.values())
        x = np.reshape([reference.product(term) for term in distinct], (-1, reference.rows.size))
        whitening = whiten(x).matrix if distinct else np.zeros((0, 0))
        kept = np.flatnonzero(whitening.any(axis=0))
        self.terms = [distinct[j] for j in kept]
        self.reads = {name for term in self.terms for basis in term for name in basis.reads}
        # In these units an indicator, however rare, changes by about 1: one prior suits all.
        sizes = (np.abs(whitening @ x) ** 3).mean(axis=1, keepdims=True)
        self.whitening = (whitening[:, kept] / sizes)[int(not constant) :]
        self.size = len(self.whitening)
        self.dtype: type = np.float32 if np.abs(self.whitening).max(initial=0) < 300 else np.float64

    def matrix(self, data: Completed) -> Array:
        """The (R, size, n) design."""
        if self not in data.matrices:
            x = np.empty((len(data.rows), len(self.terms), data.rows.shape[1]))
            for j, term in enumerate(self.terms):
                x[:, j] = data.product(term) if term else 1.0
            data.matrices[self] = self.whitening @ x
        return data.matrices[self]

    def as_function_of(
        self, name: str, params: Array, data: Completed, effects: Iterable[tuple[Term, Array]] = ()
    ) -> PartialPredictor:
        """The linear predictor in these (R, H) cells, as a function of one covariate.

        `effects` are further coefficients, with a value for each cell.
        """
        slopes: dict[Term, Array] = {(): np.zeros((len(params), 1))}
        for term, slope in (*zip(self.terms, (params @ self.whitening).T[..., None]), *effects):
            own = tuple(basis for basis in term if name in basis.reads)
            if others := [basis for basis in term if name not in basis.reads]:
                slope = slope * data.product(others)
            slopes[own] = slopes[own] + slope if own in slopes else slope
        return PartialPredictor(
            {own: each[:, None].astype(self.dtype) for own, each in slopes.items()}
        )


@dataclass
class PartialPredictor:
    """A linear predictor: the (R, 1, H or 1) slope on each product of one covariate's bases."""

    slopes: dict[Term, Array]

    def __call__(self, trial: Completed, sets: slice, rows: slice) -> Array:
        """Its values at (R, K, H) candidates, in one piece of the cells."""
        total = None
        for own, slopes in reversed(self.slopes.items()):
            term = slopes[sets] if slopes.shape[2] == 1 else slopes[sets, :, rows]
            for basis in own:
                term = term * basis.at(trial, slopes.dtype.type)
            total = term if total is None else total + term
        assert total is not None
        return total
