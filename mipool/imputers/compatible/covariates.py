"""The covariates of one table, and the features that can be made of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, combinations, product

import numpy as np

from mipool.data import Block, Design, Scope, Table
from mipool.errors import DataError
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.columns.targets import Scale, Target
from mipool.imputers.compatible.features import Cells, Computed, Feature, Part
from mipool.imputers.compatible.support import Support, spikes
from mipool.imputers.compatible.ties import Tie
from mipool.kernels.linalg import Array

_MOST_PRODUCTS = 150


class Covariates:
    """Makes parts of the columns, standardised in `rows` of a roughly completed table.

    Parameters
    ----------
    targets
        The incomplete covariates. A set of dummies is one of them.
    discrete
        The columns of numbers that stand for levels.
    ties, stand_ins
        The columns that follow from others, and those that stand for the formula's factors.
    informed
        The mask of the rows whose outcome is observed.
    counted
        For a column that is constant within clusters, a mask of one row in each.
    """

    def __init__(
        self,
        table: Table,
        scope: Scope,
        rows: Array,
        targets: Sequence[Target],
        design: Design,
        discrete: frozenset[str],
        ties: dict[str, Tie],
        informed: Array,
        stand_ins: dict[str, str],
        counted: dict[str, Array],
    ) -> None:
        self.table, self.scope, self.rows, self.discrete = table, scope, rows, discrete
        self.design, self.ties, self.informed = design, ties, informed
        self._stand_ins = stand_ins
        self.targets = {target.name: target for target in targets}
        self._owner = {name: target for target in targets for name in target.names}
        self.block, rng = Block.of(table), np.random.default_rng(0)
        observed = {
            name: target.column.values[counted.get(name, rows) & ~target.column.missing]
            for name, target in self.targets.items()
        }
        for name, target in self.targets.items():
            target.fill(self.block, rng.choice(observed[name], len(self.block.holes(name))), rng)
        self._computed: dict[str, Design | Tie] = {**dict(self._computed_factors()), **ties}
        self._roughly = {
            name
            for text, code in design.factors.items()
            if not code.plain and text not in self._computed and not self._is_scaled(code.columns)
            for name in code.columns
        }
        self.supports = {
            name: Support(
                observed[name],
                None if self.has_levels(name) or name in discrete else self._allows(name),
            )
            for name in self.targets
        }
        codes = {c: self.supports[c].codes(t.values(self.block)) for c, t in self.targets.items()}
        self.completed = Cells(self.block.rows, codes)
        self.template = self.completed.changed(lambda values: values[:, rows])
        self._mains: dict[str, list[Part]] = {}
        self._scores: dict[str, list[Part]] = {}
        self._curves: dict[str, list[Part]] = {}

    def _computed_factors(self) -> Iterator[tuple[str, Design]]:
        for text, code in self.design.factors.items():
            with suppress(DataError):  # undefined outside a subset, or for the rough completion
                if not (code.plain or text in self._stand_ins or self._is_scaled(code.columns)):
                    alone = Design(text, self.table, self.scope, self.rows, display=False)
                    self._matrix(alone)
                    yield text, alone

    def _is_scaled(self, names: Iterable[str]) -> bool:
        """Whether one of the columns is imputed as its term, which then counts as a column."""
        return any(isinstance(self._owner.get(name), Scale) for name in names)

    def _given(self, name: str) -> Array:
        scaled = self._is_scaled([name])
        values = self._owner[name].values(self.block) if scaled else self.block.values(name)
        return values[0, self.rows]

    def _matrix(self, factor: Design | Tie, further: dict[str, Array] | None = None) -> Array:
        """A factor's columns in the rows, and then at further values of some of its columns."""
        extra = max(map(len, (further or {}).values()), default=0)
        further = {name: np.resize(self._given(name), extra) for name in factor.columns} | (
            further or {}
        )
        values = {name: np.append(self._given(name), further[name]) for name in factor.columns}
        return factor.at(values, self.rows.sum() + extra)[1:]

    def _allows(self, name: str) -> Callable[[Array], bool]:
        def allows(values: Array) -> bool:
            readers = [each for each in self._computed.values() if name in each.columns]
            with suppress(DataError):
                if self._is_scaled([name]):
                    return _can_be_undone(self._owner[name], self.table, values)
                found = (self._matrix(each, {name: values}) for each in readers)
                return name not in self._roughly and all(np.isfinite(x).all() for x in found)
            return False

        return allows

    def _by_code(self, name: str) -> Array:
        """An incomplete column's value for each code of its variable."""
        owner = self._owner[name]
        values = self.supports[owner.name].values
        return values if len(owner.names) == 1 else 1.0 * (values == owner.names.index(name))

    def _points(self, name: str) -> Array:
        """A column's values in the rows, and then if it is incomplete for each code."""
        return np.append(self._given(name), self._by_code(name) if name in self._owner else [])

    def _part(self, label: str, columns: Iterable[str], values: Array) -> Part:
        """From a value at each of the `_points`."""
        columns, n = frozenset(columns), self.rows.sum()
        reads = tuple({self._owner[name].name for name in columns if name in self._owner})
        if not np.isin(values, (0, 1)).all():
            values = (values - values[:n].mean()) / (values[:n].std() or 1.0)
        if reads:
            return Part(label, columns, reads, values[n:])
        by_row = np.zeros(self.table.n)
        by_row[self.rows] = values
        return Part(label, columns, reads, by_row)

    def has_levels(self, name: str) -> bool:
        column = self.table[name]
        numbered = name in self.discrete and len(column.support) <= MAX_IMPUTED_LEVELS
        return bool(column.labels) or numbered or column.is_binary

    def mains(self, name: str) -> list[Part]:
        """A number itself, or an indicator for each level but the first."""
        if name in self.ties and name not in self._mains:
            self._mains[name] = self._evaluated(name)
        if name not in self._mains:
            values, label = self._points(name), self.table[name].label
            self._mains[name] = (
                [
                    self._part(f"{name}[{label(level)}]", [name], 1.0 * (values == level))
                    for level in np.unique(values)[1:]
                ]
                if self.has_levels(name)
                else [self._part(name, [name], values)]
            )
        return self._mains[name]

    def logarithm(self, name: str) -> list[Part]:
        """The logarithm of a positive number, or else its `mains`."""
        values = self._points(name)
        if self.has_levels(name) or values.min() <= 0:
            return self.mains(name)
        return [self._part(f"log({name})", [name], np.log(values))]

    def _support(self, name: str) -> Support:
        if name not in self.supports:
            self.supports[name] = Support(self._given(name))
        return self.supports[name]

    def scores(self, name: str) -> list[Part]:
        """The normal scores of a number that is far from normal."""
        if name not in self._scores and not self.has_levels(name):
            support = self._support(name)
            values, scores = map(support.standardised, (support.values, support.scores))
            far = np.average(values * scores, weights=support.counts) < 0.97
            part = self._part(f"score({name})", [name], scores[support.codes(self._points(name))])
            self._scores[name] = [part] if far else []
        return self._scores.get(name, [])

    def curves(self, name: str) -> list[Part]:
        """Other shapes of a number: powers, normal scores, bends at its quartiles, and spikes."""
        if self.has_levels(name):
            return []
        if name not in self._curves:
            support = self._support(name)
            values, scores = support.standardised(support.values), support.scores
            piled = support.values[spikes(support.counts)]
            knots = values[np.searchsorted(scores[:-1], (0.0, -0.7, 0.7))]
            shapes = {f"{name}=={value:g}": 1.0 * (support.values == value) for value in piled}
            if support.values[0] > 0 and np.average(values**3, weights=support.counts) > 0.5:
                shapes[f"log({name})"] = np.log(support.values)
            # A few far values would otherwise decide its coefficient, and be decided by it.
            shapes[f"{name}**2"] = np.clip(values, -4, 4) ** 2
            shapes[f"{name}**3"] = np.clip(scores, -2.5, 2.5) ** 3
            if self.scores(name):
                shapes |= {f"rank({name})": scores, f"rank({name})**2": scores**2}
            shapes |= {f"bend{i}({name})": np.abs(values - knot) for i, knot in enumerate(knots)}
            self._curves[name] = [
                self._part(label, [name], self._bend(name, each)) for label, each in shapes.items()
            ]
        return self._curves[name]

    def _bend(self, name: str, shape: Array) -> Array:
        """A shape at a column's `_points`, less its trend, and flat where no outcome is seen.

        So beyond the observed outcomes, only the analysis' own terms extrapolate.
        """
        support, points = self._support(name), self._points(name)
        seen = np.flatnonzero(self.informed[self.rows])
        if len(seen) == self.rows.sum() or np.isin(shape, (0, 1)).all():
            return shape[support.codes(points)]
        codes = support.codes(np.clip(points, *np.quantile(points[seen], (0.005, 0.995))))
        x, y = support.standardised(support.values)[codes], shape[codes]
        centred = x[seen] - x[seen].mean()
        return y - x * (centred @ y[seen]) / (centred @ centred or 1.0)

    def candidates(self, names: Sequence[str], present: Sequence[Feature]) -> list[Feature]:
        """What might be added to a model of these columns, simplest first."""
        mains = [part for name in names for part in self.mains(name)]
        singles = [(part,) for part in (*mains, *(p for name in names for p in self.curves(name)))]
        stems = [term for term in (*present, *((part,) for part in mains)) if 0 < len(term) < 3]
        products = {
            frozenset((*stem, part)): (*stem, part)
            for stem in stems[:_MOST_PRODUCTS]
            for part in mains[:_MOST_PRODUCTS]
            if all(part.columns.isdisjoint(each.columns) for each in stem)
        }
        ranked = sorted(products.values(), key=lambda t: (len(t), not any(p.reads for p in t)))
        return list(dict.fromkeys([*singles, *present, *ranked[:_MOST_PRODUCTS]]))

    def terms(self, design: Design | None = None) -> list[Feature]:
        """Features that span a design's terms, by default the analysis', and all within those."""
        design = design or self.design
        parts = {text: self._factor(text, design) for text in design.factors}
        factors = dict.fromkeys(
            chain.from_iterable(
                combinations(term.factors, size)
                for term in design.terms
                for size in range(1, len(term.factors) + 1)
            )
        )
        return [
            feature
            for texts in sorted(factors, key=len)
            for feature in product(*(parts[text] for text in texts))
        ]

    def _factor(self, text: str, design: Design) -> list[Part]:
        if text in self._stand_ins:
            return self.mains(self._stand_ins[text])
        code = design.factors[text]
        if text in self._computed and not code.plain:
            with suppress(DataError):  # as from levels that depend on the rows at hand
                return self._evaluated(text)
        return [part for name in code.columns for part in self.mains(name)]

    def _evaluated(self, text: str) -> list[Part]:
        alone = self._computed[text]
        columns = alone.columns
        owners = {self._owner.get(name) for name in columns}
        if len(owners) == 1:
            further = {name: self._by_code(name) for name in columns if name in self._owner}
            return [self._part(text, columns, each) for each in self._matrix(alone, further)]
        matrix, some = self._matrix(alone), self.template.changed(lambda values: values[:, ::2])
        if not np.allclose(self._evaluate(alone, 0, some), matrix[0, ::2]):
            return [part for name in columns for part in self.mains(name)]  # it looks across rows
        reads = tuple(owner.name for owner in owners if owner)
        scales = [np.array([each.mean(), each.std() or 1]) for each in matrix]
        return [
            Computed(text, frozenset(columns), reads, scale, partial(self._evaluate, alone, j))
            for j, scale in enumerate(scales)
        ]

    def _evaluate(self, factor: Design | Tie, j: int, cells: Cells) -> Array:
        """One column of a factor. Rows that do not count get the values of one that does."""
        rows = np.where(self.rows.take(cells.rows), cells.rows, self.rows.argmax())
        values = [
            self._by_code(name).take(cells.codes[self._owner[name].name])
            if name in self._owner
            else self.table[name].values.take(rows)
            for name in factor.columns
        ]
        values = list(np.broadcast_arrays(*values))
        flat = {name: each.ravel() for name, each in zip(factor.columns, values)}
        found = factor.at(flat, values[0].size)[j + 1].reshape(values[0].shape)
        return np.nan_to_num(found, nan=1e15, posinf=1e15, neginf=-1e15)


def _can_be_undone(target: Target, table: Table, values: Array) -> bool:
    """Whether a term has these values, the most extreme of which come last."""
    block = Block.of(table)
    places = block.holes(target.name)
    wanted = np.resize(values[::-1], len(places))
    target.fill(block, wanted, np.random.default_rng(0))
    return np.allclose(target.values(block).take(places), wanted)
