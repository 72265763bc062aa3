"""Long trial data as a grid of subjects by visits."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.block import Block
from mipool.data.column import Column
from mipool.data.table import Table
from mipool.errors import DataError, OptionError, listing
from mipool.kernels.linalg import Array

SPLIT_SUBJECTS = (
    "The resampling splits subjects. Leave cluster= out, or name a column that is constant within "
    "each subject."
)
_NUMBER = re.compile(r"((?:(?<!\S)-)?\d+(?:\.\d+)?)")


def levels(column: Column) -> tuple[list[Any], Array]:
    """A complete column's values in the order that a formula shows them, and each row's place."""
    codes = column.codes(column.values)
    order = np.array(column.display or range(len(column.support)))
    values = column.support[order].tolist()
    labels = [column.labels[int(value)] for value in values] if column.labels else values
    whole = [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in labels
    ]
    return whole, np.argsort(order)[codes]


def visit_levels(column: Column) -> tuple[list[Any], Array]:
    """The visits in order of time, and each row's place among them."""
    labels, places = levels(column)
    text = [str(label) for label in labels]
    # astype("category") sorts as text, with "Week 12" before "Week 2": that order was not chosen.
    alphabetical = column.kind == "category" and not column.ordered and text == sorted(text)
    if len(labels) == 1 or not (column.kind == "text" or alphabetical):
        return labels, places
    order = _natural_order(text)
    if order is not None:
        return [labels[i] for i in order], np.argsort(order)[places]
    raise DataError(
        f"The order of the visits in column {column.name!r} is not evident: {listing(labels)}. "
        "Use numbers, or give the order with pd.Categorical(values, categories, ordered=True)."
    )


def _natural_order(text: list[str]) -> list[int] | None:
    """The order of labels that differ only in their numbers, after any called baseline."""
    parts = [_NUMBER.split(each.strip().lower()) for each in text]
    wordings = {tuple(map(str.strip, each[::2])) for each in parts if each != ["baseline"]}
    numbers = [tuple(map(float, each[1::2])) for each in parts]
    ambiguous = () in numbers and any(each and each[0] <= 0 for each in numbers)
    if len(wordings) > 1 or len(set(numbers)) < len(text) or ambiguous:
        return None
    return sorted(range(len(text)), key=numbers.__getitem__)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which subject and visit each row of a table is.

    Attributes
    ----------
    subject, visit
        Each row's position in `subjects` and in `visits`.
    grid
        (subjects, visits) row numbers, with -1 for an absent row.
    """

    subjects: list[Any]
    visits: list[Any]
    subject: Array
    visit: Array
    grid: Array

    @classmethod
    def read(cls, table: Table, subject: str | None, visit: str | None) -> Schedule:
        """Without `subject` each row is one; without `visit` there is a single follow-up."""
        subjects, who = list(table.source.index), np.arange(table.n)
        visits, when = [None], np.zeros(table.n, int)
        if subject is not None:
            subjects, who = levels(table[table.complete("subject", subject)])
        if visit is not None:
            visits, when = visit_levels(table[table.complete("visit", visit)])
        if len(subjects) * len(visits) > 20 * table.n or len(visits) > 40:
            raise DataError(
                f"Column {visit!r} has {len(visits)} distinct visits. Use the scheduled visit, "
                "which subjects share, and not the actual day. The limit is 40."
            )
        grid = np.full((len(subjects), len(visits)), -1)
        grid[who, when] = np.arange(table.n)
        twice = np.flatnonzero(grid[who, when] != np.arange(table.n))
        if twice.size and visit is None:
            raise DataError(
                f"These subjects have several rows: {listing(subjects[i] for i in who[twice])}. "
                "Name the column that tells them apart with visit=."
            )
        if twice.size:
            pairs = dict.fromkeys((subjects[who[i]], visits[when[i]]) for i in twice)
            raise DataError(
                f"These pairs of {subject!r} and {visit!r} have more than one row: "
                f"{listing(pairs)}. Keep one row for each subject and visit."
            )
        return cls(subjects, visits, who, when, grid)

    def name(self, mask: Array) -> str:
        """List the subjects that a mask or an index picks, for a message."""
        return listing(self.subjects[i] for i in np.arange(len(self.subjects))[mask])

    def donors(self, values: Array, subject: Array, visit: Array) -> Array | None:
        """For each given pair, a row that has the subject's value, or else the visit's.

        None if the values, with NaN for missing, are constant within neither. A subject or visit
        that has no value gives -1.
        """
        for unit, wanted in ((self.subject, subject), (self.visit, visit)):
            rows = first_known(values, unit)
            if ((values[rows[unit]] == values) | np.isnan(values)).all():
                return rows[wanted]
        return None

    def weights(self, block: Block) -> Array:
        """How many times each subject is in each data set, (R, subjects)."""
        count, n = len(block), len(self.subject)
        flat = block.rows + n * np.arange(count)[:, None]
        times = np.bincount(flat.ravel(), block.weight.ravel(), count * n).reshape(count, n)
        weights = times[:, self.grid.max(axis=1)]
        if (weights[:, self.subject] != times).any():
            raise OptionError(SPLIT_SUBJECTS)
        return weights


def first_known(values: Array, unit: Array) -> Array:
    """For each unit, the first of its rows whose value is not NaN, or -1."""
    known = np.flatnonzero(~np.isnan(values))
    units, first = np.unique(unit[known], return_index=True)
    rows = np.full(unit.max() + 1, -1)
    rows[units] = known[first]
    return rows


def complete_schedule(
    table: Table, subject: str | None, visit: str | None, group: Any, outcome: str
) -> tuple[pd.DataFrame, Array]:
    """Fill in each row's arm, and insert a row for every absent visit.

    A new row copies the columns that are constant within subjects or within visits. Also returns
    each row's old position, or -1.
    """
    frame, schedule = table.source, Schedule.read(table, subject, visit)
    arms, arm_rows = table[group], _arm_rows(table[group], schedule)
    who, when = np.nonzero(schedule.grid < 0)
    if not who.size and not arms.n_missing:
        return frame, np.arange(table.n)
    # Each new row starts from a row of its subject, and a row of its visit.
    of_subject, of_visit = schedule.grid.max(axis=1)[who], schedule.grid.max(axis=0)[when]
    columns = {}
    for key, series in frame.items():
        old, new = np.arange(table.n), np.full(len(who), -1)
        if str(key) == str(group):
            old, new = arm_rows[schedule.subject], arm_rows[who]
        elif str(key) == str(visit):
            new = of_visit
        elif str(key) != outcome:
            new = _copied_rows(series, schedule, who, when)
        columns[key] = series.array.take(np.concatenate([old, new]), allow_fill=True)
    added = frame.index[of_subject]
    if pd.api.types.is_integer_dtype(frame.index):
        added = pd.Index(frame.index.max() + 1 + np.arange(len(who)), name=frame.index.name)
    order = _beside_neighbours(schedule, who, when)
    completed = pd.DataFrame(columns, index=frame.index.append(added)).take(order)
    return completed, np.where(order < table.n, order, -1)


def _beside_neighbours(schedule: Schedule, who: Array, when: Array) -> Array:
    """An order that puts each new row after its subject's previous visit, or before the next.

    Visits that were in order of time stay so, as autoregressions and `diff()` assume.
    """
    present = pd.DataFrame(schedule.grid).mask(schedule.grid < 0)
    neighbours = present.ffill(axis=1).bfill(axis=1).to_numpy(int)[who, when]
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


def _copied_rows(series: pd.Series, schedule: Schedule, who: Array, when: Array) -> Array:
    try:
        codes = pd.factorize(series)[0]
    except (TypeError, NotImplementedError):  # lists and other objects are left missing
        return np.full(len(who), -1)
    donors = schedule.donors(np.where(codes < 0, np.nan, codes), who, when)
    return np.full(len(who), -1) if donors is None else donors
