"""Chained equations: the description, and how its defaults are resolved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, ClassVar

from mipool.data import Column, Scope, Table, as_names, column_named, inspect, split_formula
from mipool.data.formula import columns_read
from mipool.errors import ArgumentError, OptionError, check_count, listing
from mipool.imputers.base import Imputer, Request
from mipool.imputers.categorical import MAX_IMPUTED_LEVELS, Logistic, Multinomial, Ordinal
from mipool.imputers.chain import Chain
from mipool.imputers.column_model import ColumnModel
from mipool.imputers.congeniality import review
from mipool.imputers.derived import Derived, add_derived
from mipool.imputers.normal import Normal
from mipool.imputers.pmm import PMM
from mipool.imputers.predictors import Predictors, is_monotone, wanted_columns
from mipool.imputers.step import Step


@dataclass(frozen=True, repr=False, init=False)
class Chained(Imputer):
    """Impute several columns, each from the others.

    An incomplete column without a model gets PMM if it is a number, and otherwise a logistic,
    ordinal or multinomial model. Its predictors are the analysis' terms and outcome, and
    `auxiliary`. One pass is made where the pattern of missing values needs no iteration.

    Parameters
    ----------
    *models
        Models for particular columns, such as `Normal("x ~ y + z")`.
    auxiliary
        Further columns to predict from. They are imputed too if they are incomplete.
    iterations
        How many times to cycle through the columns.
    derived
        Columns to recompute from others, as `DataFrame.eval` strings by name.
    by
        A complete column, in each of whose groups the models are fitted separately.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> imputer = mipool.Chained(auxiliary=["height"])
    >>> mipool.ols("loginsindex ~ weight", data, imputer=imputer, seed=1).imputer.models
    (PMM('weight ~ loginsindex + height', draw='posterior'),)
    """

    models: tuple[ColumnModel, ...] = ()
    auxiliary: tuple[str, ...] = ()
    iterations: int = 10
    derived: Mapping[str, str] | None = None
    by: str | None = None

    for_numbers: ClassVar[type[ColumnModel]] = PMM

    def __init__(
        self,
        *models: ColumnModel,
        auxiliary: Iterable[str] | str = (),
        iterations: int = 10,
        derived: Mapping[str, str] | None = None,
        by: str | None = None,
    ) -> None:
        for model in models:
            if not isinstance(model, ColumnModel):
                raise ArgumentError(
                    f"Chained takes models for one column, such as Normal('x ~ y'), not {model!r}."
                )
        check_count("iterations", iterations)
        if derived is not None and not isinstance(derived, Mapping):
            raise ArgumentError("derived must be a dict, such as {'bmi': 'weight / height**2'}.")
        values = models, as_names(auxiliary), int(iterations), derived and dict(derived), by
        for name, value in zip(("models", "auxiliary", "iterations", "derived", "by"), values):
            object.__setattr__(self, name, value)

    def extend(self, table: Table, scope: Scope) -> None:
        add_derived(self.derived, table, scope)

    def prepare(self, table: Table, request: Request, only_named: bool = False) -> Chain:
        """With `only_named`, an analysis that names no columns gets only the models' own."""
        roles, scope = request.roles, request.scope
        derived = Derived(self.derived, table, scope)
        by = None if self.by is None else table.complete("by", self.by)
        if by:
            inspect(table[by], table.notes, categorical=True)
        given, reads = self._given(table, scope, derived)
        wanted = [] if only_named and roles.columns is None else wanted_columns(table, roles)
        columns = [*wanted, *(table[name].name for name in self.auxiliary), *given]
        columns += table.incomplete(name for names in reads.values() for name in names)
        columns += [name for recipe in derived.recipes.values() for name in recipe.columns]
        targets = [name for name in table.incomplete(columns) if name not in derived.recipes]
        targets.sort(key=lambda name: table[name].n_missing)
        predictors = Predictors(table, roles, [name for name in columns if name != by], scope)

        def inputs(sequential: bool) -> dict[str, set[str]]:
            """The targets that each target's model reads."""
            return {
                name: derived.behind(reads[name]) & set(targets)
                if name in given
                else set(targets[:i] if sequential else targets) - {name}
                for i, name in enumerate(targets)
            }

        graph = inputs(is_monotone(table, targets))
        order = _one_pass(graph, targets)
        graph = graph if order is not None else inputs(False)
        models = {}
        for name in order or targets:
            unread = set(targets) - graph[name]
            unread |= {each for each, behind in derived.inputs.items() if behind & unread}
            related = [each for each, behind in derived.inputs.items() if name in behind]
            model = given.get(name) or self.default_model(table[name], name in roles.discrete)(
                predictors.formula(name, unread, related)
            )
            inspect(table[name], table.notes, name in roles.discrete)
            models[name] = replace(model, draw=model.draw or request.draw or model.available[0])
        steps = [Step(model, name, table, scope, by) for name, model in models.items()]
        discrete = roles.discrete.union(*(step.design.discrete for step in steps))
        for step in steps:
            step.model.check(step.column, step.name in discrete)
        terms = {s.name: [derived.behind(s.design.reads(t)) for t in s.design.terms] for s in steps}
        review(table, roles, terms, by)
        if steps and (curved := sorted(derived.curved() & set(roles.columns or ()))):
            table.notes.note(
                f"The imputer ignores how {listing(curved)} depend on their inputs, so estimates "
                "may be biased. Write them as terms of the formula, and use "
                "imputer=mipool.Compatible()."
            )
        options: Any = {"auxiliary": self.auxiliary, "derived": self.derived, "by": self.by}
        resolved = Chained(*models.values(), iterations=self.iterations, **options)
        return Chain(resolved, table, steps, derived, self.iterations if order is None else None)

    def _given(
        self, table: Table, scope: Scope, derived: Derived
    ) -> tuple[dict[str, ColumnModel], dict[str, list[str]]]:
        """The caller's models and their predictors, by the column that each imputes."""
        given, reads = {}, {}
        for model in self.models:
            left, right = split_formula(model.formula)
            name = column_named(left, table, scope)
            if name is None:
                raise OptionError(
                    f"The left side of {model!r} must be one column. To impute on another scale, "
                    "make that a column and recover the original with Chained(derived=...)."
                )
            if name in given or name in derived.recipes:
                raise OptionError(f"Column {name!r} has more than one model or recipe. Keep one.")
            given[name], reads[name] = model, columns_read(right, table, scope)
            if name in derived.behind(reads[name]):
                raise OptionError(
                    f"{model!r} predicts {name!r} from itself, or from a column derived from it. "
                    "Remove that predictor."
                )
        return given, {name: names for name, names in reads.items() if table[name].n_missing}

    @classmethod
    def default_model(cls, column: Column, discrete: bool) -> type[ColumnModel]:
        """The kind of model for a column that was given none."""
        if column.is_binary:
            return Logistic
        if not column.labels and not discrete:
            return cls.for_numbers
        if len(column.support) == 1 or (
            not column.labels and len(column.support) > MAX_IMPUTED_LEVELS
        ):
            return PMM
        return Ordinal if column.ordered else Multinomial


class ChainedNormal(Chained):
    """What imputer="normal" means."""

    for_numbers: ClassVar[type[ColumnModel]] = Normal


def _one_pass(graph: dict[str, set[str]], targets: list[str]) -> list[str] | None:
    """An order in which each model reads only earlier columns, if there is one."""
    listed = {name: [each for each in targets if each in graph[name]] for name in targets}
    try:
        return list(TopologicalSorter(listed).static_order())
    except CycleError:
        return None
