"""Columns that are computed from others, and kept in step with their imputations."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mipool.data import Block, DerivedVariable, Expression, Scope, Table
from mipool.data.derived.variables import fill_derived
from mipool.data.formula.linearity import is_linear
from mipool.errors import DataError, OptionError, listing
from mipool.kernels.linalg import Array


def add_derived(recipes: Mapping[str, str] | None, table: Table, scope: Scope) -> None:
    """Give the table the derived columns that it lacks, and make each missing with its inputs."""
    recomputed = []
    for name, recipe in _read(recipes or {}, table, scope):
        given = table.source[table.keys[name]] if name in table.keys else None
        if given is None or given.isna().all():
            table.append(name, _where_known(recipe))
            continue
        # A sum in pandas skips missing items, and so is present but wrong.
        stale = given.notna().to_numpy() & table.incomplete_rows(recipe.columns)
        if stale.any():
            table.append(name, given.mask(stale) if not stale.all() else _where_known(recipe))
            table.columns.pop(name, None)
            recomputed.append(name)
    if recomputed:
        table.notes.note(
            f"The derived columns {listing(recomputed)} had values in rows where their inputs are "
            "missing. Those values were recomputed from the imputed inputs."
        )


class Derived:
    """The caller's `recipes` and the variables that were `found`, with `columns` in order."""

    def __init__(self, recipes: Mapping[str, str] | None, table: Table, scope: Scope) -> None:
        self.recipes: dict[str, Expression] = {}
        self.inputs: dict[str, set[str]] = {}
        """Every column that each derived one depends on, directly or not."""
        unmatched = []
        for name, recipe in _read(recipes or {}, table, scope):
            if table[name].kind not in ("number", "bool"):
                raise DataError(
                    f"The derived column {name!r} must hold numbers, or True and False."
                )
            errors = np.abs(table[name].values - _where_known(recipe))
            errors, spread = errors[~np.isnan(errors)], table[name].observed.std()
            if errors.size and np.mean(errors > 0.25 * spread) > 0.1:
                unmatched.append(name)
            self.recipes[name] = recipe
            self.inputs[name] = self.behind(recipe.columns)
        self.columns = table.incomplete(self.recipes)
        self.table = table
        self.found: dict[str, DerivedVariable] = {}
        if unmatched:
            table.notes.warn(
                f"The recipe does not reproduce the observed values of {listing(unmatched)}, so "
                "the filled cells will not match them. Check the recipe and its units."
            )

    def add(self, found: Mapping[str, DerivedVariable]) -> None:
        """Take in the variables that were found, which recipes may read."""
        self.found |= found
        sources, self.inputs = self.sources(), {}
        for name in TopologicalSorter(sources).static_order():
            if name in sources:
                self.inputs[name] = self.behind(sources[name])
        self.columns = self.table.incomplete(self.inputs)

    def sources(self) -> dict[str, Sequence[str]]:
        """The columns from which each is computed directly."""
        sources: dict[str, Sequence[str]] = {c: each.columns for c, each in self.recipes.items()}
        return sources | {name: each.sources for name, each in self.found.items()}

    def curved(self) -> set[str]:
        """The derived columns that are not linear in their inputs."""
        found: set[str] = set()
        for name, inputs in self.inputs.items():
            if recipe := self.recipes.get(name):
                linear = is_linear(recipe.at, recipe.table, recipe.columns, recipe.columns)
            else:
                linear = self.found[name].function.linear
            if found & inputs or not linear:
                found.add(name)
        return found

    def behind(self, names: Iterable[str]) -> set[str]:
        """These columns, and those that they are derived from."""
        return {each for name in names for each in (name, *self.inputs.get(name, ()))}

    def spread(self, masks: dict[str, Array]) -> dict[str, Array]:
        """These columns' masks, and for each column derived from any of them, their union."""
        parts = {name: [masks[c] for c in self.inputs[name] if c in masks] for name in self.columns}
        return masks | {name: np.any(each, axis=0) for name, each in parts.items() if each}

    def refresh(self, block: Block, changed: Iterable[str] | None = None) -> None:
        """Recompute the missing cells that depend on these columns, or all of them."""
        for name in self.columns:
            if changed is not None and self.inputs[name].isdisjoint(changed):
                continue
            if name in self.found:
                self.found[name].fill(block)
            else:
                values = self.recipes[name](block).take(block.holes(name))
                fill_derived(block, name, sorted(self.inputs[name]), values)

    def reconcile(self, block: Block) -> None:
        """After the last draw, make sources agree with observed values that follow from them."""
        if waiting := [each for each in self.found.values() if each.inverses]:
            for variable in waiting:
                variable.reconcile(block)
            self.refresh(block)


def _read(
    recipes: Mapping[str, str], table: Table, scope: Scope
) -> Iterator[tuple[str, Expression]]:
    """Parse the recipes lazily, since one may read the column that an earlier one adds."""
    for name in _in_order(recipes):
        recipe = Expression(recipes[name], table, scope, f"derived[{name!r}]")
        if not recipe.rowwise:
            raise DataError(
                f"The recipe for {name!r} may look across rows, so its observed cells could not "
                "stay as they are. Write it as a term of the formula, such as center(x)."
            )
        yield name, recipe


def _where_known(recipe: Expression) -> Array:
    known, values = recipe.observed()
    column = np.full(recipe.table.n, np.nan)
    column[known] = values
    return column


def _in_order(recipes: Mapping[str, str]) -> list[str]:
    def reads(text: str) -> list[str]:
        words = {word.strip("`") for word in re.findall(r"`[^`]*`|\w+", str(text))}
        return [name for name in recipes if name in words]

    try:
        return list(TopologicalSorter({k: reads(v) for k, v in recipes.items()}).static_order())
    except CycleError as error:
        raise OptionError(
            f"The derived columns {listing(dict.fromkeys(error.args[1]))} are defined in a circle. "
            "Derive each from columns that do not depend on it."
        ) from error
