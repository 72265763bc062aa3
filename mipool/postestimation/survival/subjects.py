"""The subjects behind (start, stop] rows, so that an average counts each of them once."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from mipool.analyses import Regression
from mipool.analyses.models.cox import Cox
from mipool.analyses.models.problem import Problem
from mipool.errors import Notes, listing
from mipool.kernels.linalg import Array


class Subjects:
    """Finds each subject's first row, among those of a Cox model."""

    def __init__(self, regression: Regression) -> None:
        assert isinstance(regression.model, Cox)
        self._design, self._columns = regression.design, regression.model.columns
        self._time = regression.model.time.name

    def _values(self, name: str) -> Array:
        return self._design.table[name].values[self._design.rows]

    @cached_property
    def _rows(self) -> pd.DataFrame:
        names = {"start": self._columns["entry"], "stop": self._time}
        # Rounding must not part a row's start from the last one's stop.
        frame = pd.DataFrame({key: self._values(name) for key, name in names.items()})
        frame = (frame / (frame.stop.max() or 1)).round(12)
        frame["group"] = self._values(self._columns["groups"]) if "groups" in self._columns else 0
        frame["censored"] = self._values(self._columns["status"]) == 0
        return frame.sort_values(["group", "start", "stop"])

    def _continuing(self, earlier: pd.DataFrame) -> int:
        """How many rows can each follow on from one of these, in their own group."""
        starts = self._rows[self._rows.start > self._rows.start.min()]
        starts, stops = starts.groupby(["group", "start"]), earlier.groupby(["group", "stop"])
        counts = [each.size().rename_axis(["group", "time"]) for each in (starts, stops)]
        return int(pd.concat(counts, axis=1).fillna(0).min(axis=1).sum())

    @cached_property
    def by(self) -> Literal["groups", "origin"] | None:
        """What tells the first rows, or None if each row is taken as a subject.

        `groups` are subjects if their rows never overlap. Failing that, if every row that starts
        late follows on from another, the subjects are the rows that start at the origin.
        """
        if "entry" not in self._columns:
            return None
        rows = self._rows
        overlap = (rows.group.diff() == 0) & (rows.start < rows.stop.shift())
        if "groups" in self._columns and not overlap.any():
            return "groups"
        late = (rows.start > rows.start.min()).sum()
        return "origin" if late and self._continuing(rows) == late else None

    def first_rows(self, problem: Problem) -> Array:
        """Their mask in one data set."""
        first = np.ones(problem.y.size, bool)
        if self.by == "groups":
            groups = problem.rows["groups"][0]
            order = np.lexsort((problem.rows["entry"][0], groups))
            first[order[1:]] = np.diff(groups[order]) != 0
        elif self.by == "origin":
            first = problem.rows["entry"][0] == problem.rows["entry"].min()
        return first

    def review(self, setting: str | None, notes: Notes) -> None:
        """Warn where an average over subjects is in doubt. `setting` is given to every row."""
        if "entry" not in self._columns:
            return
        names = [*self._design.columns, self._columns.get("strata")]
        if self.by is None:
            if self._seem_split():
                notes.warn(
                    "Many rows start where others stop, and the curve is averaged over rows. If a "
                    "subject has several, that overstates survival: name the subjects in groups=."
                )
            return
        changing = [name for name in names if name and name != setting and self._changes(name)]
        if changing:
            notes.warn(
                f"Columns {listing(changing)} change during follow-up. The curve is for subjects "
                "who keep the values of their first row, so it may not describe anyone. Pass new "
                "rows to choose the values."
            )

    def _seem_split(self) -> bool:
        """Whether more rows start where censored ones stop than rounded times would explain."""
        rows = self._rows
        censored, times = rows[rows.censored], np.unique(rows[["start", "stop"]])
        moved = censored.assign(stop=times[np.searchsorted(times, censored.stop) - 1])
        found, by_chance = self._continuing(censored), self._continuing(moved)
        late = (rows.start > rows.start.min()).sum()
        return found > 0.7 * late or found > 0.05 * len(rows) + 1.5 * by_chance

    def _changes(self, name: str) -> bool:
        rows = self._rows.assign(value=self._values(name)[self._rows.index]).dropna()
        if self.by == "groups":
            return bool((rows.groupby("group").value.nunique() > 1).any())
        if self._design.table[name].n_missing:
            return False  # with no identifier, a blank cannot be told from a change
        late = rows[rows.start > rows.start.min()].groupby(["start", "value"]).size()
        stops = rows.groupby(["stop", "value"]).size().rename_axis(late.index.names)
        return bool((late > stops.reindex(late.index, fill_value=0)).any())
