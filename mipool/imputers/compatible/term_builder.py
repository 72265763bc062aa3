"""The terms that stand for each column, and for the terms of a formula."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from itertools import chain, combinations, product

import numpy as np

from mipool.data import DerivedVariable, Design
from mipool.errors import DataError
from mipool.imputers.compatible.completion import InitialCompletion
from mipool.imputers.compatible.terms import Basis, Completed, ComputedBasis, Term
from mipool.kernels.linalg import Array


class TermBuilder:
    """Makes terms from a initial completion. A column's main effects are made only once."""

    def __init__(self, completion: InitialCompletion) -> None:
        self.completion, self.inputs = completion, completion.inputs
        self.reference = completion.reference
        self._mains: dict[str, list[Basis]] = {}

    def mains(self, name: str) -> list[Basis]:
        """A number itself, or an indicator for each level but the first."""
        if name not in self._mains:
            is_derived = name in self.inputs.derived
            self._mains[name] = self._computed(name) if is_derived else self._plain(name)
        return self._mains[name]

    def _plain(self, name: str) -> list[Basis]:
        values, label = self.completion.points(name), self.inputs.table[name].label
        if not self.inputs.has_levels(name):
            return [self.completion.basis(name, [name], values)]
        return [
            self.completion.basis(f"{name}[{label(level)}]", [name], 1.0 * (values == level))
            for level in np.unique(values)[1:]
        ]

    def logarithm(self, name: str) -> list[Basis]:
        """The logarithm of a positive number, or else its `mains`."""
        values = self.completion.points(name)
        if self.inputs.has_levels(name) or values.min() <= 0:
            return self.mains(name)
        return [self.completion.basis(f"log({name})", [name], np.log(values))]

    def terms(self, design: Design | None = None) -> list[Term]:
        """Terms that span a design, by default the analysis', with its lower-order terms."""
        design = design or self.inputs.design
        bases = {text: self._factor(text, design) for text in design.factors}
        factors = dict.fromkeys(
            chain.from_iterable(
                combinations(term.factors, size)
                for term in design.terms
                for size in range(1, len(term.factors) + 1)
            )
        )
        return [
            term
            for texts in sorted(factors, key=len)
            for term in product(*(bases[text] for text in texts))
        ]

    def _factor(self, text: str, design: Design) -> list[Basis]:
        if text in self.inputs.working_columns:
            return self.mains(self.inputs.working_columns[text])
        code = design.factors[text]
        if text in self.completion.computed and not code.plain:
            with suppress(DataError):  # as from levels that depend on the rows at hand
                return self._computed(text)
        return [basis for name in code.columns for basis in self.mains(name)]

    def _computed(self, text: str) -> list[Basis]:
        """The bases of a computed factor or derived variable: tabulated, if it reads one target."""
        completion, alone = self.completion, self.completion.computed[text]
        columns = alone.columns
        owners = {completion.owners.get(name) for name in columns}
        if len(owners) == 1:
            further = {c: completion.by_code(c) for c in columns if c in completion.owners}
            matrix = completion.matrix(alone, further)
            return [completion.basis(text, columns, each) for each in matrix]
        matrix, half = completion.matrix(alone), self.reference.changed(lambda v: v[:, ::2])
        if not np.allclose(self._evaluate(alone, 0, half), matrix[0, ::2]):
            # A row's value depends on the other rows, so it cannot be tried for one row.
            return [basis for name in columns for basis in self.mains(name)]
        reads = tuple(owner.name for owner in owners if owner)
        scales = [np.array([each.mean(), each.std() or 1]) for each in matrix]
        return [
            ComputedBasis(text, frozenset(columns), reads, scale, partial(self._evaluate, alone, j))
            for j, scale in enumerate(scales)
        ]

    def _evaluate(self, factor: Design | DerivedVariable, j: int, data: Completed) -> Array:
        """One column of a factor. Rows that do not count get the values of one that does."""
        completion, modelled = self.completion, self.inputs.rows
        rows = np.where(modelled.take(data.rows), data.rows, modelled.argmax())
        values = [
            completion.by_code(name).take(data.codes[completion.owners[name].name])
            if name in completion.owners
            else self.inputs.table[name].values.take(rows)
            for name in factor.columns
        ]
        values = list(np.broadcast_arrays(*values))
        flat = {name: each.ravel() for name, each in zip(factor.columns, values)}
        found = factor.at(flat, values[0].size)[j + 1].reshape(values[0].shape)
        return np.nan_to_num(found, nan=1e15, posinf=1e15, neginf=-1e15)
