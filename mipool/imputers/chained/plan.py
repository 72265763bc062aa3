"""Resolve chained equations for one table: what to impute, with which models, in what order."""

from __future__ import annotations

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from mipool.data import Table, inspect, split_formula
from mipool.data.formula.text import columns_read
from mipool.errors import OptionError, listing
from mipool.imputers.base import Request
from mipool.imputers.chained.derived import Derived
from mipool.imputers.chained.recodings import find_recodings
from mipool.imputers.chained.totals import find_totals
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.categorical import Multinomial, Ordinal
from mipool.imputers.columns.normal import Normal
from mipool.imputers.columns.pmm import PMM, range_bias
from mipool.imputers.columns.step import Binding, Step
from mipool.imputers.columns.targets import Scale, Target, read_target
from mipool.imputers.defaults import default_targets
from mipool.imputers.predictors import Predictors, is_monotone, wanted_columns

# An ordered column is multinomial too, unless that model has too many coefficients.
_ROWS_PER_COEFFICIENT = 3
_MAX_COEFFICIENTS = 200
_MAX_RANGE_BIAS = 0.5
"""In standard errors. At this bias, a 95% interval covers 92%."""


class _Given(NamedTuple):
    model: ColumnImputer
    target: Target
    reads: list[str]


class ChainPlan:
    """The `steps` for a `Chained`, whether it `iterates`, and the `opening` steps that start it."""

    def __init__(self, spec: Any, table: Table, request: Request, only_named: bool) -> None:
        self.spec, self.table, self.request = spec, table, request
        self.roles, self.scope = roles, scope = request.roles, request.scope
        self.by = None if spec.by is None else table.complete("by", spec.by)
        if self.by:
            inspect(table[self.by], table.notes, categorical=True)
        self.recipes, self.derived = spec.derived, Derived(spec.derived, table, scope)
        self.given = self._read_given()
        named = [name for each in self.given.values() for name in each.target.names]
        columns = [] if only_named and roles.columns is None else wanted_columns(table, roles)
        columns += [*(table[name].name for name in spec.auxiliary), *named]
        columns += table.incomplete(name for each in self.given.values() for name in each.reads)
        columns += [name for recipe in self.derived.recipes.values() for name in recipe.columns]
        self.totals = self._find_totals([c for c in columns if c not in named])
        rest = [c for c in table.incomplete(columns) if c not in (*self.derived.recipes, *named)]
        self._recodings = find_recodings(table, rest, roles.columns or ())
        self._recipe_inputs = inputs = set().union(*self.derived.inputs.values())
        targets = default_targets(table, rest, roles, scope, spec.for_numbers is PMM, inputs)
        targets |= {name: each.target for name, each in self.given.items()}
        names = sorted(targets, key=lambda name: (table[name].n_missing, columns.index(name)))
        self.targets = {name: targets[name] for name in names}
        self.scaled = [name for name in names if self._follows_analysis(targets[name])]
        predictors = [name for name in columns if name != self.by]
        self.predictors = Predictors(table, roles, predictors, scope, self.totals, self.scaled)
        monotone = is_monotone(table, names)
        graph = self._inputs(sequential=monotone and self._one_pass_suffices())
        order = _one_pass(graph)
        self.iterates = order is None
        graph = self._inputs(sequential=False) if self.iterates else graph
        self.simplified: list[str] = []
        """The ordered columns for which a multinomial model was too large."""
        self.steps = [self._step(name, graph[name]) for name in order or names]
        # Columns that go missing together move slowly from random values, so start in sequence.
        self.opening = self._opening() if self.iterates and monotone else []
        if self.iterates:
            # Drawn last, an outcome follows its own model, however rough the covariates' are.
            self.steps.sort(key=lambda step: step.name in roles.outcome)

    def _read_given(self) -> dict[str, _Given]:
        """The caller's models, by the column that each imputes."""
        given, taken = {}, set(self.derived.recipes)
        for model in self.spec.models:
            left, right = split_formula(model.formula)
            target = read_target(left, self.table, self.scope, model.copies)
            if target is None:
                continue
            if twice := taken.intersection(target.names):
                raise OptionError(
                    f"Column {listing(sorted(twice))} has more than one model or recipe. Keep one."
                )
            taken.update(target.names)
            reads = columns_read(right, self.table, self.scope)
            if self.derived.behind(reads).intersection(target.names):
                raise OptionError(
                    f"{model!r} predicts {listing(target.names)} from itself, or from a column "
                    "derived from it. Remove that predictor."
                )
            if target.column.n_missing:
                given[target.name] = _Given(model, target, reads)
        return given

    def _find_totals(self, columns: list[str]) -> dict[str, set[str]]:
        """The items of each total, declared or found. Found ones are derived where they can be."""
        free = [c for c in columns if c not in self.derived.recipes and c != self.by]
        found = find_totals(self.table, free, self.roles.columns or ())
        if found.recipes:
            self.recipes = {**(self.recipes or {}), **found.recipes}
            self.derived = Derived(self.recipes, self.table, self.scope)
        self.curved = self.derived.curved()
        recipes = self.derived.recipes
        return found.others | {c: set(recipes[c].columns) for c in recipes if c not in self.curved}

    def _follows_analysis(self, target: Target) -> bool:
        """Whether it is the term through which the analysis reads its column."""
        if not isinstance(target, Scale):
            return False
        if target.name not in self.given:
            return True
        usual = default_targets(self.table, [target.name], self.roles, self.scope, True)
        return "".join(usual[target.name].text.split()) == "".join(target.text.split())

    def _kind(self, target: Target) -> type[ColumnImputer]:
        discrete = target.has_levels or target.name in self.roles.discrete
        kind: type[ColumnImputer] = self.spec.default_model(target.column, discrete)
        return kind

    def _one_pass_suffices(self) -> bool:
        """Whether a monotone pattern may be imputed with each column given only earlier ones.

        Those marginal models are right if all is normal and additive. Scores need them too.
        """
        design = self.roles.design
        additive = design is None or all(
            len(term.factors) == 1 and design.factors[term.factors[0]].plain
            for term in design.terms
            if set(design.reads(term)) & set(design.incomplete)
        )
        normal = all(self._kind(target) is Normal for target in self.targets.values())
        return self.request.draw == "ml" or (additive and normal)

    def _inputs(self, sequential: bool) -> dict[str, list[str]]:
        """The targets that each target's model reads."""
        names, graph = list(self.targets), {}
        for i, name in enumerate(names):
            if name in self.given:
                read = self.derived.behind(self.given[name].reads)
                graph[name] = [c for c in names if read.intersection(self.targets[c].names)]
            else:
                graph[name] = [c for c in (names[:i] if sequential else names) if c != name]
        return graph

    def _behind(self, names: Any) -> set[str]:
        """The columns that these targets fill, and those that are derived from them."""
        filled = {column for name in names for column in self.targets[name].names}
        return filled | {each for each, inputs in self.derived.inputs.items() if inputs & filled}

    def _step(self, name: str, reads: list[str]) -> Step:
        target = self.targets[name]
        inspect(self.table[name], self.table.notes, name in self.roles.discrete)
        if name in self.given:
            return self._bind(self.given[name].model, target)
        related = self._behind([name]) | self._recodings.get(name, set())
        related |= {total for total, items in self.totals.items() if items & related}
        formula = self.predictors.formula(target, self._behind({*self.targets} - {*reads}), related)
        step = self._bind(self._kind(target)(formula), target)
        if isinstance(step.model, Multinomial) and target.column.ordered:
            size = (len(target.column.support) - 1) * len(step.design.whitening)
            rows = len(target.column.observed) / len(step.groups)
            if size > min(_MAX_COEFFICIENTS, rows / _ROWS_PER_COEFFICIENT):
                self.simplified.append(name)
                return self._bind(Ordinal(formula), target)
        if self.spec.may_extrapolate and self.outcome_bias(step) > _MAX_RANGE_BIAS:
            inputs = self._recipe_inputs
            drawn = default_targets(self.table, [name], self.roles, self.scope, False, inputs)[name]
            if drawn.text == target.text and name not in {*inputs, *self.roles.discrete}:
                return self._bind(Normal(formula), drawn)
        return step

    def outcome_bias(self, step: Step) -> float:
        """The `range_bias` of a step that matches the outcome of a linear model; otherwise 0."""
        roles, model = self.roles, step.model
        if not roles.normal_errors or step.name not in roles.outcome or step.column.labels:
            return 0.0
        if not isinstance(model, PMM) or (roles.computed and step.name not in self.scaled):
            return 0.0
        return range_bias(step.column, step.design, model.donors)

    def _bind(self, model: ColumnImputer, target: Target) -> Step:
        model = replace(model, draw=model.draw or self.request.draw or model.available[0])
        return model.bind(Binding(self.table, self.scope, target, self.by, self.request.grouping))

    def _opening(self) -> list[Step]:
        """The steps without their terms in later columns."""
        opening = []
        for i, step in enumerate(self.steps[:-1]):
            later = self._behind(each.name for each in self.steps[i + 1 :])
            terms = [t for t in step.design.terms if later.isdisjoint(step.design.reads(t))]
            right = " + ".join(":".join(term.factors) or "1" for term in terms) or "1"
            model = replace(step.model, formula=f"{step.target.text} ~ {right}")
            opening.append(self._bind(model, step.target))
        return [*opening, self.steps[-1]]


def _one_pass(graph: dict[str, list[str]]) -> list[str] | None:
    """An order in which each model reads only earlier columns, if there is one."""
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError:
        return None
