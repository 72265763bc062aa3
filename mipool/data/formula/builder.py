"""Build the design matrices of a block, term by term."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mipool.data.block import Block
from mipool.data.formula import rescaling
from mipool.data.formula.backends import Term
from mipool.data.formula.evaluator import Evaluator
from mipool.data.formula.products import Product, with_coding
from mipool.data.formula.python_code import RESCALING, quote
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array

_IN_RANGE = (
    "If an imputed value is out of range, impute with PMM or give Normal bounds=. In a subset, "
    "give a spline its bounds. Give pd.cut fixed edges, and write C(pd.qcut(x, 3, labels=False))."
)
_KEEP_IN_RANGE = "Impute with PMM, or give Normal bounds=."
_CHANGE_TERM = (
    "Shifted and censored values leave the observed range, so write a term that is defined there, "
    "or limit them: with a smaller delta, or with both lower= and upper= in Censored."
)
_ENTERS_SUBSET = " If a level enters the subset only through imputation, merge it or leave it out."


class Builder:
    """Chooses a way to build each term, given the matrix of the original data.

    A term is built in the cheapest way that is right for it. Products of plain columns are
    multiplied out with a table of their categories' coding. Other terms of complete columns
    are gathered from the original matrix. The rest go through the formula library: stacked if
    they work row by row, and otherwise one data set at a time.
    """

    def __init__(
        self, evaluator: Evaluator, terms: list[Term], categorical: Any, template: Array
    ) -> None:
        self.evaluator, self.terms, self.categorical = evaluator, terms, categorical
        self.table, self.factors, self.width = evaluator.table, evaluator.factors, len(template)
        self._restricted = not isinstance(evaluator.rows, slice)
        self.following: set[int] = set()
        """The terms that use each data set's own mean and SD."""
        observed = evaluator.observed
        plain: dict[int, Product] = {}
        self._gathered: dict[int, Array] = {}
        self._stacked: list[int] = []
        self._apart: list[int] = []
        finite = np.isfinite(template)
        for i, term in enumerate(self.terms):
            codes = [self.factors[code] for code in term.factors]
            if (
                not finite[term.span].all()
                and not finite[term.span, observed(self.reads(term))].all()
            ):
                raise DataError(
                    f"The term {term.name} is infinite or undefined for some observed values of "
                    f"{listing(self.reads(term))}. Correct those values, or change the term."
                )
            if all(code.plain for code in codes):
                plain[i] = self._product(term)
            elif not all(code.rowwise for code in codes):
                self._apart.append(i)
            elif self._restricted or self.table.incomplete(self.reads(term)):
                self._stacked.append(i)
            else:
                self._gathered[i] = template[term.span].copy()
        self.products = with_coding(plain, self.table, self.evaluator.template, self.build)
        self._stacked += plain.keys() - self.products.keys()

    def reads(self, term: Term) -> list[str]:
        """The columns that a term depends on."""
        return list(dict.fromkeys(c for code in term.factors for c in self.factors[code].columns))

    def follow_data_sets(self) -> None:
        """Rescale by each data set's own mean and SD from now on, except inside splines."""
        for i, term in enumerate(self.terms):
            codes = [self.factors[code] for code in term.factors]
            if any(code.rescales for code in codes) and not any(
                code.calls & RESCALING and not code.rescales for code in codes
            ):
                self.following.add(i)
                if self._gathered.pop(i, None) is not None:
                    self._stacked.append(i)
        own = rescaling.FUNCTIONS[self.evaluator.engine]
        used = {name for code in self.factors.values() for name in code.calls & RESCALING}
        variables = self.evaluator.variables | {name: own[name] for name in used}
        self._follower = replace(self.evaluator, variables=variables)

    def _product(self, term: Term) -> Product:
        names = [(self.factors[code].columns[0], code in self.categorical) for code in term.factors]
        return Product([n for n, coded in names if coded], [n for n, coded in names if not coded])

    def build(
        self,
        values: dict[str, Array],
        n: int,
        terms: list[int],
        remedy: str = _IN_RANGE,
        own: bool = False,
    ) -> dict[int, Array]:
        """The columns of some terms, from the formula library."""
        matrix = (self._follower if own else self.evaluator).build(values, n, terms, remedy)
        widths = [self.terms[i].span.stop - self.terms[i].span.start for i in terms]
        return dict(zip(terms, np.split(matrix, np.cumsum(widths)[:-1])))

    def matrix(self, block: Block, *altered: str) -> Array:
        """See `Design.matrix`."""
        out = np.empty((len(block), self.width, block.rows.shape[1]))
        return self.rebuild(out, block, range(len(self.terms)), *altered)

    def rebuild(self, out: Array, block: Block, terms: Collection[int], *altered: str) -> Array:
        """Write these terms' columns of the matrices."""
        stale = [i for i in self._gathered if {*altered} & {*self.reads(self.terms[i])}]
        stacked = sorted(i for i in (*self._stacked, *stale) if i in terms)
        apart = [i for i in self._apart if i in terms]
        unsure = [*stacked, *apart]
        for i in sorted(self.products.keys() & terms):
            self.products[i].multiply(block, out[:, self.terms[i].span])
            if np.isnan(self.products[i].coding).any():
                unsure.append(i)
        for i in self._gathered.keys() & terms:
            out[:, self.terms[i].span] = self._gathered[i].take(block.rows, axis=1).swapaxes(0, 1)
        if stacked:
            self._evaluate(stacked, block, slice(None), out)
        for index in range(len(block) if apart else 0):
            self._evaluate(apart, block, slice(index, index + 1), out)
        for i in unsure:
            part = out[:, self.terms[i].span]
            if block.live is not None:
                np.copyto(part, 0.0, where=~block.live[:, None, :])
            if not np.isfinite(part).all():
                raise DataError(
                    f"The term {self.terms[i].name} is undefined for an imputed value of "
                    f"{listing(self.reads(self.terms[i]))}, which lies outside its domain or "
                    f"its levels. {_CHANGE_TERM if self._extrapolates(i) else _KEEP_IN_RANGE}"
                    + _ENTERS_SUBSET
                    * self._restricted
                )
        return out

    def _extrapolates(self, term: int) -> bool:
        return not self.table.extrapolated.isdisjoint(self.reads(self.terms[term]))

    def _refuse_beyond_spline(
        self, terms: list[int], values: dict[str, Array], error: DataError
    ) -> None:
        """Explain a B-spline that fails because an imputed value lies beyond its boundary knots."""
        for i in terms:
            for code in (self.factors[each] for each in self.terms[i].factors):
                for name in self.table.incomplete(code.columns) if "bs" in code.calls else ():
                    seen, now = self.table[name].observed, values[name]
                    if seen.min() <= now.min() and now.max() <= seen.max():
                        continue
                    low, high = min(seen.min(), now.min()), max(seen.max(), now.max())
                    example = ""
                    if re.match(rf"bs\(\s*{re.escape(quote(name))}\s*,", code.text):
                        wide = np.floor(2 * low - high), np.ceil(2 * high - low)
                        example = ", such as lower_bound={:.0f}, upper_bound={:.0f}".format(*wide)
                    raise DataError(
                        f"The spline {code.text} is undefined for an imputed value of {name!r} "
                        f"beyond the observed range, {seen.min():g} to {seen.max():g}. Give bs() a "
                        f"lower_bound= and upper_bound= that cover every value{example}; or use "
                        "a natural spline, cr(..., constraints='center'), which has no bounds."
                        + f" Or keep the values in range. {_KEEP_IN_RANGE}"
                        * (not self._extrapolates(i))
                    ) from error

    def _evaluate(self, terms: list[int], block: Block, which: slice, out: Array) -> None:
        live = np.ones(block.rows[which].shape, bool) if block.live is None else block.live[which]
        if not live.any():
            return
        names = {name for i in terms for name in self.reads(self.terms[i])}
        values = {name: block.values(name)[which][live] for name in names}
        built: dict[int, Array] = {}
        if frozen := [i for i in terms if i not in self.following]:
            try:
                built |= self.build(values, live.sum(), frozen)
            except DataError as error:
                self._refuse_beyond_spline(frozen, values, error)
                raise
        if following := [i for i in terms if i in self.following]:
            with rescaling.stacked(live.sum(axis=1)):
                built |= self.build(values, live.sum(), following, own=True)
        for i, columns in built.items():
            for j, column in enumerate(columns, self.terms[i].span.start):
                out[which, j][live] = column
