"""One side of a formula, frozen on the observed data and applied to blocks."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.block import Block
from mipool.data.code import STATEFUL
from mipool.data.formula import evaluating, parse
from mipool.data.library import LIBRARIES, Layout, Library, Term
from mipool.data.scope import Scope
from mipool.data.suspects import inspect
from mipool.data.table import Table
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array, pieces, whiten

MAX_COLUMNS = 2000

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
        self.text, self.table, self._engine = text, table, scope.engine
        self.rows = np.ones(table.n, bool) if rows is None else rows
        self._rows = slice(None) if rows is None else rows
        library, self.factors = parse(text, table, scope)
        codes = self.factors.values()
        self._variables = {name: value for code in codes for name, value in code.variables.items()}
        self.columns = list(dict.fromkeys(name for code in codes for name in code.columns))
        self.incomplete = table.incomplete(self.columns)
        self.rowwise = all(code.rowwise for code in codes)
        self.discrete = {code.columns[0] for code in codes if code.wrapped}
        """The columns that the formula wraps in C()."""
        bare = {code.columns[0] for code in codes if code.plain and not code.wrapped}
        for name in self.columns:
            if name in bare | self.discrete or table[name].kind == "number":
                inspect(table[name], table.notes, name in self.discrete)
        self._levels = {
            name: self._present(name, display) for name in self.columns if table[name].labels
        }
        self._check_size(library.terms)
        template, (self.names, self.terms, self.categorical) = self._learn(library)
        self._library = library
        self._plan(template, rows is not None)

    def _present(self, name: str, display: bool) -> list[int]:
        column = self.table[name]
        seen = set(np.unique(column.values[self._rows]))
        return [c for c in (column.display if display else range(len(column.labels))) if c in seen]

    def _check_size(self, terms: list[tuple[str, ...]]) -> None:
        def width(code: str) -> int:
            factor = self.factors[code]
            column = self.table[factor.columns[0]] if factor.plain else None
            return len(column.support) - 1 if column and (column.labels or factor.wrapped) else 1

        size = sum(math.prod(map(width, term)) for term in terms)
        if not len(terms) > 0 or size > MAX_COLUMNS:
            raise DataError(
                f"The formula {self.text!r} gives about {size:,} columns; it needs at least one, "
                f"and the limit is {MAX_COLUMNS:,}. Change its terms, or merge levels."
            )

    def _observed(self, names: Any) -> Array:
        """Which of the rows to learn from have these columns observed."""
        return ~self.table.incomplete_rows(names)[self._rows]

    def _template_values(self) -> dict[str, Array]:
        """The rows to learn from, with observed values standing in for the missing ones."""
        rng, values = np.random.default_rng(0), {}
        for name in self.columns:
            values[name] = self.table[name].values[self._rows]
            gaps = self.table[name].missing[self._rows]
            if gaps.any():
                donors = self.table[name].observed if gaps.all() else values[name][~gaps]
                values[name] = values[name].copy()
                values[name][gaps] = rng.choice(donors, gaps.sum())
        return values

    def _learn(self, library: Library) -> tuple[Array, Layout]:
        observed = {
            text: self._observed(code.columns)
            for text, code in self.factors.items()
            if (code.calls & STATEFUL or not code.rowwise) and self.table.incomplete(code.columns)
        }
        frame = self._frame(self._template_values(), len(self._observed(())))
        with evaluating(self.text, "Check its terms against the columns' types and ranges."):
            return library.learn(frame, self._variables, observed)

    @cached_property
    def _library(self) -> Library:
        library = LIBRARIES[self._engine](self.text)
        self._learn(library)
        return library

    def __getstate__(self) -> dict[str, Any]:
        # patsy's designs do not pickle. Learning is deterministic, so it is redone on demand.
        return {name: value for name, value in vars(self).items() if name != "_library"}

    def _frame(self, values: dict[str, Array], n: int) -> pd.DataFrame:
        keys = {key for code in self.factors.values() for key in code.keys if str(key) in values}
        columns = {
            key: self.table[key].decode(values[str(key)], self._levels.get(str(key)))
            for key in keys
        }
        return pd.DataFrame(columns, pd.RangeIndex(n), copy=False)

    def reads(self, term: Term) -> list[str]:
        """The columns that a term depends on."""
        return list(dict.fromkeys(c for code in term.factors for c in self.factors[code].columns))

    def _plan(self, template: Array, restricted: bool) -> None:
        self._plain: list[int] = []
        self._gathered: dict[int, Array] = {}
        self._stacked: list[int] = []
        self._apart: list[int] = []
        finite = np.isfinite(template)
        for i, term in enumerate(self.terms):
            codes = [self.factors[code] for code in term.factors]
            if (
                not finite[term.span].all()
                and not finite[term.span, self._observed(self.reads(term))].all()
            ):
                raise DataError(
                    f"The term {term.name} is infinite or undefined for some observed values of "
                    f"{listing(self.reads(term))}. Correct those values, or change the term."
                )
            if all(code.plain for code in codes):
                self._plain.append(i)
            elif not all(code.rowwise for code in codes):
                self._apart.append(i)
            elif restricted or self.table.incomplete(self.reads(term)):
                self._stacked.append(i)
            else:
                self._gathered[i] = template[term.span].copy()
        self._coding = self._probe()
        usable = finite.all(axis=0)
        defined = template if usable.all() else template[:, usable]
        self.whitening, self.aliases = whiten(defined)
        self._sizes = np.sqrt(np.vecdot(defined, defined) / defined.shape[1])
        self.complete_rows = template[:, np.flatnonzero(self._observed(self.incomplete))[:5000]]

    def _split(self, term: Term) -> tuple[list[str], list[str]]:
        """A plain term's categorical columns, and its numeric ones."""
        names = [(self.factors[code].columns[0], code in self.categorical) for code in term.factors]
        return [n for n, coded in names if coded], [n for n, coded in names if not coded]

    def _probe(self) -> dict[int, Array]:
        """Each plain term's columns for every combination of its levels, NaN where unseen."""
        coded = [i for i in self._plain if self._split(self.terms[i])[0]]
        if not coded:
            return {}
        template = self._template_values()
        names = {name for i in coded for name in self.reads(self.terms[i])}
        grids, parts = [], []
        for i in coded:
            factors = self._split(self.terms[i])[0]
            seen = [np.unique(template[name]) for name in factors]
            grid = dict(zip(factors, (axis.ravel() for axis in np.meshgrid(*seen))))
            size = len(grid[factors[0]])
            parts.append({name: np.full(size, template[name][0]) for name in names} | grid)
            grids.append((factors, grid, size))
        probe = {name: np.concatenate([part[name] for part in parts]) for name in names}
        always_coded = {name for i in coded for name in self._split(self.terms[i])[0]}
        probe |= {name: np.ones_like(probe[name]) for name in names - always_coded}
        built = self._build(probe, sum(size for *_, size in grids), coded)
        coding, start = {}, 0
        for i, (factors, grid, size) in zip(coded, grids):
            rows = slice(start, start := start + size)
            shape = [len(self.table[name].support) for name in factors]
            cell = np.ravel_multi_index([self.table[f].codes(grid[f]) for f in factors], shape)
            product = np.prod([probe[name][rows] for name in self._split(self.terms[i])[1]], axis=0)
            if not np.all(product):  # a column that is both a number and a category
                self._plain.remove(i)
                self._stacked = sorted([*self._stacked, i])
                continue
            coding[i] = np.full((len(built[i]), math.prod(shape)), np.nan)
            coding[i][:, cell] = built[i][:, rows] / product
        return coding

    def _build(
        self, values: dict[str, Array], n: int, terms: list[int], remedy: str = _IN_RANGE
    ) -> dict[int, Array]:
        with evaluating(self.text, remedy):
            matrix = self._library.build(self._frame(values, n), terms)
        widths = [self.terms[i].span.stop - self.terms[i].span.start for i in terms]
        return dict(zip(terms, np.split(matrix, np.cumsum(widths)[:-1])))

    def at(self, values: dict[str, Array], n: int) -> Array:
        """The (k, n) matrix for new rows of complete, encoded values."""
        remedy = "Keep new values within the levels and range of the fitted data."
        for name, codes in self._levels.items():
            if unseen := set(np.unique(values[name])) - set(codes):
                labels = map(self.table[name].label, sorted(unseen))
                raise DataError(
                    f"The model was fitted to no row whose {name!r} is {listing(labels)}. {remedy}"
                )
        built = self._build(values, n, list(range(len(self.terms))), remedy)
        return np.vstack(list(built.values()))

    def matrix(self, block: Block) -> Array:
        """The (R, k, n) matrices of a block whose `incomplete` columns are filled."""
        out = np.empty((len(block), len(self.names), block.rows.shape[1]))
        unsure = [*self._stacked, *self._apart]
        for i in self._plain:
            self._multiply(i, block, out[:, self.terms[i].span])
            if i in self._coding and np.isnan(self._coding[i]).any():
                unsure.append(i)
        for i, columns in self._gathered.items():
            out[:, self.terms[i].span] = columns.take(block.rows, axis=1).swapaxes(0, 1)
        if self._stacked:
            self._evaluate(self._stacked, block, slice(None), out)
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

    def _multiply(self, i: int, block: Block, out: Array) -> None:
        factors, numbers = self._split(self.terms[i])
        if factors:
            cell = block.codes(factors[0])
            for name in factors[1:]:
                cell = cell * len(self.table[name].support) + block.codes(name)
            for j, coding in enumerate(self._coding[i]):
                out[:, j] = coding.take(cell)
        else:
            out[:, 0] = block.values(numbers.pop(0)) if numbers else 1.0
        for name in numbers:
            out *= block.values(name)[:, None, :]

    def _evaluate(self, terms: list[int], block: Block, which: slice, out: Array) -> None:
        live = np.ones(block.rows[which].shape, bool) if block.live is None else block.live[which]
        names = {name for i in terms for name in self.reads(self.terms[i])}
        values = {name: block.values(name)[which][live] for name in names}
        for i, columns in self._build(values, live.sum(), terms).items():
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
