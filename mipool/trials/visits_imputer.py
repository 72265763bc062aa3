"""How a trial analysis reads its visits under any imputer, and what `imputer=None` means."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Design, Layout, Scope, Table, as_frame, as_names, quote, split_formula
from mipool.data.absent_rows import donors
from mipool.data.formula.text import column_named, columns_read
from mipool.data.frame import is_flag
from mipool.data.trial_table import outcome_column, read_trial
from mipool.data.visits import Schedule, levels
from mipool.engine import Build, Imputations, plan
from mipool.engine.subset import Subset
from mipool.errors import DataError, MipoolError
from mipool.imputers import Delta, Filler, Imputer, ReferenceBased, Request, as_imputer
from mipool.imputers.reference_based.observed_only import CovariatesOnly
from mipool.imputers.reference_based.rescaled import analysed_scale
from mipool.models.precise import take_automatic
from mipool.results.call import RESUME


@dataclass(frozen=True, repr=False, eq=False)
class OnSchedule(Imputer):
    """Any imputer, given a row for every subject and visit.

    `given` is the caller's `imputer=`, and `obstacle` why the default is not `ReferenceBased`.
    A pickle of version 0.2 `must_impute` again, even outcomes that do not count.
    """

    inner: Imputer
    given: Any
    formula: str
    trial: Layout
    obstacle: str = ""
    must_impute: bool = False

    def read(self, frame: pd.DataFrame) -> Table:
        table, trial = self.inner.read(frame), self.trial
        if table.layout or table.added.any() or None in (trial.subject, trial.visit, trial.group):
            return table
        outcome = partial(outcome_column, self.formula, trial.subject)
        table = read_trial(frame, trial, self.formula, outcome, any_imputer=True)
        series = table.source[table.keys[name := outcome(table)]]
        if not pd.api.types.is_numeric_dtype(series) and is_flag(series):
            raise DataError(
                f"The outcome {name!r} is 'Y' or blank, and a blank could mean no or missing. Code "
                "it as 1, 0, and NaN where it was not assessed."
            )
        return table

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        return replace(self, inner=self.inner.with_auxiliary(names))

    def extend(self, table: Table, scope: Scope) -> None:
        self.inner.extend(table, scope)

    def prepare(self, table: Table, request: Request) -> Filler:
        roles = request.roles
        # The analysis lists no outcome if it assigns every missing one itself.
        if roles.columns and not set(roles.outcome) <= set(roles.columns):
            if not self.must_impute and (unimputed := self._without_imputing(table, request)):
                return unimputed
            columns = tuple(dict.fromkeys([*roles.outcome, *roles.columns]))
            request = replace(request, roles=replace(roles, columns=columns))
        filler = self.inner.prepare(table, request)
        if table.layout.visit is not None and not self.inner.layout:
            self._review(table, filler)
        return filler

    def _without_imputing(self, table: Table, request: Request) -> Filler | None:
        covariates = table.incomplete(request.roles.columns or ())
        if covariates and not isinstance(self.inner, ReferenceBased):
            return None
        filler = CovariatesOnly(table, request, covariates)
        if any(np.isnan(values).any() for values in filler.values.values()):
            return None
        filler.imputer = self.given
        table.facts |= {"Method": "non-responder imputation", "Imputer": ""}
        table.facts["Missing"] = "every missing outcome counts as no response, so none is imputed"
        if isinstance(self.inner, Delta):
            table.notes.warn(
                "Delta changes nothing, since every missing outcome counts as no response. Leave "
                "out nonresponse= to impute and shift them."
            )
        return filler

    def _review(self, table: Table, filler: Filler) -> None:
        """Warn of an imputer that does not model the repeated measures."""
        subject, visit = (table[name].name for name in (table.layout.subject, table.layout.visit))
        if set(filler.columns) <= set(filler.copied) or len(table[visit].support) == 1:
            return
        if subject not in filler.modelled:
            fault = f"treats rows as unrelated, though they are grouped by {subject!r}"
        elif visit not in filler.modelled:
            fault = f"has no mean for each {visit!r}, so it mixes the visits"
        else:
            return
        remedy = "For repeated measures use ReferenceBased(strategy='mar'), or impute wide data."
        if self.obstacle:
            remedy = f"A repeated-measures model could not be used. {self.obstacle}"
        table.notes.warn(f"The imputer {fault}, which can bias estimates. {remedy}")


def with_visits_imputer(
    build: Build, formula: str, data: Any, layout: dict[str, Any], options: Any
) -> Any:
    """The options, with an imputer that sees absent visits: by default `ReferenceBased` under MAR.

    The analysis' formula is for one visit, so an imputer made from it would mix the visits.
    """
    if isinstance(data, Imputations):
        return options
    given = options.get("imputer")
    imputed = RESUME in options and options.get("n_imputations") != 1
    usual = OnSchedule(as_imputer(given), given, formula, Layout(**layout), must_impute=imputed)
    if given is not None or layout["visit"] is None:
        return {**options, "imputer": usual}
    frame, candidates = as_frame(data), list[ReferenceBased]()
    with warnings.catch_warnings(action="ignore"):
        with suppress(MipoolError):  # the analysis gives such an error itself
            candidates = list(_repeated_measures(usual.read(frame), formula, options))
        for imputer in candidates:
            imputer.read(frame)  # records that are not observations rule out every imputer
            chosen = {**options, "imputer": replace(usual, inner=imputer)}
            take_automatic(trial := {**chosen, "seed": 0})
            try:
                plan(build, data, trial)
            except MipoolError as error:
                usual = replace(usual, obstacle=usual.obstacle or str(error))
            else:
                return chosen
    return {**options, "imputer": usual}


def _repeated_measures(table: Table, formula: str, options: Any) -> Iterator[ReferenceBased]:
    """Imputers that contain the analysis, fullest first. None if nothing is missing."""
    layout, (left, right) = table.layout, split_formula(formula)
    if not layout or len(table[layout.visit].support) == 1:
        return
    scope = Scope.capture(options.get("formula_engine"), options.get("eval_env"))
    outcome, design = outcome_column(formula, layout.subject, table), Design(right, table, scope)
    beside = [name for name in dict.fromkeys(columns_read(left, table, scope)) if name != outcome]
    if not table.incomplete([outcome, *beside, *design.columns]):
        return
    auxiliary = () if options.get("auxiliary") is None else as_names(options["auxiliary"])
    computed = None if column_named(left, table, scope) else Design(f"0 + {left}", table, scope)
    logged = computed is not None and analysed_scale(computed, outcome) == "log"

    def on_scale(name: str) -> str:
        ratio = logged and name in (outcome, *beside) and (table[name].observed > 0).all()
        return f"np.log({quote(name)})" if ratio and not table[name].labels else quote(name)

    further = [on_scale(c) for c in dict.fromkeys([*beside, *auxiliary]) if c not in design.columns]
    subjects, subgroup = _subgroup(table, Subset(options.get("subset"), table, scope))
    visit = f"C({quote(str(layout.visit))})"
    means = [f"({' + '.join([right, *further])})*{visit}"]
    # Small sites and the like often have no outcome at some visit.
    by_visit = [
        term.name
        for term in design.terms
        if (reads := set(design.reads(term)))
        and (str(layout.group) in reads or reads.isdisjoint(design.groups))
    ]
    if design.groups - {str(layout.group)}:
        means.append(f"{right} + ({' + '.join([*by_visit, *further])})*{visit}")
    if subgroup:
        means = [*(f"({each})*{subgroup}" for each in means), *means]
    for mean in means:
        yield ReferenceBased(
            f"{on_scale(outcome)} ~ {mean}",
            layout.subject,
            layout.visit,
            layout.group,
            layout.reference,
            strategy="mar",
            subjects=subjects,
            family="binomial" if table[outcome].is_binary else "gaussian",
        )


def _subgroup(table: Table, subset: Subset) -> tuple[pd.DataFrame | None, str]:
    """What keeps a subgroup's imputations its own: its subjects alone, or else a factor for it."""
    layout, condition = table.layout, subset.condition
    schedule = Schedule.read(table, layout.subject, layout.visit)
    # Choosing subjects by what may be missing at a visit, such as the outcome, would bias the fit.
    unseen = (donors(table[name].values, [schedule.subject]) is None for name in subset.imputable)
    if subset.rows is None or any(unseen):
        return None, ""
    inside, (arms, arm) = subset.rows[schedule.grid].any(axis=1), levels(table[layout.group])
    arm = arm[schedule.grid[:, 0]]
    picked = subset.rows[schedule.grid[inside]]
    comes_and_goes = bool((picked != picked[0]).any())
    factor = f"I({condition.text})" if condition else ""
    # Whole arms have their own terms already.
    if not np.isin(arm[~inside], arm[inside]).any():
        return None, factor * comes_and_goes
    if condition and not condition.rowwise:  # among fewer subjects it would pick others
        return None, factor
    named = layout.reference
    named = [*named, *named.values()] if isinstance(named, dict) else [named]
    needed = [i for i, each in enumerate(arms) if each in named and i not in arm[inside]]
    key = table.keys[str(layout.subject)]
    rows = schedule.grid[inside | np.isin(arm, needed), 0]
    return table.source[[key]].iloc[rows].reset_index(drop=True), factor * comes_and_goes
