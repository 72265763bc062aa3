"""Refuse chained equations that do not suit their columns, and note what may mislead."""

from __future__ import annotations

from mipool.errors import listing
from mipool.imputers.chained.plan import ChainPlan
from mipool.imputers.columns.normal import Normal
from mipool.imputers.columns.step import Step
from mipool.imputers.congeniality import Outline, compatible_advice, review


def review_plan(plan: ChainPlan) -> None:
    """Check the steps against their columns and the analysis, with one note for each problem."""
    notes, steps, roles = plan.table.notes, plan.steps, plan.roles
    discrete = roles.discrete.union(*(step.design.discrete for step in steps))
    for step in steps:
        step.model.check(step.column, step.name in discrete or step.target.has_levels)
    outlines = {name: _outline(plan, step) for step in steps for name in step.target.names}
    explained = [name for each in plan.given.values() for name in each.target.names]
    review(plan.table, roles, outlines, plan.by, explained)
    for skip in plan.skips.values():
        skip.report()
    # With more coefficients than rows, every predictor is collinear with the others.
    designs = [step.design for step in steps if len(step.design.whitening) < plan.table.n]
    last = [(design, group[-1]) for design in designs for group in design.aliases]
    if tied := [d.names[j] for d, j in last if d.names[j] != roles.status]:
        notes.note(
            "These predictors are constant or collinear with others, and add nothing to the "
            f"imputation models: {listing(dict.fromkeys(tied))}."
        )
    outside = {
        step.name: step.model.outside(plan.table, step.name, ~step.column.missing)
        for step in steps
        if isinstance(step.model, Normal)
    }
    if cut := [name for name, count in outside.items() if count]:
        notes.warn(
            f"{sum(outside.values()):,} observed values of {listing(cut)} are outside bounds=, so "
            "the imputed ones follow another distribution, which can bias estimates. Widen the "
            "bounds."
        )
    if short := [step.name for step in steps if plan.outcome_bias(step) > 1]:
        notes.note(
            f"Missing values of {listing(short)} are predicted beyond the observed range, where "
            "PMM cannot follow. That biases estimates by more than a standard error. Use "
            "imputer='normal'."
        )
    if plan.simplified:
        notes.note(
            f"Ordinal imputes {listing(plan.simplified)}, as a multinomial model would be too "
            "large. That weakens effects which do not follow the order of the levels. To avoid "
            "it, use .cat.as_unordered()."
        )
    analysed = plan.curved & set(plan.derived.columns) & set(roles.columns or ())
    if steps and analysed:
        advice = compatible_advice(roles)
        advice = advice and f" With them as terms of the formula,{advice}"
        notes.note(
            f"The imputer ignores how {listing(sorted(analysed))} depend on their inputs, so "
            f"estimates may be biased.{advice}"
        )


def _outline(plan: ChainPlan, step: Step) -> Outline:
    design, behind = step.design, plan.derived.behind
    terms = [behind(design.reads(term)) for term in design.terms]
    terms += [{name} for name in step.target.names if len(step.target.names) > 1]
    # A condition relates its columns to the column that it guards, though neither reads the other.
    terms += [{name} for name in plan.routing.guarded_by(step.name)]
    if skip := plan.skips.get(step.name):
        terms += [{name} for name in skip.predictors]
    codes = [code for code in design.factors.values() if code.wrapped or not code.plain]
    curved = behind(name for code in codes for name in code.columns)
    curved |= behind(plan.curved & set(design.columns))
    return Outline(terms, curved, step.name in plan.scaled)
