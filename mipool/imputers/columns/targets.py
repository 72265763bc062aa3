"""What an imputation model's left side stands for: a column, a term in one, or a set of dummies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mipool.data import Block, Column, Design, Scope, Table, column_named, quote
from mipool.data.formula.text import parse
from mipool.errors import DataError, OptionError
from mipool.imputers.columns.dummies import are_dummies, factor_codes, factor_column
from mipool.imputers.columns.inverse import invert
from mipool.kernels.linalg import Array


class Target:
    """A column as it is. `column` is what the model sees, and `names` are the columns filled."""

    has_levels = False
    """Whether `column` is categorical, though it holds numbers."""

    def __init__(self, column: Column) -> None:
        self.column, self.text = column, quote(column.name)
        self.names: tuple[str, ...] = (column.name,)

    @property
    def name(self) -> str:
        """A column whose missing cells are the ones to draw."""
        return self.names[0]

    def values(self, block: Block) -> Array:
        """The (R, n) values of `column`; arbitrary where they are not yet filled."""
        return block.values(self.name)

    def fill(self, block: Block, drawn: Array, rng: np.random.Generator) -> None:
        """Fill the missing cells from values of `column`."""
        block.fill(self.name, drawn)

    def limits(self, bounds: Array) -> Array:
        """The (2, n) bounds of the table's column, on the scale of `column`."""
        return bounds

    def start(self, block: Block, rng: np.random.Generator, at_mean: bool) -> None:
        """Fill them with observed values at random, or with their mean."""
        observed, size = self.column.observed, len(block.holes(self.name))
        if at_mean:
            self.fill(block, np.full(size, observed.mean()), rng)
        else:
            self.fill(block, observed[rng.integers(len(observed), size=size)], rng)


class Present(Target):
    """A column without the levels that it is never observed to have."""

    def __init__(self, column: Column) -> None:
        super().__init__(column)
        self._codes = np.unique(column.observed)
        codes = np.where(np.isnan(column.values), np.nan, self._positions(column.values))
        labels = tuple(map(column.label, self._codes))
        self.column = replace(column, values=codes, labels=labels, display=(*range(len(labels)),))

    def _positions(self, values: Array) -> Array:
        return np.searchsorted(self._codes[:-1], values).astype(float)

    def values(self, block: Block) -> Array:
        return self._positions(block.values(self.name))

    def fill(self, block: Block, drawn: Array, rng: np.random.Generator) -> None:
        block.fill(self.name, self._codes[drawn.astype(np.intp)])


class Dummies(Target):
    """Indicator columns, seen as their factor."""

    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self.column, self.names = factor_column(table, names), tuple(names)
        self.text = " + ".join(map(quote, names))

    def values(self, block: Block) -> Array:
        return factor_codes([np.nan_to_num(block.values(name)) for name in self.names])

    def fill(self, block: Block, drawn: Array, rng: np.random.Generator) -> None:
        codes = self.values(block)
        codes.reshape(-1)[block.holes(self.name)] = drawn
        for level, name in enumerate(self.names):
            block.fill(name, codes.take(block.holes(name)) == level)


class Scale(Target):
    """A column seen through a term, such as `np.log(y)`, whose other columns are complete.

    With `copies`, the model draws only values that the term was observed to have. If the term
    reads nothing else, a cell then gets an observed value that gives it, and needs no `inverse`.
    """

    def __init__(self, text: str, name: str, table: Table, scope: Scope, copies: bool) -> None:
        self.text, self.names = text, (name,)
        self._design, raw = Design(f"0 + {text}", table, scope, display=False), table[name]
        self._stand_in = raw.observed[0]
        values = np.where(np.isnan(raw.values), np.nan, self.values(Block.of(table))[0])
        self.column, self.has_levels = (
            Column(text, values, "number", replaced=raw.replaced),
            bool(self._design.categorical),
        )
        discrete = self.has_levels or (self.column.is_binary and raw.replaced is None)
        self._looks_up = (copies or discrete) and len(self._design.columns) == 1
        self._inverse = None if self._looks_up else invert(text, raw, self.column, table, scope)
        order = np.argsort(self.column.observed, kind="stable")
        self._terms, self._raw = self.column.observed[order], raw.observed[order]

    @property
    def is_usable(self) -> bool:
        """Whether the term is one value for each row, from which the column can be recovered."""
        single = self.has_levels or len(self._design.names) == 1
        return self._design.rowwise and single and (self._looks_up or self._inverse is not None)

    def values(self, block: Block) -> Array:
        cells = {name: block.values(name).ravel() for name in self._design.columns}
        cells[self.name] = np.nan_to_num(cells[self.name], nan=self._stand_in)
        matrix = self._design.at(cells, block.rows.size)
        values = matrix.argmax(axis=0).astype(float) if self._design.categorical else matrix[0]
        return values.reshape(block.rows.shape)

    def limits(self, bounds: Array) -> Array:
        table, found = self._design.table, []
        cells = {name: table[name].values for name in self._design.columns}
        near = np.full(table.n, self._stand_in)

        def term(values: Array) -> Array:
            return self._design.at(cells | {self.name: values}, table.n)[0]

        rising = term(near + 1e-6 * (np.abs(near) + np.ptp(self._raw))) >= term(near)
        for bound, side in zip(bounds, (-np.inf, np.inf)):
            values = term(np.where(np.isfinite(bound), bound, near))
            # A bound outside the term's domain, such as 0 for a logarithm, limits nothing.
            limited = np.isfinite(bound) & np.isfinite(values)
            beyond = np.isfinite(bound) & ~limited & ((bound < near) == (side > 0))
            if count := (beyond & table[self.name].missing).sum():
                raise DataError(
                    f"The bounds of {self.name!r} leave no value for which {self.text} is defined, "
                    f"in {count:,} rows. Give them in the column's own units."
                )
            found.append(np.where(limited, values, np.where(rising, side, -side)))
        return np.sort(found, axis=0)

    def fill(self, block: Block, drawn: Array, rng: np.random.Generator) -> None:
        if self._inverse is not None:
            block.fill(self.name, self._inverse(drawn, block.rows.take(block.holes(self.name))))
            return
        terms = self._terms
        nearest = terms[np.searchsorted((terms[1:] + terms[:-1]) / 2, drawn)]
        first, end = np.searchsorted(terms, nearest), np.searchsorted(terms, nearest, "right")
        # A term that is one to one takes no random numbers, and so draws as its column would.
        block.fill(self.name, self._raw[rng.integers(first, end)])


def read_target(text: str, table: Table, scope: Scope, copies: bool) -> Target | None:
    """What the left side of a model imputes; None for an expression in complete columns."""
    if name := column_named(text, table, scope):
        return Target(table[name])
    codes = list(parse(text, table, scope)[1].values())
    names = list(dict.fromkeys(name for code in codes for name in code.columns))
    incomplete = table.incomplete(names)
    if names and not incomplete:
        return None
    if len(names) > 1 and all(code.plain for code in codes) and are_dummies(table, names):
        return Dummies(table, names)
    if len(codes) == len(incomplete) == 1 and table[incomplete[0]].kind == "number":
        scale = Scale(text, incomplete[0], table, scope, copies)
        if scale.is_usable:
            return scale
    raise OptionError(
        f"The left side {text!r} of an imputation model must be one column, a function of one "
        "that can be undone, such as np.log(x), or the dummies of one factor. Otherwise make it a "
        "column, and recover the original with Chained(derived=...)."
    )


def fill_where(block: Block, name: str, mask: Array, values: Array | float) -> None:
    """Set a column's missing cells in the (R, n) mask, from one value or one for each of all."""
    block.fill(name, np.where(mask.take(block.holes(name)), values, block.filled(name)))
