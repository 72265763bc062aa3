"""Give every subject of a trial a row at every visit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mipool.data.absent_rows import first_known, sources
from mipool.data.column import Column
from mipool.data.frame import empty_rows, level_codes, named_columns
from mipool.data.table import Table
from mipool.data.visits import Schedule
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array


def complete_schedule(
    table: Table,
    subject: str | None,
    visit: str | None,
    group: Any,
    outcome: str,
    copy_blanks: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """Fill in each row's arm, and insert a row for every absent visit.

    A new row copies the columns that are constant within subjects or within visits, and so does
    a row that only holds a visit's place; with `copy_blanks`, any row that has no outcome. Also
    returns each row's old position, or -1.
    """
    frame, schedule = table.source, Schedule.read(table, subject, visit)
    arm_rows = schedule.grid.max(axis=1) if group is None else _arm_rows(table[group], schedule)
    who, when = np.nonzero(schedule.grid < 0)
    rest = named_columns(frame, table.keys.keys() - map(str, (subject, visit, group)))
    # Beside the outcome, a single blank column may well be a flag that says no.
    absent = empty_rows(rest) & (rest.shape[1] > 2 and visit is not None)
    unseen = table[outcome].missing & copy_blanks
    if not (who.size or (absent | unseen).any() or (group is not None and table[group].n_missing)):
        return frame, np.arange(table.n)
    absent, unseen = (np.append(each, np.ones(len(who), bool)) for each in (absent, unseen))
    subjects, visits = np.append(schedule.subject, who), np.append(schedule.visit, when)
    origin = np.append(np.arange(table.n), np.full(len(who), -1))
    order, columns = _beside_neighbours(schedule, who, when), {}
    rows_of = {
        str(subject): schedule.grid.max(axis=1)[subjects],
        str(visit): schedule.grid.max(axis=0)[visits],
        str(group): arm_rows[subjects],
        outcome: origin,
    }
    for key, series in frame.items():
        rows = rows_of.get(str(key), origin)
        if str(key) not in rows_of and (codes := level_codes(series)) is not None:
            is_flag, codes = len(np.unique(codes[codes >= 0])) < 2, np.append(codes, -1)[origin]
            lacking = absent if is_flag else absent | (unseen & (codes < 0))
            found = sources(codes, lacking, (subjects, visits))
            rows = origin if found is None else origin[found]
        taken = series.array.take(rows[order], allow_fill=True)
        columns[key] = pd.Series(
            taken, dtype=object if series.dtype == object else None, copy=False
        )
    added = frame.index[schedule.grid.max(axis=1)[who]]
    if pd.api.types.is_integer_dtype(frame.index):
        added = pd.Index(frame.index.max() + 1 + np.arange(len(who)), name=frame.index.name)
    completed = pd.DataFrame(columns, copy=False)
    completed.index = frame.index.append(added).take(order)
    return completed, origin[order]


def _beside_neighbours(schedule: Schedule, who: Array, when: Array) -> Array:
    """An order that puts each new row after its subject's previous visit, or before the next.

    Visits that were in order of time stay so, as autoregressions and `diff()` assume.
    """
    present = schedule.grid >= 0
    latest = np.maximum.accumulate(present * np.arange(present.shape[1]), axis=1)
    neighbours = schedule.grid[who, np.maximum(latest[who, when], present.argmax(axis=1)[who])]
    places = np.append(np.arange(len(schedule.visit)), neighbours)
    return np.lexsort((np.append(schedule.visit, when), places))


def _arm_rows(arms: Column, schedule: Schedule) -> Array:
    rows = first_known(arms.values, schedule.subject)
    if (rows < 0).any():
        raise DataError(
            f"Column {arms.name!r} gives no arm for subjects {schedule.name(rows < 0)}. "
            "Fill it in, or drop those subjects."
        )
    changed = (arms.values[rows[schedule.subject]] != arms.values) & ~arms.missing
    if changed.any():
        raise DataError(
            f"The arm in column {arms.name!r} changes within subjects "
            f"{schedule.name(np.unique(schedule.subject[changed]))}, among "
            f"{listing(map(arms.label, arms.support))}. Use the randomised arm, and check for "
            "differences in case or spaces."
        )
    return rows
