"""A trial's data as arrays of subjects by visits, checked against the imputation model."""

from __future__ import annotations

import numpy as np

from mipool.data import Block, Design, Table, inspect, quote, split_formula
from mipool.data.arms import arm_column, reference_arms
from mipool.data.event_times import event_starts
from mipool.data.formula.counterfactual import counterfactual, warn_of_arm_products
from mipool.data.visits import Schedule, levels, warn_of_numbered_arms
from mipool.errors import DataError, OptionError
from mipool.imputers.base import Request
from mipool.imputers.reference_based.covariates import completed_covariates
from mipool.imputers.reference_based.events import departures, listed_strategies
from mipool.imputers.reference_based.rescaled import Rescaled, rescaled_columns
from mipool.imputers.reference_based.specification import Specification
from mipool.kernels.linalg import Array
from mipool.kernels.strategies import NEED_REFERENCE, Events


class Trial:
    """Outcomes `y` (n, V), events, and designs (n, V, k) in the `own` and the `referred` arm.

    `covariates` holds the completed values of each other incomplete column that is needed, and
    `rescaled` the columns that follow from the outcome.
    """

    def __init__(self, spec: Specification, table: Table, request: Request) -> None:
        self.table, self.group, self.outcome = (
            table,
            arm_column(table, spec.group),
            spec.outcome(table),
        )
        self.schedule = schedule = Schedule.read(table, spec.subject, spec.visit)
        column = table[self.outcome]
        inspect(column, table.notes, False)
        discrete = column.kind != "number" or (column.is_binary and column.n_missing)
        if discrete and spec.family == "gaussian":
            raise DataError(
                f"ReferenceBased imputes a continuous outcome, and {self.outcome!r} is not one. "
                "For a responder analysis, impute the score and put the threshold in the formula; "
                "or set family='binomial' or 'ordinal'."
            )
        inspect(table[self.group], table.notes, True)
        self.y = np.where(column.missing, np.nan, column.values)[schedule.grid]
        if spec.logged:
            if (column.observed <= 0).any():
                raise DataError(
                    f"Column {self.outcome!r} has values of 0 or less, which have no logarithm. "
                    "Impute it as it is, or make a column on another scale."
                )
            self.y = np.log(self.y)
        self.arms, arm_of_row = levels(table[self.group])
        self.arm = arm_of_row[schedule.grid[:, 0]]
        self.events = self._events(spec)

        design = Design(split_formula(spec.formula)[1], table, request.scope, display=False)
        if self.outcome in design.columns:
            raise OptionError(f"{spec.formula!r} predicts {self.outcome!r} from itself. Remove it.")
        self.predictors, self.rescaled = design.columns, self._rescaled(spec, request, design)
        self.covariates = self._covariates(design, request)
        self._check_rescaled(request)
        self.groups = sorted(design.groups)
        warn_of_numbered_arms(design, self.group)
        self._review_visit_terms(design, spec.visit)
        self.reference = self.arm
        refers = np.isin(self.events.strategy, NEED_REFERENCE).any()
        if refers and spec.group is None:
            raise OptionError("A strategy in events needs group=, the column that holds the arm.")
        if refers or spec.reference is not None:
            self.reference = reference_arms(spec.reference, self.arms, self.group)[self.arm]
        if refers:
            self._check_arm_enters(design)
        self.own, self.referred = self._designs(design)

    def _events(self, spec: Specification) -> Events:
        schedule, notes = self.schedule, self.table.notes
        start = event_starts(self.table, schedule, [self.outcome])
        self.strategies = [spec.strategy] * len(self.y)
        if spec.events is not None:
            self.strategies = listed_strategies(
                spec.events, spec.subject, spec.strategy, schedule, start, notes
            )
        events = departures(self.strategies, start, len(schedule.visits))
        if spec.logged and (events.strategy == "rtb").any():
            raise OptionError(
                "For 'rtb', make the change in the logarithm a column, and impute it."
            )
        too_early = (events.strategy == "lmcf") & (events.start == 0)
        if too_early.any():
            raise DataError(
                f"Subjects {self.schedule.name(too_early)} have their event at the first visit, so "
                "'lmcf' has no mean to carry forward. List every subject's event in events=, and "
                "give them another strategy in its column 'strategy'."
            )
        return events

    def _analysed(self, request: Request) -> list[str]:
        """The analysis' columns, apart from those that are missing only outside its subset."""
        table = self.table
        return [c for c in request.roles.columns or () if table[c].missing[~table.excluded].any()]

    def _rescaled(
        self, spec: Specification, request: Request, design: Design
    ) -> dict[str, Rescaled]:
        """Of the analysis' incomplete columns, or of all if it may read any."""
        table = self.table
        names = table.keys if request.roles.columns is None else self._analysed(request)
        others = [name for name in names if name not in design.columns]
        if spec.family != "gaussian":
            return {}
        found = rescaled_columns(table, self.schedule, self.outcome, others)
        return {name: found[name] for name in table.incomplete(found)}

    def _check_rescaled(self, request: Request) -> None:
        """Refuse a percentage of 0 that the analysis needs, and an outcome that is not imputed."""
        table, measured = self.table, request.roles.outcome
        for name, rule in list(self.rescaled.items()):
            base = rule.baseline
            if base is None or rule.form != "ratio":
                continue
            zero = (self.covariates.get(base, table[base].values) == 0) & table[name].missing
            if zero.any() and request.roles.columns is None:
                del self.rescaled[name]
            elif (zero := zero & ~table.excluded).any():
                who = self.schedule.name(np.unique(self.schedule.subject[zero]))
                raise DataError(
                    f"Column {name!r} is relative to {base!r}, which is 0 for subjects {who}. "
                    f"Leave them out, or write the outcome with {self.outcome!r} and {base!r}."
                )
        imputed = {self.outcome, *self.rescaled}
        if measured and imputed.isdisjoint(request.roles.columns or imputed):
            table.notes.warn(
                f"The analysis does not use {self.outcome!r}, so the imputer's assumptions have no "
                f"effect on it. Impute the analysis' own outcome, or compute it from "
                f"{self.outcome!r} in the formula."
            )

    def _covariates(self, design: Design, request: Request) -> dict[str, Array]:
        baselines = filter(None, (rule.baseline for rule in self.rescaled.values()))
        names, schedule = [*design.columns, *self._analysed(request), *baselines], self.schedule
        others = [name for name in names if name != self.outcome and name not in self.rescaled]
        completed = completed_covariates(self.table, schedule, others, request.roles, design.groups)
        for name, values in completed.items():
            if (lacking := np.isnan(values)).any():
                who = np.unique(schedule.subject[lacking])
                always = lacking[schedule.grid[who]].all()
                cause = "is on none of their rows" if always else "varies between visits"
                raise DataError(
                    f"Column {name!r} is missing for subjects {schedule.name(who)}, and {cause}. "
                    f"ReferenceBased imputes only {self.outcome!r} and baselines: fill "
                    f"{name!r} in first, on a row for every visit, or if it follows from "
                    f"{self.outcome!r} compute it in the formula."
                )
        return completed

    def _review_visit_terms(self, design: Design, visit: str | None) -> None:
        """Check how the visit enters the formula. Unlike rbmi, mipool adds no terms."""
        if len(self.schedule.visits) == 1:
            return
        grids = {
            name: self.covariates.get(name, self.table[name].values)[self.schedule.grid]
            for name in design.columns
        }
        times = {c for c, grid in grids.items() if (grid == grid[0]).all() and np.ptp(grid[0])}
        terms = [set(design.reads(term)) for term in design.terms]
        product = f"{quote(self.group)}*" * (len(self.arms) > 1) + f"C({quote(str(visit))})"
        if not times:
            self.table.notes.warn(
                f"The imputation formula has no term for the visit, {visit!r}, so it takes the "
                f"mean to be the same at every visit. Add {product}."
            )
        elif self.group in grids and not any(self.group in t and t & times for t in terms):
            self.table.notes.note(
                "The imputation formula gives the arms the same difference at every visit, which "
                f"pulls the visits' estimates together. Unless that is intended, add {product}."
            )

    def _check_arm_enters(self, design: Design) -> None:
        """Refuse a formula that lacks the arm, or has another column that stands for it."""
        if self.group not in design.columns:
            raise OptionError(
                f"The imputation formula does not use {self.group!r}, so every arm has the "
                "reference's mean already. Add it, usually in interaction with the visit."
            )
        warn_of_arm_products(design, self.group)
        for name in design.columns:
            values = self.covariates.get(name, self.table[name].values)[self.schedule.grid]
            typical = values[np.unique(self.arm, return_index=True)[1]]
            if (
                name != self.group
                and (values == typical[self.arm]).all()
                and (typical != typical[0]).any()
            ):
                raise OptionError(
                    f"Column {name!r} is determined by the arm, but would keep its values when a "
                    f"subject switches to the reference. Write its terms with {self.group!r}."
                )

    def _designs(self, design: Design) -> tuple[Array, Array]:
        schedule, arms = self.schedule, self.table[self.group].values
        value_of_arm = arms[schedule.grid[np.unique(self.arm, return_index=True)[1], 0]]
        block = Block.of(self.table, 2)
        block.cells |= {name: np.tile(values, (2, 1)) for name, values in self.covariates.items()}
        both = np.stack([arms, value_of_arm[self.reference[schedule.subject]]])
        own, referred = counterfactual(design, block, self.group, both)
        return own.T[schedule.grid], referred.T[schedule.grid]
