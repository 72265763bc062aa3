"""Complete a trial's covariates, without regard to the arm or the outcome."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from mipool.data import Roles, Table
from mipool.data.absent_rows import donors
from mipool.data.findings import gather
from mipool.data.visits import Schedule
from mipool.errors import DataError
from mipool.kernels.linalg import Array

_MANY = 0.1
"""Beyond this share of subjects, one level for them all distorts the adjustment."""


def completed_covariates(
    table: Table,
    schedule: Schedule,
    names: Iterable[str],
    roles: Roles,
    factors: Collection[str] = (),
) -> dict[str, Array]:
    """The values of the incomplete columns, still NaN where nothing tells them.

    A value is copied from the rows of the same subject or visit. A baseline that a subject lacks is
    the mean of the other subjects', or their commonest level. That ignores the arm, so keeps the
    arms comparable (White and Thompson 2005).
    """
    factors = {*factors, *roles.discrete, *(roles.design.groups if roles.design else ())}
    completed, subgroups = {}, _subgroup_columns(table, roles, factors)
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
        if own is None or (rows >= 0).all():
            continue
        each = values[schedule.grid[:, 0]]
        lacking, known = np.isnan(each), each[~np.isnan(each)]
        finding = f"Column {name!r} is missing for {lacking.sum()} subjects."
        if column.kind == "number" and name not in factors and not column.is_binary:
            values[rows < 0], stand_in = known.mean(), "mean"
        else:
            levels, counts = np.unique(known, return_counts=True)
            values[rows < 0], stand_in = levels[counts.argmax()], "commonest level"
        gather(
            table.notes,
            finding,
            f"They were given the {stand_in} of all other subjects, which is valid for a baseline "
            "in a randomised trial.",
            serious=lacking.mean() > _MANY and stand_in != "mean",
        )
        if name in subgroups:
            table.notes.warn(
                f"{finding} It defines subgroups, in which they may be misplaced. Fill it in, give "
                "them a level of their own, or leave them out."
            )
    return completed


def _subgroup_columns(table: Table, roles: Roles, factors: Collection[str]) -> set[str]:
    """Those that the subset reads, and the factors that interact with the arm in the analysis."""
    design, group = roles.design, str(table.layout.group)
    terms = [design.reads(term) for term in design.terms] if design else []
    modifiers = {name for term in terms if group in term for name in term}
    return {*roles.selectors, *(c for c in modifiers if c in factors or table[c].is_binary)}
