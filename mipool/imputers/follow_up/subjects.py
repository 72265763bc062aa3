"""A trial with a row per subject: the arms, the design, and whose follow-up departs from MAR."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mipool.data import Block, Condition, Design, Table, inspect, split_formula
from mipool.data.arms import arm_column, reference_arms
from mipool.data.formula.counterfactual import counterfactual, warn_of_arm_products
from mipool.data.visits import Schedule, levels, warn_of_numbered_arms
from mipool.errors import DataError, FitError, OptionError, listing
from mipool.imputers.base import Request
from mipool.imputers.follow_up.specification import FollowUp, refuse_rows
from mipool.imputers.reference_based.covariates import completed_covariates
from mipool.kernels.linalg import Array


class Subjects:
    """Checks the data against the imputer's formula.

    Attributes
    ----------
    short, switched
        Masks of the rows whose follow-up is cut short, and of those that then take the reference.
    own, assumed
        The (k, n) design during follow-up, and after it.
    assumed_arm
        The encoded arm whose rate applies after follow-up.
    columns
        The columns that the model reads, with its strata.
    covariates
        The completed values of the incomplete baselines that it or the analysis reads.
    """

    def __init__(
        self, spec: FollowUp, table: Table, request: Request, strata: Sequence[str] = ()
    ) -> None:
        self.table, self.outcome = table, spec.outcome(table, request.scope)
        self.group = table.complete("group", arm_column(table, spec.group))
        self.short = table[self.outcome].missing
        inspect(table[self.group], table.notes, True)
        self.arms, self.arm = levels(table[self.group])
        self.design = Design(split_formula(spec.formula)[1], table, request.scope, display=False)
        self.columns = list(dict.fromkeys([*self.design.columns, *strata]))
        self.covariates = self._covariates(spec, request, strata)
        warn_of_numbered_arms(self.design, self.group)

        reference = self.arm
        if spec.strategy != "mar" or spec.reference is not None:
            reference = reference_arms(spec.reference, self.arms, self.group)[self.arm]
        self.switched = self.short & (reference != self.arm) & (spec.strategy != "mar")
        if spec.where is not None:
            self._restrict(Condition(spec.where, table, request.scope, "where"))
        if self.switched.any():
            self._check_arm_enters()
        given = table[self.group].values
        value_of_arm = given[np.unique(self.arm, return_index=True)[1]]
        self.assumed_arm = np.where(self.switched, value_of_arm[reference], given)
        both = np.stack([given, self.assumed_arm])
        block = Block.of(table, 2)
        block.cells |= {name: np.tile(values, (2, 1)) for name, values in self.covariates.items()}
        self.own, self.assumed = counterfactual(self.design, block, self.group, both)

    def require_events(self, name: str) -> None:
        """Refuse an arm in which this column counts no event."""
        totals = np.bincount(self.arm, self.table[name].values)
        if empty := [arm for arm, total in zip(self.arms, totals) if not total]:
            raise FitError(
                f"Arm {listing(empty)} has no events in {name!r}, so its rate cannot be estimated, "
                "nor any ratio to it. Leave that arm out, or merge it with another."
            )

    def _covariates(
        self, spec: FollowUp, request: Request, strata: Sequence[str]
    ) -> dict[str, Array]:
        table, analysis = self.table, request.roles.design
        for name in self.columns:
            if table[name].replaced is not None:
                raise OptionError(
                    f"{type(spec).__name__} replaces {name!r}, and allows for it already. Take it "
                    "out of the predictors."
                )
        for name in strata:
            remedy = "Strata are not imputed, so fill it in first."
            refuse_rows(table, table[name].missing, f"Column {name!r} is missing", remedy)
        analysed = [c for c in (analysis.columns if analysis else ()) if table[c].replaced is None]
        names, schedule = [*self.design.columns, *analysed], Schedule.read(table, None, None)
        return completed_covariates(table, schedule, names, request.roles, self.design.groups)

    def _restrict(self, where: Condition) -> None:
        where.review_blanks(self.switched, self.switched, self.table.notes)
        if self.switched.any() and not (self.switched & where.given).any():
            self.table.notes.warn(
                f"where={where.text!r} picks nobody who left early outside the reference arm, so "
                "all follow-up is imputed as missing at random. Check its spelling and blanks."
            )
        self.switched = self.switched & where.given

    def _check_arm_enters(self) -> None:
        if self.group not in self.columns:
            raise OptionError(
                f"The imputation formula does not use {self.group!r}, so every arm has the "
                "reference's rate already. Add it."
            )
        warn_of_arm_products(self.design, self.group)
        for name in self.columns:
            varies = name != self.group and len(self.table[name].support) > 1
            varies = varies and name not in self.covariates
            if varies and self.table.is_nested(self.group, name):
                raise DataError(
                    f"Column {name!r} stands for the arm, and would not follow a subject to the "
                    f"reference. Use {self.group!r} in its place."
                )
