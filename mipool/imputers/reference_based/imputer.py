"""The description of a reference-based imputation."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mipool.data import Layout, Scope, Table, split_formula
from mipool.data.event_times import event_starts
from mipool.data.trial_table import read_trial
from mipool.data.visits import Schedule
from mipool.imputers.base import Draw, Filler, Imputer, Request
from mipool.imputers.reference_based.filler import TrialFiller
from mipool.imputers.reference_based.latent import LatentFiller
from mipool.imputers.reference_based.rescaled import rescaled_columns
from mipool.imputers.reference_based.specification import Specification


@dataclass(frozen=True, repr=False, eq=False)
class ReferenceBased(Specification):
    """Impute a trial's outcome under an assumption about what follows an intercurrent event.

    The data are long, with a row per subject and visit; absent rows are added. The model is that
    of Carpenter, Roger and Kenward (2013). Resampling is by subject, within arm.

    Parameters
    ----------
    formula
        The outcome column or its `np.log()`, and its mean over visits.
    subject, visit, group
        Column names. Leave out the first two for a single follow-up. "mar" needs no `group`.
    reference
        The reference arm, or a dict from each arm to its reference.
    strategy
        "mar", "j2r" (jump to reference), "cr" (copy reference), "cir" (copy increments in
        reference), "lmcf" (last mean carried forward), "washout", "rtb" (return to baseline)
        or a `Causal`. It applies to the events that have no "strategy" of their own.
    events
        A frame with the subject, the first visit affected and optionally "strategy". In place of
        the visit it may have a study day or date, named as the data's own column is; later visits
        are then affected. Subjects not in it are MAR. By default the event is dropout, at the
        visit after the last observed one.
    covariance, by_group, reml
        A structure, as for `mmrm`; whether each arm has its own; and REML or ML.
    draw
        "posterior", "bootstrap", "ml" or "mean". By default posterior, or bootstrap for a
        structured covariance.
    subjects
        The analysis population: a frame with a row for each subject, such as ADSL. Formulas may
        use its columns.
    discard_after_event
        Whether to impute outcomes that were observed after an event, for a hypothetical estimand.
    family
        "gaussian"; or "binomial" or "ordinal", which apply the model to a latent normal outcome.

    References
    ----------
    Carpenter, Roger and Kenward (2013). Journal of Biopharmaceutical Statistics 23, 1352-1371.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.ReferenceBased(
    ...     "change ~ baseline*C(week) + arm*C(week)",
    ...     subject="subject", visit="week", group="arm", reference="placebo",
    ... )
    >>> data = mipool.simulation.trial(seed=1)
    >>> res = mipool.logit("I(change < -5) ~ arm", data, imputer=imputer, subset="week == 12")
    >>> res.imputer.draw
    'posterior'
    """

    in_words = "reference-based imputation"

    @property
    def layout(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("subject", "visit", "group", "reference")}

    def read(self, frame: pd.DataFrame) -> Table:
        layout = Layout(**self.layout)
        return read_trial(frame, layout, self.formula, self.outcome, self.subjects, self.events)

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        right = split_formula(self.formula)[1]
        present = all(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", right) for name in names)
        return self if present else super().with_auxiliary(names)

    def extend(self, table: Table, scope: Scope) -> None:
        if self.discard_after_event:
            schedule, outcome = Schedule.read(table, self.subject, self.visit), self.outcome(table)
            after = schedule.visit >= event_starts(table, schedule, [outcome])[schedule.subject]
            observed = after & ~table[outcome].missing
            for name in rescaled_columns(table, schedule, outcome, table.keys):
                table.reopen(name, after & ~table[name].missing)
            table.reopen(outcome, observed)
            table.facts["Discarded"] = f"{observed.sum():,} outcomes observed after an event"

    def prepare(self, table: Table, request: Request) -> Filler:
        if self.family != "gaussian":
            spec = replace(self, draw=self.draw or request.draw or "posterior")
            return LatentFiller(spec, table, request)
        proper: Draw = "posterior" if self.covariance == "us" else "bootstrap"
        return TrialFiller(replace(self, draw=self.draw or request.draw or proper), table, request)
