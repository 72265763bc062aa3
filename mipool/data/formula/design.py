"""One side of a formula, frozen on the observed data and applied to blocks."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from mipool.data.block import Block
from mipool.data.formula import rescaling
from mipool.data.formula.backends import LIBRARIES, Term
from mipool.data.formula.evaluator import Evaluator
from mipool.data.formula.products import Product, with_coding
from mipool.data.formula.python_code import RESCALING
from mipool.data.formula.scope import Scope
from mipool.data.formula.size import check_size
from mipool.data.formula.text import parse
from mipool.data.misread import inspect
from mipool.data.table import Table
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array, pieces, whiten

_IN_RANGE = (
    "If an imputed value is out of range, impute with PMM or give Normal bounds=. In a subset, "
    "give a spline its bounds. Give pd.cut fixed edges, and write C(pd.qcut(x, 3, labels=False))."
)
_ENTERS_SUBSET = " If a level enters the subset only through imputation, merge it or leave it out."


class Design:
    """Gives the (R, k, n) design matrices of a block.

    A term is built in the cheapest way that is right for it. Products of plain columns are
    multiplied out with a table of their categories' coding. Other terms of complete columns
    are gathered from the original matrix. The rest go through the formula library: stacked if
    they work row by row, and otherwise one data set at a time.

    Parameters
    ----------
    rows
        A mask of the table's rows to learn from; by default all.
    display
        Order levels as statsmodels does. Otherwise by appearance, which renaming leaves alone.
    """

    def __init__(
        self, text: str, table: Table, scope: Scope, rows: Array | None = None, display: bool = True
    ) -> None:
        self.text, self.table = text, table
        self.rows = np.ones(table.n, bool) if rows is None else rows
        self._rows = slice(None) if rows is None else rows
        library, self.factors = parse(text, table, scope)
        codes = self.factors.values()
        self.columns = list(dict.fromkeys(name for code in codes for name in code.columns))
        self.incomplete = table.incomplete(self.columns)
        self.rowwise = all(code.rowwise for code in codes)
        self.discrete = {code.columns[0] for code in codes if code.wrapped}
        """The columns that the formula wraps in C()."""
        bare = {code.columns[0] for code in codes if code.plain and not code.wrapped}
        for name in self.columns:
            if name in bare | self.discrete or table[name].kind == "number":
                inspect(table[name], table.notes, name in self.discrete)
        levels = {c: self._present(c, display) for c in self.columns if table[c].labels}
        variables = {name: value for code in codes for name, value in code.variables.items()}
        self.evaluator = Evaluator(
            text, scope.engine, self.factors, variables, table, self._rows, levels
        )
        check_size(self.evaluator, library)
        template, (self.names, self.terms, self.categorical) = self.evaluator.learn(library)
        self._plan(template)

    def _present(self, name: str, display: bool) -> list[int]:
        column = self.table[name]
        seen = set(np.unique(column.values[self._rows]))
        return [c for c in (column.display if display else range(len(column.labels))) if c in seen]

    @property
    def rescaled(self) -> list[str]:
        """The columns under `center`, `scale` or `standardize`."""
        return [name for code in self.factors.values() if code.rescales for name in code.columns]

    def follow_data_sets(self) -> None:
        """From now on, `matrix` rescales by each data set's own mean and SD.

        A term with a spline stays frozen, since its knots would not move with the centre.
        """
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

    def frozen_on(self, completed: dict[str, Array]) -> Design:
        """A copy that rescales every data set by the mean and SD of these completed values."""
        frozen = copy(self)
        frozen.evaluator = replace(self.evaluator, completed=completed)
        frozen._plan(frozen.evaluator.learn(LIBRARIES[self.evaluator.engine](self.text))[0])
        return frozen

    def reads(self, term: Term) -> list[str]:
        """The columns that a term depends on."""
        return list(dict.fromkeys(c for code in term.factors for c in self.factors[code].columns))

    def _plan(self, template: Array) -> None:
        self.following: set[int] = set()
        """The terms that use each data set's own mean and SD."""
        observed, restricted = self.evaluator.observed, not isinstance(self._rows, slice)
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
            elif restricted or self.table.incomplete(self.reads(term)):
                self._stacked.append(i)
            else:
                self._gathered[i] = template[term.span].copy()
        self._plain = with_coding(plain, self.table, self.evaluator.template, self._build)
        self._stacked += plain.keys() - self._plain.keys()
        usable = finite.all(axis=0)
        defined = template if usable.all() else template[:, usable]
        self.whitening, self.aliases = whiten(defined)
        self._sizes = np.sqrt(np.vecdot(defined, defined) / defined.shape[1])
        self.complete_rows = template[:, np.flatnonzero(observed(self.incomplete))[:5000]]

    def _product(self, term: Term) -> Product:
        names = [(self.factors[code].columns[0], code in self.categorical) for code in term.factors]
        return Product([n for n, coded in names if coded], [n for n, coded in names if not coded])

    def _build(
        self,
        values: dict[str, Array],
        n: int,
        terms: list[int],
        remedy: str = _IN_RANGE,
        own: bool = False,
    ) -> dict[int, Array]:
        matrix = (self._follower if own else self.evaluator).build(values, n, terms, remedy)
        widths = [self.terms[i].span.stop - self.terms[i].span.start for i in terms]
        return dict(zip(terms, np.split(matrix, np.cumsum(widths)[:-1])))

    def at(self, values: dict[str, Array], n: int) -> Array:
        """The (k, n) matrix for new rows of complete, encoded values."""
        remedy = "Keep new values within the levels and range of the fitted data."
        for name, codes in self.evaluator.levels.items():
            if unseen := set(np.unique(values[name])) - set(codes):
                labels = map(self.table[name].label, sorted(unseen))
                raise DataError(
                    f"The model was fitted to no row whose {name!r} is {listing(labels)}. {remedy}"
                )
        built = self._build(values, n, list(range(len(self.terms))), remedy)
        return np.vstack(list(built.values()))

    def matrix(self, block: Block, altered: str | None = None) -> Array:
        """The (R, k, n) matrices of a block whose `incomplete` columns are filled.

        `altered` names a column whose observed cells differ from the table's.
        """
        stale = [i for i in self._gathered if altered in self.reads(self.terms[i])]
        stacked = sorted([*self._stacked, *stale])
        out = np.empty((len(block), len(self.names), block.rows.shape[1]))
        unsure = [*stacked, *self._apart]
        for i, product in self._plain.items():
            product.multiply(block, out[:, self.terms[i].span])
            if np.isnan(product.coding).any():
                unsure.append(i)
        for i, columns in self._gathered.items():
            out[:, self.terms[i].span] = columns.take(block.rows, axis=1).swapaxes(0, 1)
        if stacked:
            self._evaluate(stacked, block, slice(None), out)
        for index in range(len(block) if self._apart else 0):
            self._evaluate(self._apart, block, slice(index, index + 1), out)
        for i in unsure:
            part = out[:, self.terms[i].span]
            if block.live is not None:
                np.copyto(part, 0.0, where=~block.live[:, None, :])
            if not np.isfinite(part).all():
                raise DataError(
                    f"The term {self.terms[i].name} is undefined for an imputed value of "
                    f"{listing(self.reads(self.terms[i]))}, which lies outside its domain or "
                    "its levels. Impute with PMM, or give Normal bounds=."
                    + ("" if self.rows.all() else _ENTERS_SUBSET)
                )
        return out

    def whitened(self, block: Block) -> Array:
        """Well-conditioned matrices that span the same space, without aliased columns."""
        x, rank = self.matrix(block), len(self.whitening)
        for sets, rows in pieces(x):
            x[sets, :rank, rows] = self.whitening @ x[sets, :, rows]
        return x[:, :rank]

    def _evaluate(self, terms: list[int], block: Block, which: slice, out: Array) -> None:
        live = np.ones(block.rows[which].shape, bool) if block.live is None else block.live[which]
        if not live.any():
            return
        names = {name for i in terms for name in self.reads(self.terms[i])}
        values = {name: block.values(name)[which][live] for name in names}
        built: dict[int, Array] = {}
        if frozen := [i for i in terms if i not in self.following]:
            built |= self._build(values, live.sum(), frozen)
        if following := [i for i in terms if i in self.following]:
            with rescaling.stacked(live.sum(axis=1)):
                built |= self._build(values, live.sum(), following, own=True)
        for i, columns in built.items():
            for j, column in enumerate(columns, self.terms[i].span.start):
                out[which, j][live] = column

    def refuse_collinear(self) -> None:
        """Refuse columns that are exact combinations of one another."""
        aliases, x = self.aliases, self.complete_rows
        if not aliases and self.incomplete and x.shape[1] > 2 * len(x) + 10:
            # Stand-ins for missing values hide a tie between measurements; complete rows show it.
            aliases = [
                group
                for group in whiten(x).aliases
                if sum(len(np.unique(x[j])) > len(x) for j in group) > 1
            ]
        if not aliases:
            return
        tied = [self.names[j] for j in aliases[0]]
        raise DataError(
            f"The terms {listing(tied)} are collinear, so their effects cannot be told apart. "
            "Drop one."
            if len(tied) > 1
            else f"The term {tied[0]!r} is 0 in every row. Drop it, or merge the empty level."
        )

    def refuse_cancelling(self, quantities: str) -> None:
        """Refuse to combine the coefficients' covariances where rounding error would prevail."""
        # How many times the part of each column that the others leave goes into its whole.
        ratios = np.linalg.norm(self.whitening * self._sizes, axis=0)
        if terms := [n for n, ratio in zip(self.names, ratios) if ratio > 2e6 and n != "Intercept"]:
            raise DataError(
                f"The terms {listing(terms)} vary so little beside their size that rounding error "
                f"would swamp the variance of {quantities}. Centre their columns, as in "
                "center(x), or use resample='boot'."
            )
