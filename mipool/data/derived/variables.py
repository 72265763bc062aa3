"""Which column of each relation is the derived variable, and how its cells are filled.

Its sources are imputed without it, and it is then computed from them: passive imputation (van
Buuren 2018, section 6.4). A chain that drew each from the others could never leave its start.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from graphlib import TopologicalSorter

import numpy as np

from mipool.data.block import Block
from mipool.data.column import Column
from mipool.data.derived.functions import MOST_EXCEPTIONS, Function
from mipool.data.derived.rounding import Rounding
from mipool.data.derived.search import Relation, find_relations
from mipool.data.findings import gather
from mipool.data.roles import Roles
from mipool.data.table import Table
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array


@dataclass(frozen=True)
class DerivedVariable:
    """A column as a function of its `sources`.

    Attributes
    ----------
    earlier
        Those of the sources that are derived themselves.
    inverses
        Sources as functions of the rest, for rows in which this column is observed and they are
        not. A row uses the first that it lacks.
    """

    column: Column
    sources: tuple[str, ...]
    function: Function
    earlier: Mapping[str, DerivedVariable] = field(default_factory=dict)
    inverses: tuple[DerivedVariable, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns behind it that are not derived."""
        behind = (self.earlier[c].columns if c in self.earlier else (c,) for c in self.sources)
        return tuple(dict.fromkeys(name for names in behind for name in names))

    def values(self, given: Mapping[str, Array]) -> Array:
        """Its values at these values of `columns`."""
        own = {name: each.values(given) for name, each in self.earlier.items()}
        return self.function.evaluate([own[c] if c in own else given[c] for c in self.sources])

    def at(self, given: Mapping[str, Array], n: int) -> Array:
        """As for a `Design`: a constant, and the column or its levels' indicators."""
        values = self.values(given)
        levels = self.column.support[1:, None]
        return np.vstack([np.ones(n), values == levels if self.column.labels else values])

    def fill(self, block: Block) -> None:
        """Compute its missing cells from the sources' current values."""
        fill_derived(block, self.column.name, self.sources, self._from_sources(block))

    def reconcile(self, block: Block) -> None:
        """Where it is observed and several sources were imputed, make one of them agree with it."""
        waiting = ~block.missing(self.column.name)
        for inverse in self.inverses:
            name = inverse.column.name
            values = inverse._from_sources(block)
            wanted = waiting.take(block.holes(name)) & np.isfinite(values)
            block.fill(name, np.where(wanted, values, block.filled(name)))
            waiting = waiting & ~block.missing(name)

    def _from_sources(self, block: Block) -> Array:
        places = block.holes(self.column.name)
        return self.function.evaluate([block.values(name).take(places) for name in self.sources])


def derive(block: Block, variables: Iterable[DerivedVariable]) -> None:
    """Bring derived variables, in order, into step with the block's current values."""
    for variable in variables:
        variable.reconcile(block)
        variable.fill(block)


def fill_derived(block: Block, name: str, sources: Iterable[str], values: Array) -> None:
    """Fill a derived column's missing cells, unless it is undefined in some."""
    if not np.isfinite(values).all():
        raise DataError(
            f"The derived column {name!r} is undefined for an imputed value of "
            f"{listing(sources)}. Impute with PMM, or give Normal bounds=."
        )
    block.fill(name, values)


def find_derived(
    table: Table,
    names: Iterable[str],
    roles: Roles,
    allows: Callable[[DerivedVariable], bool] = lambda _: True,
) -> dict[str, DerivedVariable]:
    """The derived variables among some columns, each after any that it is derived from.

    1. Find the sums, products, ratios, powers and recodings that hold up to rounding.
    2. In each, take as derived the column that is missing whenever the others are, among those
       that the imputer `allows`. If there is a choice, the analysis' own columns are imputed.
    3. Where it is observed and just one source is not, put that source's value in the table.

    A complete column is derived only if it must not predict its sources.
    """
    names = [c for c in dict.fromkeys(names) if table[c].kind != "time"]
    names = [c for c in names if table[c].replaced is None and len(table[c].support) > 1]
    found: dict[str, DerivedVariable] = {}
    if len(names) < 2 or not table.incomplete(names):
        return found
    for relation in find_relations(table, names):
        choice = _Choice(relation, roles, names)
        for variable in map(choice.solved_for, choice.candidates()):
            if (
                variable
                and _is_new(variable, found)
                and allows(variable)
                and choice.suits(variable)
            ):
                found[variable.column.name] = choice.adopt(variable, found)
                break
    for name in TopologicalSorter({c: each.sources for c, each in found.items()}).static_order():
        if name in found:
            variable = found.pop(name)
            earlier = {c: found[c] for c in variable.sources if c in found}
            found[name] = replace(variable, earlier=earlier)
    return found


def _is_new(variable: DerivedVariable, found: Mapping[str, DerivedVariable]) -> bool:
    """Whether it is neither derived already, nor behind one of its own sources."""
    waiting = list(variable.sources)
    while waiting and variable.column.name not in waiting:
        waiting = [name for each in waiting if each in found for name in found[each].sources]
    return not waiting and variable.column.name not in found


def _within(
    evaluate: Callable[[Sequence[Array]], Array], limits: tuple[float, float], x: Sequence[Array]
) -> Array:
    return np.clip(evaluate(x), *limits)


class _Choice:
    """The ways to solve one relation, given its pattern of missing values."""

    def __init__(self, relation: Relation, roles: Roles, order: Sequence[str]) -> None:
        self.relation, self.table = relation, relation.table
        self.analysed, self.shifted = roles.columns or (), roles.shifted
        self.order, self.first = order, relation.names[0]
        self.absent = np.sum([self.table[name].missing for name in relation.names], axis=0)
        self.positive = all(self.table[name].observed.min() > 0 for name in relation.names)
        self.skips = relation.form == "sum" and self._skips_missing_items()

    def solved_for(self, name: str) -> DerivedVariable | None:
        function = self.relation.solved_for(name)
        return function and DerivedVariable(self.table[name], self.relation.others(name), function)

    def candidates(self) -> list[str]:
        """The columns that might be the derived one, from the best."""
        if self.skips:
            return [self.first]
        function = self.relation.solved_for(self.first)
        broken = bool(function and function.exceptions)

        def rank(name: str) -> tuple[int, ...]:
            column, is_sum = self.table[name], self.relation.form == "sum"
            unused = (~column.missing & (self.absent > 0)).any()
            natural = self._is_difference(name) if is_sum else self._is_stable(name)
            imperfect = bool(unused) or (broken and not is_sum)
            later = -self.order.index(name)
            shifted = name in self.shifted and not is_sum
            return (
                shifted,
                imperfect,
                self._is_item(name),
                name in self.analysed,
                not natural,
                later,
            )

        return sorted(self.table.incomplete(self.relation.names), key=rank)

    def _is_difference(self, name: str) -> bool:
        return len(self.relation.names) == 3 and bool(self.table[name].observed.min() < 0)

    def _is_item(self, name: str) -> bool:
        """Whether it is part of a total, and could leave its range if computed from that."""
        return self.relation.form == "sum" and name != self.first and not self._is_difference(name)

    def _is_stable(self, name: str) -> bool:
        """Whether solving for it divides by no column that passes through 0."""
        divisors = set(self.relation.names) - {name, self.first}
        positive = all(self.table[c].observed.min() > 0 for c in divisors)
        return name == self.first or self.relation.form != "product" or positive

    def suits(self, variable: DerivedVariable) -> bool:
        """Whether it can be computed in every row, and passive imputation does more good than harm.

        The harm is in rows where it is observed, and so could have predicted a missing source.
        """
        name = variable.column.name
        if not self._is_stable(name):
            known = self._deduced(name)
            return bool(np.isfinite(known[variable.column.missing]).all())
        unused = ~variable.column.missing & (self.absent == 1)
        for source in variable.sources if unused.any() and not self.skips else ():
            unused &= np.isnan(self._deduced(source)) | ~self.table[source].missing
        return self.skips or unused.sum() <= (self.absent > 1).sum()

    def adopt(self, variable: DerivedVariable, found: Collection[str]) -> DerivedVariable:
        """Fill in the sources' cells that follow from it, and say what does not agree with it."""
        table, name = self.table, variable.column.name
        seen = ~variable.column.missing
        sources = [c for c in variable.sources if c in table.keys and c not in found]
        sources = [c for c in sources if (table[c].missing & seen).any() and not self.skips]
        for source in sources:
            self._put(source, self._deduced(source))
        if self._is_item(name) and (self.absent > 1).any():
            self._put(name, self._deduced(name))
            limits = table[name].observed.min(), table[name].observed.max()
            evaluate = partial(_within, variable.function.evaluate, limits)
            function = variable.function._replace(evaluate=evaluate)
            variable = replace(variable, column=table[name], function=function)
        if count := variable.function.exceptions:
            table.notes.note(
                f"Column {name!r} follows from {listing(variable.sources)} in all but {count:,} "
                "rows, so its missing values were computed from them. Check those rows."
            )
        unused = seen & table.incomplete_rows(variable.sources)
        if not unused.any():
            return variable
        if self.positive and self.relation.form != "sum":
            sources.sort(key=lambda source: source in self.analysed)
            inverses = tuple(filter(None, map(self.solved_for, table.incomplete(sources))))
            if inverses:
                return replace(variable, inverses=inverses)
        kind = "totals of" if self.relation.form == "sum" else "computed from"
        gather(
            table.notes,
            f"Column {name!r} has values in {unused.sum():,} rows where its sources are missing.",
            f"Such columns are {kind} other columns. Their values were kept as they are, and not "
            "used to impute the sources. To recompute them, give their recipes in "
            "Chained(derived=...).",
            serious=False,
        )
        return variable

    def _deduced(self, name: str) -> Array:
        """A column's values in the rows where it alone is missing, and elsewhere NaN."""
        values, rows = np.full(self.table.n, np.nan), self.table[name].missing & (self.absent == 1)
        if rows.any() and (variable := self.solved_for(name)):
            given = {c: self.table[c].values[rows] for c in variable.sources}
            values[rows] = variable.values(given)
        return np.where(np.isfinite(values), values, np.nan)

    def _put(self, name: str, values: Array) -> None:
        """Make these cells observed: deductive imputation (de Waal et al. 2011)."""
        table, known = self.table, np.isfinite(values)
        if not known.any() or table[name].kind != "number":
            return
        block, key = Block.of(table), table.keys[name]
        block.fill(name, values[table[name].missing])
        table.source = table.source.copy(deep=False)
        table.source[key] = block.frame(0)[key].array
        table.columns[name] = replace(table[name], values=block.values(name)[0])
        gather(
            table.notes,
            f"{known.sum():,} missing values of {name!r} follow from "
            f"{listing(self.relation.others(name))}.",
            "They were computed, and count as observed.",
            serious=False,
        )

    def _skips_missing_items(self) -> bool:
        """Whether a total is the sum, mean or prorated sum of whichever items are observed."""
        total = self.table[self.first]
        variable = self.solved_for(self.first)
        rows = ~total.missing & (self.absent > 0)
        if variable is None or len(variable.sources) < 2 or not rows.any():
            return False
        items = np.array([self.table[name].values[rows] for name in variable.sources])
        mean = np.nansum(items, axis=0) / np.maximum(np.isfinite(items).sum(axis=0), 1)
        given = total.values[rows]
        # A prorated sum is often rounded, though the complete ones had no need to be.
        tolerance = 1.001 * Rounding(total).error(given)
        for stand_in in (0.0, mean):
            computed = variable.function.evaluate([*np.where(np.isnan(items), stand_in, items)])
            if np.mean(np.abs(computed - given) > tolerance) <= MOST_EXCEPTIONS:
                return True
        return False
