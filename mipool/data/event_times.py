"""The first visit that each subject's event affects, from a visit, a study day or a date."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.frame import is_blank
from mipool.data.identifiers import as_in_data
from mipool.data.layout import Layout
from mipool.data.table import Table
from mipool.data.visits import Schedule, named, visit_numbers
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array

_ANALYSIS_TIMES = {"ASTDY": "ADY", "ASTDT": "ADT"}
_LONGEST_TRIAL = 5000  # days; larger numbers are SAS's dates


def after_dropout(seen: Array) -> Array:
    """The position of the visit after each subject's last observed one, from an (n, V) mask."""
    return (seen * np.arange(1, seen.shape[1] + 1)).max(axis=1)


def event_starts(table: Table, schedule: Schedule, outcomes: Iterable[str]) -> Array:
    """Each subject's first affected visit, or V: by the trial's listed events, or else dropout."""
    if table.layout.event_rows is None:
        seen = ~table.incomplete_rows(outcomes)[schedule.grid] & (schedule.grid >= 0)
        return after_dropout(seen)
    rows = list(table.layout.event_rows)
    start = np.full(len(schedule.subjects), len(schedule.visits))
    start[schedule.subject[rows]] = schedule.visit[rows]
    return start


def listed_starts(
    events: pd.DataFrame, table: Table, layout: Layout, given: pd.DataFrame, outcome: str
) -> Array:
    """Each subject's first affected visit, or V.

    `given` is the frame before any baseline rows or subjects were left out.
    """
    schedule = Schedule.read(table, layout.subject, layout.visit)
    subject = named(events, layout.subject)
    if subject is None:
        raise DataError(
            f"events has no column {layout.subject!r}. Name its columns as in the data."
        )
    everyone = given[named(given, layout.subject)]
    known = pd.Series([*everyone.unique(), *schedule.subjects], dtype=object)
    events = events.copy()
    events[subject] = as_in_data(events[subject], known, "events")
    outside = set(everyone) - set(schedule.subjects)
    events = events[~events[subject].isin(outside)]
    when, clock = _time_columns(events, given, layout)
    if when is not None:
        dated = events[when].notna() & ~events[when].map(is_blank).astype(bool)
        if not dated.all():
            what = "a visit" if clock is None else f"a value of {when!r}"
            undated = events[~dated & ~events[subject].isin(events[subject][dated])]
            _review_undated(undated, subject, what, table, schedule, outcome)
            table.notes.note(f"Rows of events without {what} count as no event: {(~dated).sum()}.")
        events = events[dated]
    events = events.drop_duplicates([key for key in (subject, when) if key is not None])
    who = _positions(events[subject], schedule.subjects)
    repeated = np.bincount(who, minlength=len(schedule.subjects)) > 1
    if repeated.any():
        raise DataError(
            f"events has more than one event for subjects {schedule.name(repeated)}. "
            "Keep each subject's first."
        )
    start = np.full(len(schedule.subjects), len(schedule.visits))
    if when is None:
        start[who] = 0
    elif clock is not None:
        start[who] = _after(events[when], who, given, clock, layout, schedule)
    elif when == named(events, layout.visit):
        start[who] = _positions(events[when], schedule.visits)
    else:
        numbers = table[visit_numbers(table.source, layout.visit)].values
        known = [np.nanmax(numbers[schedule.visit == v]) for v in range(len(schedule.visits))]
        start[who] = _positions(events[when], np.array(known).tolist())
    return start


def _review_undated(
    events: pd.DataFrame, subject: Any, what: str, table: Table, schedule: Schedule, outcome: str
) -> None:
    """A blank time means no event, unless the row's strategy or the subject's dropout denies it."""
    missing = table[outcome].missing[schedule.grid] | (schedule.grid < 0)
    rows = pd.Index(schedule.subjects, dtype=object).get_indexer(events[subject])
    departs = np.zeros(len(events), bool)
    if (key := named(events, "strategy")) is not None:
        given = events[key].astype(object).where(events[key].notna(), "")
        departs = ~given.map(lambda each: str(each).strip().lower()).isin(["", "mar"]).to_numpy()
    remedy = f"Give each {what}, or drop the row if there was no event."
    if (stated := departs & (rows >= 0)).any():
        text = f"events gives a strategy without {what} to subjects {schedule.name(rows[stated])}."
        if missing[rows[stated]].any():
            raise DataError(f"{text} {remedy}")
        table.notes.warn(f"{text} They count as having no event. {remedy}")
    if (left := (rows >= 0) & missing[rows, -1]).any():
        table.notes.warn(
            f"Subjects {schedule.name(rows[left])} dropped out, but are in events without {what}, "
            f"so they count as having no event, and as missing at random. {remedy}"
        )


def _time_columns(events: pd.DataFrame, given: pd.DataFrame, layout: Layout) -> tuple[Any, Any]:
    """The column of events that says when, and for a day or date the data's own column."""
    if layout.visit is None:
        return None, None
    for name in (layout.visit, visit_numbers(given, layout.visit)):
        if (key := named(events, name)) is not None:
            return key, None
    subjects = given[named(given, layout.subject)]
    found = []
    for key in events:
        clock = named(given, key) or named(given, _ANALYSIS_TIMES.get(str(key).upper()))
        if clock is not None and given[clock].groupby(subjects, observed=True).nunique().max() > 1:
            found.append((key, clock))
    if len(found) != 1:
        raise DataError(
            f"events has no column {layout.visit!r}. Name its columns as in the data: either the "
            "first visit that the event affects, or one column of study days or dates, such as "
            "'ADY' or 'ADT'."
        )
    return found[0]


def _days(series: pd.Series) -> tuple[Array, bool]:
    """A column as numbers of days, and whether they are dates."""
    if pd.api.types.is_numeric_dtype(series):
        days = series.to_numpy(float, na_value=np.nan)
        return days, bool((days > _LONGEST_TRIAL).any())
    try:
        dates = pd.to_datetime(series, format="ISO8601", utc=True)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Column {series.name!r} times the events, so it must hold study days or dates. "
            "Convert it with pd.to_numeric or pd.to_datetime."
        ) from error
    return ((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_numpy(float), True


def _after(
    when: pd.Series, who: Array, given: pd.DataFrame, clock: Any, layout: Layout, schedule: Schedule
) -> Array:
    """The first visit later than each event. One that did not happen has its usual time."""
    (days, dated), (event, event_dated) = _days(given[clock]), _days(when)
    kinds = {pd.api.types.is_numeric_dtype(each) for each in (given[clock], when)}
    if len(event) and (dated != event_dated or len(kinds) > 1):
        raise DataError(
            f"Column {when.name!r} of events and column {clock!r} of the data are not the same "
            "kind of time. Make both study days, or both dates."
        )
    keys = [given[named(given, name)].to_numpy(object) for name in (layout.subject, layout.visit)]
    actual = pd.Series(days).groupby(keys).first().unstack().reindex(schedule.subjects)
    origin = pd.Series(0.0, actual.index)
    if dated:  # each subject's calendar starts on a day of their own
        offsets = actual.sub(actual[actual.count().idxmax()], axis=0).median()
        origin = (actual - offsets).bfill(axis=1).iloc[:, 0]
    actual = actual.sub(origin, axis=0).reindex(columns=schedule.visits)
    if (undated := actual.count() == 0).any():
        raise DataError(
            f"Column {clock!r} is blank at visits {listing(actual.columns[undated])}. Fill it in, "
            f"or give events the first visit affected, in a column {layout.visit!r}."
        )
    event = (event - origin.to_numpy()[who])[:, None]
    expected = actual.fillna(actual.median()).to_numpy()[who]
    seen_later = np.logical_or.accumulate(actual.to_numpy()[who] > event, axis=1)
    return after_dropout((expected <= event) & ~seen_later)


def _positions(given: pd.Series, known: list[Any]) -> Array:
    place = {label: i for i, label in enumerate(known)}
    unknown = [label for label in given.unique() if label not in place]
    if unknown:
        raise DataError(
            f"Column {given.name!r} of events has values that are not in the data: "
            f"{listing(unknown)}. The data have {listing(known, 4)}; check spelling and types."
        )
    return np.array([place[label] for label in given], int)
