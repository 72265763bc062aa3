"""Resolve chained equations for one table: what to impute, with which models, in what order."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from typing import Any

from mipool.data import DerivedVariable, Table, find_derived, inspect
from mipool.data.misread import MAX_LEVELS
from mipool.imputers.base import Request
from mipool.imputers.chained.derived import Derived
from mipool.imputers.chained.given import read_given
from mipool.imputers.chained.routing import Routing
from mipool.imputers.clusters import choose_cluster
from mipool.imputers.columns.base import ColumnImputer, ColumnModel
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS, Multinomial, Ordinal
from mipool.imputers.columns.clustered_step import multilevel
from mipool.imputers.columns.eligible import EligibleStep
from mipool.imputers.columns.normal import Normal
from mipool.imputers.columns.pmm import PMM, range_bias
from mipool.imputers.columns.shrinkage import FEW, ROWS_PER_COEFFICIENT
from mipool.imputers.columns.step import Binding, Step
from mipool.imputers.columns.targets import Scale, Target
from mipool.imputers.defaults import default_targets
from mipool.imputers.predictors import Predictors, is_monotone, wanted_columns

# An ordered column is multinomial too, unless that model has too many coefficients.
_ROWS_PER_COEFFICIENT = 3
_MAX_COEFFICIENTS = 200
_MAX_RANGE_BIAS = 0.5
"""In standard errors. At this bias, a 95% interval covers 92%."""


class ChainPlan:
    """The `steps` for a `Chained`, whether it `iterates`, and the `opening` steps that start it."""

    def __init__(self, spec: Any, table: Table, request: Request, only_named: bool) -> None:
        self.spec, self.table, self.request = spec, table, request
        self.roles, self.scope = roles, scope = request.roles, request.scope
        self.by = None if spec.by is None else table.complete("by", spec.by)
        self.cluster = None
        if spec.cluster is not None:
            self.cluster = choose_cluster(table, spec.cluster, request.grouping, roles)
        if self.by:
            inspect(table[self.by], table.notes, categorical=True)
        self.derived = Derived(spec.derived, table, scope)
        self.given, self.skips, self.idle = read_given(spec.models, table, scope, self.derived)
        named = [name for each in self.given.values() for name in each.target.names]
        columns = []
        if roles.columns is not None or not only_named:
            columns = wanted_columns(
                table, roles, MAX_LEVELS, [*self._not_variables(), *filter(None, [self.cluster])]
            )
        columns += [*(table[name].name for name in spec.auxiliary), *named]
        columns += table.incomplete(name for each in self.given.values() for name in each.reads)
        columns += [name for recipe in self.derived.recipes.values() for name in recipe.columns]
        columns += [c for skip in self.skips.values() for c in skip.predictors]
        self._recipe_inputs = inputs = self._find_derived(columns, named)
        self.curved = self.derived.curved()
        totals = {
            c: set(each) for c, each in self.derived.sources().items() if c not in self.curved
        }
        rest = [c for c in table.incomplete(columns) if c not in (*self.derived.inputs, *named)]
        targets = default_targets(table, rest, roles, scope, spec.for_numbers is PMM, inputs)
        targets |= {name: each.target for name, each in self.given.items()}
        names = sorted(targets, key=lambda name: (table[name].n_missing, columns.index(name)))
        self.targets = {name: targets[name] for name in names}
        self.scaled = [name for name in names if self._follows_analysis(targets[name])]
        predictors = [name for name in columns if name not in (self.by, self.cluster)]
        self.predictors = Predictors(table, roles, predictors, scope, totals, self.scaled)
        self.routing = routing = Routing(self.skips, self.targets, table, self.derived)
        monotone = is_monotone(table, names) and not self.skips
        graph = self._inputs(sequential=monotone and self._one_pass_suffices())
        after = {name: [*reads, *sorted(routing.deciding[name])] for name, reads in graph.items()}
        order = None if routing.gates else _one_pass(after)
        self.iterates = order is None
        graph = self._inputs(sequential=False) if self.iterates else graph
        self.simplified: list[str] = []
        """The ordered columns for which a multinomial model was too large."""
        self.steps = [self._step(name, graph[name]) for name in order or names]
        # Columns that go missing together move slowly from random values, so start in sequence.
        self.opening = self._opening() if self.iterates and monotone else []
        if self.iterates:
            # Drawn last, an outcome follows its own model, however rough the covariates' are.
            steps = {s.name: s for s in sorted(self.steps, key=lambda s: s.name in roles.outcome)}
            self.steps = [steps[name] for name in routing.in_turn(list(steps))]

    def _not_variables(self) -> set[str]:
        """The columns whose blanks mean something: no limit, or that an event has not happened."""
        limits = {c for model in self.spec.models if model.limits for c in model.limits.columns}
        return limits.union(*(skip.as_given for skip in self.skips.values()))

    def structural(self) -> tuple[str, ...]:
        """The columns that are missing because of their values, and those tied to them."""
        found = {step.name for step in self.steps if step.model.censors} | set(self.skips)
        found |= {c for skip in self.skips.values() for c in skip.inputs}
        while (more := self.derived.behind(self._behind_columns(found))) != found:
            found = more
        return tuple(sorted(found))

    def _find_derived(self, columns: list[str], named: list[str]) -> set[str]:
        """Find derived variables. Returns the sources that must be imputed on their own scale."""
        derived, roles = self.derived, self.roles
        analysed = set(roles.columns or ())

        def allows(variable: DerivedVariable) -> bool:
            """Not if the caller's models say otherwise, nor if it is the analysis' own fit."""
            name, sources = variable.column.name, set(variable.sources)
            readers = {c for c, each in self.given.items() if name in derived.behind(each.reads)}
            members = {name, *sources}
            fitted = members <= analysed and not members.isdisjoint(roles.outcome)
            return name not in named and readers.isdisjoint(sources) and not fitted

        free = [c for c in columns if c not in (*derived.recipes, *self.skips)]
        derived.add(
            find_derived(self.table, [c for c in free if c in self.table.keys], roles, allows)
        )
        wanted = {*derived.recipes, *analysed}
        return set().union(*(each for c, each in derived.inputs.items() if c in wanted))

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
                own = {name, *self.routing.guarded_by(name)}
                graph[name] = [c for c in (names[:i] if sequential else names) if c not in own]
        return graph

    def _behind(self, names: Any) -> set[str]:
        """The columns that these targets fill, and those that are derived from them."""
        return self._behind_columns({c for name in names for c in self.targets[name].names})

    def _behind_columns(self, filled: set[str]) -> set[str]:
        return filled | {each for each, inputs in self.derived.inputs.items() if inputs & filled}

    def _step(self, name: str, reads: list[str]) -> Step:
        target = self.targets[name]
        inspect(self.table[name], self.table.notes, name in self.roles.discrete)
        if name in self.given:
            model, _, read = self.given[name]
            return self._bind(self.routing.informed(model, name, read), target)
        related = self._behind([name])
        formula = self.predictors.formula(target, self._behind({*self.targets} - {*reads}), related)
        step = self._bind(self._kind(target)(formula), target)
        if isinstance(step.model, Multinomial) and target.column.ordered:
            size = (len(target.column.support) - 1) * len(step.design.whitening)
            rows = len(target.column.observed) / len(step.groups)
            if size > min(_MAX_COEFFICIENTS, rows / _ROWS_PER_COEFFICIENT):
                self.simplified.append(name)
                return self._sized(self._bind(Ordinal(formula), target))
        if self.spec.may_extrapolate and self.outcome_bias(step) > _MAX_RANGE_BIAS:
            inputs = self._recipe_inputs
            drawn = default_targets(self.table, [name], self.roles, self.scope, False, inputs)[name]
            if drawn.text == target.text and name not in {*inputs, *self.roles.discrete}:
                step = self._bind(Normal(formula), drawn)
        return self._sized(step)

    def _sized(self, step: Step) -> Step:
        """Have a default model shrunk if it has many coefficients for its rows."""
        model, design = step.model, step.design
        if not isinstance(model, ColumnModel) or self.request.needs_scores:
            return step
        rows = len(step.column.observed) / len(step.groups) / model.equations(step.column)
        widest = max(term.span.stop - term.span.start for term in design.terms)
        crowded = len(design.names) > max(FEW, rows / ROWS_PER_COEFFICIENT)
        if crowded or widest >= MAX_IMPUTED_LEVELS:
            step.model = model.changed(shrink=True)
        return step

    def outcome_bias(self, step: Step) -> float:
        """The `range_bias` of a step that matches the outcome of a linear model; otherwise 0."""
        roles, model = self.roles, step.model
        if not roles.normal_errors or step.name not in roles.outcome or step.column.labels:
            return 0.0
        if (
            not isinstance(model, PMM)
            or model.where
            or (roles.computed and step.name not in self.scaled)
        ):
            return 0.0
        return range_bias(step.column, step.design, model.donors)

    def _bind(self, model: ColumnImputer, target: Target) -> Step:
        model = model.changed(draw=model.draw or self.request.draw or model.available[0])
        kept = frozenset([*(self.roles.columns or ()), *filter(None, [self.roles.hazard])])
        grouping = self.request.grouping
        binding = Binding(self.table, self.scope, target, self.by, grouping, kept)
        step = model.bind(binding)
        if self.cluster:
            step = multilevel(step, binding, self.cluster, self._slopes(target.name))
        return EligibleStep(step, self.skips[target.name]) if target.name in self.skips else step

    def _slopes(self, name: str) -> list[str]:
        """The outcome has the analysis' random slopes, and their columns one on the outcome."""
        random, outcome = self.roles.random, self.roles.outcome
        columns = list(random.columns) if random else []
        return columns if name in outcome else list(outcome) if name in columns else []

    def _opening(self) -> list[Step]:
        """The steps without their terms in later columns."""
        opening = []
        for i, step in enumerate(self.steps[:-1]):
            later = self._behind(each.name for each in self.steps[i + 1 :])
            terms = [t for t in step.design.terms if later.isdisjoint(step.design.reads(t))]
            right = " + ".join(":".join(term.factors) or "1" for term in terms) or "1"
            model = step.model.changed(formula=f"{step.target.text} ~ {right}")
            opening.append(self._bind(model, step.target))
        return [*opening, self.steps[-1]]


def _one_pass(graph: dict[str, list[str]]) -> list[str] | None:
    """An order in which each model reads only earlier columns, if there is one."""
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError:
        return None
