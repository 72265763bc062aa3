"""Read a trial's data as they come, into a table with a row for each subject and visit."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.absent_rows import donors
from mipool.data.adam import baseline_rows, check_records, decoded
from mipool.data.completion import complete_schedule
from mipool.data.event_times import listed_starts
from mipool.data.formula.text import split_formula
from mipool.data.frame import level_codes
from mipool.data.identifiers import refuse_respelt
from mipool.data.layout import Layout
from mipool.data.population import Population
from mipool.data.table import Table
from mipool.data.visits import Schedule, named
from mipool.errors import DataError, Notes, OptionError
from mipool.kernels.linalg import Array


def read_trial(
    frame: pd.DataFrame,
    layout: Layout,
    formula: str,
    outcome: Callable[[Table], str],
    subjects: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    any_imputer: bool = False,
) -> Table:
    """The population's rows after baseline, with absent visits added and events in its layout.

    For `any_imputer`, which knows nothing of visits, blank rows are completed as absent ones are.
    Carried-forward records then get only a warning, since analysing them may be intended.
    """
    facts: dict[str, str] = {}
    notes, with_baseline = Notes(), frame

    def arrange(given: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        nonlocal with_baseline
        with_baseline = decoded(given)
        records = Table(with_baseline)
        name, who = outcome(records), given.get(layout.subject, [])
        undecoded = with_baseline is not given and pd.api.types.infer_dtype(who) == "bytes"
        if (key := named(with_baseline, layout.subject)) is not None:
            refuse_respelt(with_baseline[key])
        try:
            check_records(records, name, layout, undecoded)
        except DataError as error:
            keys = [key, named(with_baseline, layout.visit)]
            if not any_imputer or None in keys or records.source.duplicated(keys).any():
                raise
            notes.warn(str(error))
        notes.update(records.notes)
        return _arranged(records, layout, formula, name, subjects, facts, any_imputer)

    table = Table(frame, arrange, layout=vars(layout))
    table.notes.update(notes)
    table.facts.update(facts)
    if events is not None:
        start = listed_starts(events, table, layout, with_baseline, outcome(table))
        grid = Schedule.read(table, layout.subject, layout.visit).grid
        some = start < grid.shape[1]
        table.layout = replace(layout, event_rows=tuple(grid[some, start[some]].tolist()))
    return table


def outcome_column(formula: str, subject: str | None, table: Table) -> str:
    """The first column on the left of the formula, passing over any that is a baseline."""
    left = split_formula(formula)[0]
    found = sorted(
        (match.start(), -len(name), name)
        for name in table.keys
        if (match := re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", left))
    )
    names = [name for *_, name in found] or [table[left].name]
    if len(names) == 1 or subject not in table:
        return names[0]
    who = level_codes(table.source[table.keys[str(subject)]])
    assert who is not None
    return next((c for c in names if donors(table[c].values, [who + 1]) is None), names[0])


def _arranged(
    table: Table,
    layout: Layout,
    formula: str,
    outcome: str,
    subjects: pd.DataFrame | None,
    facts: dict[str, str],
    copy_blanks: bool,
) -> tuple[pd.DataFrame, Array]:
    def key(name: Any) -> Any:
        if name is not None and str(name) not in table.keys:
            raise table.unknown(str(name))
        return None if name is None else table.keys[str(name)]

    visit, origin, population = key(layout.visit), np.arange(table.n), None
    if subjects is not None:
        if layout.subject is None:
            raise OptionError("subjects= needs subject=, the column that names them.")
        population = Population(subjects, table.source, key(layout.subject))
        frame, origin = population.rows(table.source, visit, key(outcome))
        absent = int((origin < 0).sum())
        outside = table.source[population.subject].nunique() - len(subjects) + absent
        facts["Population"] = (
            f"the {len(subjects):,} subjects listed"
            + f", of whom {absent:,} have no row in the data" * bool(absent)
            + f"; {outside:,} others are left out" * bool(outside)
        )
        table = Table(population.completed(frame, layout.group), keep_empty=True)
    frame, places = complete_schedule(
        table, layout.subject, layout.visit, layout.group, outcome, copy_blanks
    )
    origin = np.where(places < 0, -1, origin[places])
    if population is not None:
        frame = population.widened(frame)
    if visit is not None:
        covariates = [each for each in frame if str(each) in formula and each != key(outcome)]
        early = baseline_rows(frame, visit, key(outcome), covariates)
        if early.any():
            count = (early & (origin >= 0)).sum()
            facts["Baseline"] = f"{count:,} rows at or before baseline are not analysed as outcomes"
            frame, origin = frame[~early], origin[~early]
    return frame, origin
