"""A trial's data for a likelihood analysis: read as for imputation, with outcomes left missing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mipool.data import Block, Layout, Table
from mipool.data.trial_table import outcome_column, read_trial
from mipool.data.visits import Schedule
from mipool.imputers.base import Filler, Imputer, Request
from mipool.imputers.reference_based.covariates import completed_covariates


@dataclass(frozen=True, repr=False, eq=False)
class ObservedOnly(Imputer):
    """Stands in for `imputer=None`, and completes only the covariates."""

    formula: str
    trial: Layout
    subjects: pd.DataFrame | None

    def read(self, frame: pd.DataFrame) -> Table:
        outcome = partial(outcome_column, self.formula, self.trial.subject)
        return read_trial(frame, self.trial, self.formula, outcome, self.subjects)

    def prepare(self, table: Table, request: Request) -> Filler:
        roles = request.roles
        assert roles.design is not None
        filler = CovariatesOnly(table, request, roles.design.columns)
        seen = ~table.incomplete_rows(roles.outcome) & ~table.excluded
        for name, values in filler.values.items():
            if lost := (seen & np.isnan(values)).sum():
                table.notes.warn(
                    f"Column {name!r} is missing beside {lost} observed outcomes, which are left "
                    "out. Fill it in to keep them."
                )
        return filler


class CovariatesOnly(Filler):
    """Completes these covariates as far as it can, and imputes no outcome."""

    imputer, label, draws = None, "none", frozenset[str]()

    def __init__(self, table: Table, request: Request, names: Iterable[str]) -> None:
        schedule = Schedule.read(table, table.layout.subject, table.layout.visit)
        self.values = completed_covariates(table, schedule, names, request.roles)
        self.columns, self.copied = list(self.values), tuple(self.values)

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        for name, values in self.values.items():
            block.fill(name, values[block.rows.take(block.holes(name))])
