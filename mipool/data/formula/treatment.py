"""The commonest formulas, laid out as patsy would, without its Python loop over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mipool.data.formula.backends import FactorLevels, Structure, Term, by_spelling, spelled
from mipool.data.formula.python_code import Code, quote
from mipool.data.table import Table
from mipool.kernels.linalg import Array


class _Levels(NamedTuple):
    encoded: Array
    labels: list[Any]


@dataclass(frozen=True)
class TreatmentCoded:
    """Products of columns, in which every factor leaves out its first level.

    Attributes
    ----------
    terms
        In patsy's order: by their set of numbers, and then by degree.
    columns, factors
        The column behind each piece of code, and the levels of those that are categorical.
    """

    terms: list[tuple[str, ...]]
    columns: dict[str, str]
    factors: dict[str, _Levels]

    @classmethod
    def of(
        cls,
        terms: list[tuple[str, ...]],
        codes: dict[str, Code],
        table: Table,
        levels: dict[str, list[int]],
        values: dict[str, Array],
    ) -> TreatmentCoded | None:
        """None if a term is computed, or lacks a margin and so needs a factor's every level."""
        columns, factors = {}, {}
        for text, code in codes.items():
            if not code.plain:
                return None
            name = columns[text] = code.columns[0]
            if text != (f"C({quote(name)})" if code.wrapped else quote(name)):
                return None
            if (column := table[name]).labels:
                present = [0, 1] if column.kind == "bool" else levels[name]
                factors[text] = _Levels(np.array(present), [column.labels[i] for i in present])
            elif code.wrapped:
                numbers = np.unique(values[name])
                factors[text] = _Levels(numbers, column.as_factor(numbers).tolist())
        sets = set(map(frozenset, terms))
        if any(term - {text} not in sets for term in sets for text in term & factors.keys()):
            return None
        groups: dict[frozenset[str], list[tuple[str, ...]]] = {frozenset(): []}
        for term in terms:
            groups.setdefault(frozenset(term).difference(factors), []).append(term)
        ordered = [term for group in groups.values() for term in sorted(group, key=len)]
        return cls(ordered, columns, factors)

    def structure(self) -> Structure:
        """The names of the columns. Within a term, the first factor varies fastest."""
        names, terms = list[str](), []
        for term in self.terms:
            first, parts = len(names), map(self._names, reversed(term))
            names += [":".join(reversed(each)) or "Intercept" for each in product(*parts)]
            terms.append(Term(":".join(term) or "Intercept", term, slice(first, len(names))))
        return Structure(names, terms, set(self.factors))

    def _names(self, text: str) -> list[str]:
        if text not in self.factors:
            return [text]
        return [f"{text}[T.{spelled(label)}]" for label in self.factors[text].labels[1:]]

    def levels(self) -> FactorLevels:
        """The levels of each categorical factor."""
        return {text: by_spelling(each.labels) for text, each in self.factors.items()}

    def build(self, values: dict[str, Array], n: int, terms: list[int]) -> Array:
        """The (k, n) columns of these terms, from encoded values."""
        parts = [np.empty((0, n))]
        for i in terms:
            parts.append(np.ones((1, n)))
            for text in self.terms[i]:
                coded = self._coded(text, values[self.columns[text]])
                parts[-1] = (coded[:, None] * parts[-1]).reshape(len(coded) * len(parts[-1]), n)
        return np.vstack(parts)

    def _coded(self, text: str, values: Array) -> Array:
        if text not in self.factors:
            return values[None]
        dummies = values == self.factors[text].encoded[:, None]
        if not dummies.any(axis=0).all():
            raise ValueError(f"{text} has a value that is not among the expected levels")
        return dummies[1:]
