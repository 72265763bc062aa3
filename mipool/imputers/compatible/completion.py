"""A first, random completion of the table, in which the joint model's terms are tabulated."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from mipool.data import Block, DerivedVariable, Design, Scope, Table
from mipool.errors import DataError
from mipool.imputers.columns.targets import Scale, Target
from mipool.imputers.compatible.inputs import Inputs
from mipool.imputers.compatible.support import Support, plausible_range
from mipool.imputers.compatible.terms import Basis, Completed
from mipool.kernels.linalg import Array


class InitialCompletion:
    """Fills each incomplete covariate with its observed values, and finds what else it may take.

    The targets named in `heavy` get heavy tails, and those in `steps` a grid with that spacing, in
    SDs. `scope` is not kept, since this object goes to workers and the caller's variables must not.

    Attributes
    ----------
    owners
        The target that imputes each incomplete column.
    computed
        The analysis' derived variables, and its computed factors that can be evaluated alone.
    supports
        The values that each target may take.
    data, reference
        The completion as codes: in all the table's rows, and in those that are modelled.
    """

    def __init__(
        self, inputs: Inputs, scope: Scope, heavy: Collection[str], steps: Mapping[str, float]
    ) -> None:
        self.inputs, targets = inputs, inputs.targets
        self.owners = {name: target for target in targets.values() for name in target.names}
        self.block, rng = Block.of(inputs.table), np.random.default_rng(0)
        observed = {}
        for name, target in targets.items():
            counted = inputs.cluster_level.get(name, inputs.rows)
            observed[name] = target.column.values[counted & ~target.column.missing]
        for name, target in targets.items():
            target.fill(self.block, rng.choice(observed[name], len(self.block.holes(name))), rng)
        self.computed: dict[str, Design | DerivedVariable] = {
            **dict(self._computed_factors(scope)),
            **{c: each for c, each in inputs.derived.items() if c not in inputs.unmodelled},
        }
        # Nothing shows whether the factors that read these are defined at further values.
        self._unchecked = {
            name
            for text, code in inputs.design.factors.items()
            if not code.plain and text not in self.computed and not self._is_scaled(code.columns)
            for name in code.columns
        }
        self.supports = {
            c: self._support(c, observed[c], c in heavy, steps.get(c)) for c in targets
        }
        codes = {c: self.supports[c].codes(t.values(self.block)) for c, t in targets.items()}
        self.data = Completed(self.block.rows, codes)
        self.reference = self.data.changed(lambda values: values[:, inputs.rows])

    def _computed_factors(self, scope: Scope) -> Iterator[tuple[str, Design]]:
        inputs = self.inputs
        for text, code in inputs.design.factors.items():
            with suppress(DataError):  # undefined outside a subset, or for the initial completion
                if not (
                    code.plain or text in inputs.working_columns or self._is_scaled(code.columns)
                ):
                    alone = Design(text, inputs.table, scope, inputs.rows, display=False)
                    self.matrix(alone)
                    yield text, alone

    def _is_scaled(self, names: Iterable[str]) -> bool:
        """Whether one of the columns is imputed as its term, which then counts as a column."""
        return any(isinstance(self.owners.get(name), Scale) for name in names)

    def _support(self, name: str, observed: Array, heavy: bool, step: float | None) -> Support:
        if self.inputs.has_levels(name) or name in self.inputs.discrete:
            return Support(observed)
        allowed = partial(self._allowed, name, heavy or step is not None)
        return Support(observed, allowed, heavy, step and step * observed.std())

    def _allowed(self, name: str, heavy: bool, values: Array) -> Array:
        """The mask of these further values of a column at which the analysis is defined."""
        with suppress(DataError):
            if self._is_scaled([name]):
                return _can_be_undone(self.owners[name], self.inputs.table, values, heavy)
            defined = np.full(len(values), name not in self._unchecked)
            for each in self.computed.values():
                if name in each.columns:
                    matrix = self.matrix(each, {name: values})[:, -len(values) :]
                    defined &= np.isfinite(matrix).all(axis=0)
            return defined
        return np.zeros(len(values), bool)

    def values(self, name: str) -> Array:
        """A column's values in the modelled rows."""
        scaled = self._is_scaled([name])
        values = self.owners[name].values(self.block) if scaled else self.block.values(name)
        return values[0, self.inputs.rows]

    def by_code(self, name: str) -> Array:
        """An incomplete column's value for each code of its target."""
        owner = self.owners[name]
        values = self.supports[owner.name].values
        return values if len(owner.names) == 1 else 1.0 * (values == owner.names.index(name))

    def points(self, name: str) -> Array:
        """Where a column's functions are tabulated: its `values`, and then any `by_code`."""
        return np.append(self.values(name), self.by_code(name) if name in self.owners else [])

    def matrix(
        self, factor: Design | DerivedVariable, further: dict[str, Array] | None = None
    ) -> Array:
        """A model's columns in the rows, and then at further values of some of its columns."""
        further = further or {}
        extra = max(map(len, further.values()), default=0)
        values = {}
        for name in factor.columns:
            own = self.values(name)
            values[name] = np.append(own, further.get(name, np.resize(own, extra)))
        return factor.at(values, self.inputs.rows.sum() + extra)[1:]

    def basis(self, label: str, columns: Iterable[str], values: Array) -> Basis:
        """A basis with these values at the `points`, standardised unless it is an indicator."""
        columns, n = frozenset(columns), self.inputs.rows.sum()
        reads = tuple({self.owners[name].name for name in columns if name in self.owners})
        if not np.isin(values, (0, 1)).all():
            values = (values - values[:n].mean()) / (values[:n].std() or 1.0)
        if reads:
            return Basis(label, columns, reads, values[n:])
        by_row = np.zeros(self.inputs.table.n)
        by_row[self.inputs.rows] = values
        return Basis(label, columns, reads, by_row)


def _can_be_undone(target: Target, table: Table, values: Array, heavy: bool) -> Array:
    """The mask of a term's values that some plausible value of its column gives."""
    column = table[target.name]
    block = Block(table, np.resize(np.flatnonzero(column.missing), (1, len(values))))
    target.fill(block, values, np.random.default_rng(0))
    (low, high), raw = plausible_range(column.observed, heavy), block.filled(target.name)
    return np.isclose(target.values(block)[0], values) & (low <= raw) & (raw <= high)
