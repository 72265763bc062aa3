"""Long trial data as a grid of subjects by visits."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.absent_rows import donors, first_known
from mipool.data.block import Block
from mipool.data.column import Column
from mipool.data.formula.design import Design
from mipool.data.formula.python_code import quote
from mipool.data.frame import level_codes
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
    labels = (
        [column.labels[code] for code in order.tolist()]
        if column.labels
        else column.support.tolist()
    )
    whole = labels
    if pd.api.types.infer_dtype(labels) != "string":
        whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in labels]
    return whole, np.argsort(order)[codes]


def named(frame: pd.DataFrame, name: Any) -> Any:
    """The frame's column of this name, in any case of letters; or None."""
    same = [key for key in frame.columns.tolist() if str(key).strip().upper() == str(name).upper()]
    return None if name is None else min(same, key=lambda key: str(key) != str(name), default=None)


def visit_numbers(frame: pd.DataFrame, visit: Any) -> Any:
    """The column that numbers the visits, as AVISITN does AVISIT; or None."""
    keys = (named(frame, f"{visit}{ending}") for ending in ("N", "NUM"))
    return next((key for key in keys if key and pd.api.types.is_numeric_dtype(frame[key])), None)


def visit_levels(table: Table, column: Column) -> tuple[list[Any], Array]:
    """The visits in order of time, and each row's place among them."""
    labels, places = levels(column)
    text = [str(label) for label in labels]
    # astype("category") sorts as text, with "Week 12" before "Week 2": that order was not chosen.
    alphabetical = column.kind == "category" and not column.ordered and text == sorted(text)
    if len(labels) == 1 or not (column.kind == "text" or alphabetical):
        return labels, places
    order = _numbered_order(table, column.name, places) or _natural_order(text)
    if order is not None:
        return [labels[i] for i in order], np.argsort(order)[places]
    raise DataError(
        f"The order of the visits in column {column.name!r} is not evident: {listing(labels)}. "
        "Use numbers, or give the order with pd.Categorical(values, categories, ordered=True). "
        "An end-of-treatment or unscheduled visit has no place in it: assign such rows to the "
        "scheduled visit that they stand for."
    )


def _numbered_order(table: Table, visit: str, places: Array) -> list[int] | None:
    """The order of the visits' numbers, if a column gives each one of its own."""
    if (key := visit_numbers(table.source, visit)) is None:
        return None
    numbers = table.source[key].to_numpy(float, na_value=np.nan)
    rows = first_known(numbers, places)
    consistent = (rows >= 0).all() and donors(numbers, [places]) is not None
    distinct = len(np.unique(numbers[rows])) == len(rows)
    return np.argsort(numbers[rows]).tolist() if consistent and distinct else None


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
        subjects, who = table.source.index.tolist() if subject is None else [], np.arange(table.n)
        visits, when = [None], np.zeros(table.n, int)
        if subject is not None:
            subjects, who = levels(table[table.complete("subject", subject)])
        if visit is not None:
            visits, when = visit_levels(table, table[table.complete("visit", visit)])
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
                f"{listing(pairs, 3)}. {_what_tells_apart(table, who * len(visits) + when)}"
            )
        return cls(subjects, visits, who, when, grid)

    def name(self, mask: Array) -> str:
        """List the subjects that a mask or an index picks, for a message."""
        return listing(self.subjects[i] for i in np.arange(len(self.subjects))[mask])

    def weights(self, block: Block) -> Array:
        """How many times each subject is in each data set, (R, subjects)."""
        count, n = len(block), len(self.subject)
        flat = block.rows + n * np.arange(count)[:, None]
        times = np.bincount(flat.ravel(), block.weight.ravel(), count * n).reshape(count, n)
        weights = times[:, self.grid.max(axis=1)]
        if (weights[:, self.subject] != times).any():
            raise OptionError(SPLIT_SUBJECTS)
        return weights


def _what_tells_apart(table: Table, cell: Array) -> str:
    """Advice on rows that share a subject and visit, from the column that best separates them."""
    separated = {}
    for name, key in table.keys.items():
        series, codes = table.source[key], level_codes(table.source[key])
        if codes is not None and codes.max() < min(200, table.n / 10):
            gain = len(np.unique(cell + 1j * codes)) - len(np.unique(cell))
            # A measurement separates rows too, so labels come first.
            separated[name] = gain / (3 if pd.api.types.is_numeric_dtype(series) else 1)
    best = max(separated, key=separated.__getitem__, default=None)
    if best is None or separated[best] < (table.n - len(np.unique(cell))) / 4:
        return "Keep one row for each subject and visit."
    values = table.source[table.keys[best]].dropna().unique()
    return (
        f"They differ in column {best!r} ({listing(values, 4)}). Keep the rows for one of its "
        "values before the call, since subset= acts after imputation; or if it tells different "
        "subjects apart, make it part of their identifier."
    )


def warn_of_numbered_arms(design: Design, group: str) -> None:
    """Three or more arms that enter a formula as a number are put on a straight line."""
    column = design.table[group]
    codes = [code for code in design.factors.values() if group in code.columns]
    arms = np.unique(column.values[design.rows])
    if (
        not column.labels
        and len(arms) > 2
        and codes
        and all(c.plain and not c.wrapped for c in codes)
    ):
        design.table.notes.warn(
            f"The arms in {group!r} ({listing(map(column.label, arms))}) enter a formula as a "
            f"number, which forces their means onto a straight line. Write C({quote(group)}) to "
            "compare them freely."
        )
