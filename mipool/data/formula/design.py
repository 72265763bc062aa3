"""One side of a formula, frozen on the observed data and applied to blocks."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from mipool.data.block import Block
from mipool.data.formula.backends import LIBRARIES, Term
from mipool.data.formula.builder import Builder
from mipool.data.formula.evaluator import Evaluator
from mipool.data.formula.products import Product
from mipool.data.formula.scope import Scope
from mipool.data.formula.size import check_size
from mipool.data.formula.text import parse
from mipool.data.misread import inspect
from mipool.data.table import Table
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array, pieces, whiten


class Design:
    """Gives the (R, k, n) design matrices of a block.

    Parameters
    ----------
    rows
        A mask of the table's rows to learn from; by default all.
    display
        Order levels as statsmodels does. Otherwise by appearance, which renaming leaves alone.
    nested
        Whether `rows` are one of many groups, so that a factor may have any number of levels.
    """

    def __init__(
        self,
        text: str,
        table: Table,
        scope: Scope,
        rows: Array | None = None,
        display: bool = True,
        nested: bool = False,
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
                inspect(table[name], table.notes, name in self.discrete, nested)
        levels = {
            c: self._present(c, display, c in bare | self.discrete and table[c].kind != "bool")
            for c in self.columns
            if table[c].labels
        }
        variables = {name: value for code in codes for name, value in code.variables.items()}
        self.evaluator = Evaluator(
            text, scope.engine, self.factors, variables, table, self._rows, levels
        )
        check_size(self.evaluator, library)
        template, (self.names, self.terms, self.categorical) = self.evaluator.learn(library)
        self._plan(template)

    def _present(self, name: str, display: bool, factor: bool) -> list[int]:
        column = self.table[name]
        first, *others = (
            set(np.unique(each[~np.isnan(each)]))
            for each in np.atleast_2d(self.table.analysed(name, self._rows))
        )
        seen = first.union(*others)
        if odd := sorted(seen - first.intersection(*others)) if factor else None:
            raise DataError(
                f"Column {name!r} has levels that only some imputations give: "
                f"{listing(map(column.label, odd))}. Merge them with others; for quantiles, give "
                "pd.qcut labels=."
            )
        return [c for c in (column.display if display else range(len(column.labels))) if c in seen]

    @property
    def rescaled(self) -> list[str]:
        """The columns under `center`, `scale` or `standardize`."""
        return [name for code in self.factors.values() if code.rescales for name in code.columns]

    def follow_data_sets(self) -> None:
        """From now on, `matrix` rescales by each data set's own mean and SD.

        A term with a spline stays frozen, since its knots would not move with the centre.
        """
        self._builder.follow_data_sets()

    @property
    def following(self) -> set[int]:
        """The terms that use each data set's own mean and SD."""
        return self._builder.following

    def frozen_on(self, completed: dict[str, Array]) -> Design:
        """A copy that rescales every data set by the mean and SD of these completed values."""
        frozen = copy(self)
        frozen.evaluator = replace(self.evaluator, completed=completed)
        frozen._plan(frozen.evaluator.learn(LIBRARIES[self.evaluator.engine](self.text))[0])
        return frozen

    def reads(self, term: Term) -> list[str]:
        """The columns that a term depends on."""
        return self._builder.reads(term)

    @property
    def products(self) -> dict[int, Product]:
        """The terms that are products of plain columns, by position."""
        return self._builder.products

    @property
    def groups(self) -> set[str]:
        """The columns that enter as factors, so that each of their groups has its own effect."""
        return {c for c in self.columns if c in self.discrete or self.table[c].labels}

    def _plan(self, template: Array) -> None:
        self._builder = Builder(self.evaluator, self.terms, self.categorical, template)
        usable, observed = np.isfinite(template).all(axis=0), self.evaluator.observed
        defined = template if usable.all() else template[:, usable]
        self.whitening, self.aliases = whiten(defined)
        self.sizes = np.sqrt(np.vecdot(defined, defined) / defined.shape[1])
        self.complete_rows = template[:, np.flatnonzero(observed(self.incomplete))[:5000]]

    def at(self, values: dict[str, Array], n: int) -> Array:
        """The (k, n) matrix for new rows of complete, encoded values."""
        remedy = "Keep new values within the levels and range of the fitted data."
        for name, codes in self.evaluator.levels.items():
            if unseen := set(np.unique(values[name])) - set(codes):
                labels = map(self.table[name].label, sorted(unseen))
                raise DataError(
                    f"The model was fitted to no row whose {name!r} is {listing(labels)}. {remedy}"
                )
        built = self._builder.build(values, n, list(range(len(self.terms))), remedy)
        return np.vstack(list(built.values()))

    def matrix(self, block: Block, *altered: str) -> Array:
        """The (R, k, n) matrices of a block whose `incomplete` columns are filled.

        `altered` names the columns whose observed cells differ from the table's.
        """
        return self._builder.matrix(block, *altered)

    def rebuild(self, x: Array, block: Block, terms: list[int], *altered: str) -> None:
        """Overwrite some terms' columns of such matrices."""
        self._builder.rebuild(x, block, terms, *altered)

    def whitened(self, block: Block) -> Array:
        """Well-conditioned matrices that span the same space, without aliased columns."""
        x, rank = self.matrix(block), len(self.whitening)
        for sets, rows in pieces(x.shape):
            x[sets, :rank, rows] = self.whitening @ x[sets, :, rows]
        return x[:, :rank]
