"""A trial's data for a likelihood analysis: read as for imputation, with outcomes left missing."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mipool.data import Block, Layout, Table, split_formula
from mipool.data.trial_table import read_trial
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
        return read_trial(frame, self.trial, self.formula, self._outcome, self.subjects)

    def _outcome(self, table: Table) -> str:
        """The first column on the left of the formula."""
        left = split_formula(self.formula)[0]
        found = [
            (match.start(), -len(name), name)
            for name in table.keys
            if (match := re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", left))
        ]
        return min(found)[-1] if found else table[left].name

    def prepare(self, table: Table, request: Request) -> Filler:
        return _Covariates(table, request)


class _Covariates(Filler):
    imputer, label, draws = None, "none", frozenset[str]()

    def __init__(self, table: Table, request: Request) -> None:
        design, layout = request.roles.design, table.layout
        assert design is not None
        schedule = Schedule.read(table, layout.subject, layout.visit)
        self.values = completed_covariates(table, schedule, design.columns, design.groups)
        self.columns, self.copied = list(self.values), tuple(self.values)
        seen = ~table.incomplete_rows(request.roles.outcome) & ~table.excluded
        for name, values in self.values.items():
            if lost := (seen & np.isnan(values)).sum():
                table.notes.warn(
                    f"Column {name!r} is missing beside {lost} observed outcomes, which are left "
                    "out. Fill it in to keep them."
                )

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        for name, values in self.values.items():
            block.fill(name, values[block.rows.take(block.holes(name))])
