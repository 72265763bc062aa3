"""patsy and formulaic behind one small interface."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from mipool.data.formula.python_code import quote
from mipool.kernels.linalg import Array

FactorLevels = dict[str, dict[str, str]]
"""For each categorical factor, its levels in order: as column names spell them, and as text."""


class Term(NamedTuple):
    """A formula term: its name, its factors as Python code, and its design columns."""

    name: str
    factors: tuple[str, ...]
    span: slice


class Structure(NamedTuple):
    """A formula's column names, terms and categorical factors, as found on the data."""

    names: list[str]
    terms: list[Term]
    categorical: set[str]


class Library(Protocol):
    """The right-hand side of a formula. Matrices are (k, n)."""

    provided: Mapping[str, Any]
    terms: list[tuple[str, ...]]

    def learn(
        self, frame: pd.DataFrame, variables: dict[str, Any], observed: dict[str, Array]
    ) -> tuple[Array, Structure]:
        """Freeze levels and transforms; a factor in `observed` learns from those rows only."""

    def build(self, frame: pd.DataFrame, terms: list[int]) -> Array:
        """The columns of these terms, in the frozen coding."""

    def levels(self) -> FactorLevels:
        """The levels that `learn` found."""


class Patsy:
    def __init__(self, text: str) -> None:
        import patsy.builtins

        self.provided: Mapping[str, Any] = {
            name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__
        }
        parsed = patsy.ModelDesc.from_formula(text).rhs_termlist
        self.terms = [tuple(factor.name() for factor in term.factors) for term in parsed]
        self._info: Any = None

        class KeepRows(patsy.NAAction):
            """Keeps rows with undefined numbers, and refuses undefined levels."""

            def is_numerical_NA(self, arr: Array) -> Array:
                return np.zeros(len(arr), bool)

        self._keep_nan = KeepRows("raise")

    def learn(
        self, frame: pd.DataFrame, variables: dict[str, Any], observed: dict[str, Array]
    ) -> tuple[Array, Structure]:
        import patsy

        def factor(code: str) -> Any:
            if code not in observed:
                return patsy.EvalFactor(code)

            class Observed(patsy.EvalFactor):
                def memorize_chunk(self, state: Any, which_pass: int, data: Any) -> None:
                    super().memorize_chunk(state, which_pass, data[observed[code]])

            return Observed(code)

        factors = {code: factor(code) for term in self.terms for code in term}
        terms = [patsy.Term([factors[code] for code in term]) for term in self.terms]
        matrix = patsy.dmatrix(
            patsy.ModelDesc([], terms), frame, patsy.EvalEnvironment([variables]), self._keep_nan
        )
        info = self._info = matrix.design_info
        found = [
            Term(term.name(), tuple(each.name() for each in term.factors), span)
            for term, span in info.term_slices.items()
        ]
        categorical = {
            f.name() for f, each in info.factor_infos.items() if each.type == "categorical"
        }
        return np.asarray(matrix).T, Structure(list(info.column_names), found, categorical)

    def levels(self) -> FactorLevels:
        return factor_levels(self._info)

    def build(self, frame: pd.DataFrame, terms: list[int]) -> Array:
        import patsy

        part = self._info.subset([self._info.term_names[i] for i in terms])
        return np.asarray(patsy.build_design_matrices([part], frame, self._keep_nan)[0]).T


class Formulaic:
    def __init__(self, text: str) -> None:
        import formulaic
        import statsmodels.formula
        from formulaic.transforms import TRANSFORMS

        self.provided: Mapping[str, Any] = TRANSFORMS
        self._ordering = statsmodels.formula.options.ordering
        ordering: Any = "none" if self._ordering == "legacy" else self._ordering
        formula: Any = formulaic.Formula(text, _ordering=ordering)
        if not isinstance(formula, formulaic.SimpleFormula):
            raise ValueError("it has several parts")
        self._parsed = list(formula)
        self.terms = [self._codes(term) for term in self._parsed]

    @classmethod
    def _codes(cls, term: Any) -> tuple[str, ...]:
        return tuple(cls._code(f) for f in term.factors if f.expr != "1")

    @staticmethod
    def _code(factor: Any) -> str:
        if factor.eval_method.value == "lookup":
            return quote(factor.expr)
        parts = factor.expr.split("`")
        code = "".join(quote(part) if i % 2 else part for i, part in enumerate(parts))
        return code if code.endswith(")") and code.split("(")[0].isidentifier() else f"I({code})"

    def learn(
        self, frame: pd.DataFrame, variables: dict[str, Any], observed: dict[str, Array]
    ) -> tuple[Array, Structure]:
        from formulaic.parser.types import Term as LibraryTerm

        self._variables = variables
        state: dict[str, Any] = {}
        for factor in {factor for term in self._parsed for factor in term.factors}:
            if self._code(factor) in observed:
                rows = frame[observed[self._code(factor)]]
                state |= self._materialise(
                    [LibraryTerm([factor])], rows, {}
                ).model_spec.transform_state
        matrix = self._materialise(self._parsed, frame, state)
        categorical = {self._code(factor) for factor in matrix.model_spec.factor_contrasts}
        if self._ordering == "legacy":
            ordered = self._as_patsy_orders(categorical)
            if ordered != self._parsed:
                matrix = self._materialise(ordered, frame, state)
        spec = self._spec = matrix.model_spec
        terms, start = [], 0
        for term, columns in spec.term_indices.items():
            codes = self._codes(term)
            span = slice(start, start := start + len(columns))
            terms.append(Term(str(term) if codes else "Intercept", codes, span))
        computed = categorical - set(frame.columns)
        if unsure := [i for i, term in enumerate(terms) if computed & set(term.factors)]:
            self.build(frame, unsure)  # refuses an undefined level, which learning lets pass
        return np.asarray(matrix, float).T, Structure(list(spec.column_names), terms, categorical)

    def levels(self) -> FactorLevels:
        return factor_levels(self._spec)

    def _as_patsy_orders(self, categorical: set[str]) -> list[Any]:
        """statsmodels' default order: by set of numeric factors, then by degree."""
        groups: dict[frozenset[str], list[Any]] = {frozenset(): []}
        for term in self._parsed:
            groups.setdefault(frozenset(self._codes(term)) - categorical, []).append(term)
        return [term for terms in groups.values() for term in sorted(terms, key=lambda t: t.degree)]

    def _materialise(self, terms: list[Any], frame: pd.DataFrame, state: dict[str, Any]) -> Any:
        import formulaic

        formula = formulaic.SimpleFormula(terms, _ordering="none")
        options: Any = {"transform_state": dict(state), "na_action": "ignore", "output": "numpy"}
        spec = formulaic.ModelSpec(formula, **options)
        return spec.get_model_matrix(frame.reset_index(drop=True), context=self._variables)

    def build(self, frame: pd.DataFrame, terms: list[int]) -> Array:
        import formulaic
        from formulaic.errors import DataMismatchWarning

        chosen = [self._spec.terms[i] for i in terms]
        part = self._spec.subset(formulaic.SimpleFormula(chosen, _ordering="none"))
        with warnings.catch_warnings():
            # Otherwise an unseen level is coded as the reference.
            warnings.simplefilter("error", DataMismatchWarning)
            return np.asarray(part.get_model_matrix(frame, context=self._variables), float).T


LIBRARIES: dict[str, Any] = {"patsy": Patsy, "formulaic": Formulaic}


def spelled(level: Any) -> str:
    """A level as patsy writes it in a column's name."""
    if isinstance(level, bytes):
        with suppress(UnicodeDecodeError):
            return level.decode()
    return level if isinstance(level, str) else repr(level)


def by_spelling(levels: Iterable[Any]) -> dict[str, str]:
    """Each of a patsy factor's levels as text, by the way that column names spell it."""
    return {spelled(level): str(level) for level in levels}


def factor_levels(spec: Any) -> FactorLevels:
    """The levels in patsy's `DesignInfo` or formulaic's `ModelSpec`; none for anything else."""
    if hasattr(spec, "factor_infos"):
        return {
            factor.name(): by_spelling(info.categories)
            for factor, info in spec.factor_infos.items()
            if info.type == "categorical"
        }
    return {
        factor.expr: {str(level): str(level) for level in state.levels}
        for factor, state in getattr(spec, "factor_contrasts", {}).items()
    }
