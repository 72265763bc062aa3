"""Complete a trial's covariates, without regard to the arm or the outcome."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from mipool.data import Table
from mipool.data.absent_rows import donors
from mipool.data.findings import gather
from mipool.data.visits import Schedule
from mipool.errors import DataError
from mipool.kernels.linalg import Array


def completed_covariates(
    table: Table, schedule: Schedule, names: Iterable[str], factors: Collection[str]
) -> dict[str, Array]:
    """The values of the incomplete columns, still NaN where nothing tells them.

    A value is copied from the rows of the same subject or visit. A baseline number that a subject
    lacks is the mean of the other subjects' (White and Thompson 2005).
    """
    completed = {}
    for name in table.incomplete(names):
        column = table[name]
        if len(column.support) == 1:
            raise DataError(
                f"Column {name!r} is either {column.label(column.support[0])!r} or blank. If "
                "a blank means no, fill that in, on a row for every visit."
            )
        own = donors(column.values, [schedule.subject])
        rows = donors(column.values, [schedule.visit]) if own is None else own
        if rows is None:
            completed[name] = column.values
            continue
        completed[name] = values = np.where(rows < 0, np.nan, column.values[rows])
        if copied := (column.missing & (rows >= 0)).sum():
            gather(
                table.notes,
                f"Column {name!r} is missing in {copied} rows.",
                "Those values were copied from rows of the same subject or visit, where they are "
                "constant.",
                serious=False,
            )
        amount = column.kind == "number" and name not in factors and not column.is_binary
        if own is not None and amount and (rows < 0).any():
            each = values[schedule.grid[:, 0]]
            values[rows < 0] = np.nanmean(each)
            gather(
                table.notes,
                f"Column {name!r} is missing for {np.isnan(each).sum()} subjects.",
                "They were given the mean of all other subjects, which is valid for a baseline "
                "in a randomised trial.",
                serious=False,
            )
    return completed
