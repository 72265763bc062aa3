"""Read the models that the caller wrote."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from mipool.data import Scope, Table, split_formula
from mipool.data.formula.text import columns_read
from mipool.errors import OptionError, listing
from mipool.imputers.chained.derived import Derived
from mipool.imputers.chained.skips import Skip
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.targets import Present, Target, read_target


class Given(NamedTuple):
    """A model, what it imputes, and the columns that it predicts from."""

    model: ColumnImputer
    target: Target
    reads: list[str]


def read_given(
    models: Iterable[ColumnImputer], table: Table, scope: Scope, derived: Derived
) -> tuple[dict[str, Given], dict[str, Skip], list[ColumnImputer]]:
    """The models and their conditions by column; and those whose `otherwise` left none to draw."""
    skips: dict[str, Skip] = {}
    idle = []
    given, taken = {}, set(derived.recipes)
    for model in models:
        left, right = split_formula(model.formula)
        view, skip = table, model.where and Skip(model, table, scope)
        if skip:
            skip.read_answers()
            view = skip.view
        target = read_target(left, view, scope, model.copies)
        if target is None:
            continue
        if skip and type(target) is Target and target.column.labels:
            target = Present(target.column)
        if twice := taken.intersection(target.names):
            raise OptionError(
                f"Column {listing(sorted(twice))} has more than one model or recipe. Keep one."
            )
        taken.update(target.names)
        reads = columns_read(right, table, scope)
        if derived.behind(reads).intersection(target.names):
            raise OptionError(
                f"{model!r} predicts {listing(target.names)} from itself, or from a column "
                "derived from it. Remove that predictor."
            )
        if table[target.name].n_missing:
            given[target.name] = Given(model, target, reads)
            skips |= {skip.name: skip} if skip else {}
        elif skip:
            skip.report()
            idle.append(model)
    return given, skips, idle
