"""A trial's analysis population: a frame with a row for each subject, as ADSL is."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.absent_rows import donors
from mipool.data.frame import level_codes
from mipool.data.identifiers import as_in_data
from mipool.data.visits import named
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array

# What ADSL calls the first period's treatment.
_IN_ADSL = {"TRTP": "TRT01P", "TRTPN": "TRT01PN", "TRTA": "TRT01A", "TRTAN": "TRT01AN"}


class Population:
    """The subjects who count, and what is known of each. `subject` is a column of `frame`."""

    def __init__(self, subjects: pd.DataFrame, frame: pd.DataFrame, subject: Any) -> None:
        if (key := named(subjects, subject)) is None:
            raise DataError(f"subjects has no column {subject!r}. Name it as in the data.")
        labels = as_in_data(subjects[key], frame[subject], "subjects")
        if (wrong := labels.duplicated() | labels.isna()).any():
            raise DataError(
                f"subjects must have one row for each subject, and not for {listing(labels[wrong])}"
                ". Drop the repeated or blank ones."
            )
        if not frame[subject].isin(labels).any():
            raise DataError(
                f"No subject of the data ({listing(frame[subject].unique(), 3)}) is in subjects "
                f"({listing(labels, 3)}). Check spelling and types."
            )
        self.subject, self.known = subject, subjects.drop(columns=key).set_axis(pd.Index(labels))
        for name in frame.columns:
            other = named(self.known, _IN_ADSL.get(str(name).upper()))
            if other is not None and name not in self.known:
                self.known[name] = self.known[other]

    def rows(self, frame: pd.DataFrame, visit: Any, outcome: Any) -> tuple[pd.DataFrame, Array]:
        """The population's rows, with one for each subject who has none; and their old places."""
        labels = frame[self.subject]
        kept = np.flatnonzero(labels.isin(self.known.index) | labels.isna())
        frame, absent = frame.take(kept), self.known.index.difference(labels, sort=False)
        if absent.empty:
            return frame, kept
        origin = np.append(kept, np.full(len(absent), -1))
        longer = frame.take(np.append(np.arange(len(frame)), np.zeros(len(absent), int)))
        if pd.api.types.is_integer_dtype(frame.index):
            further = frame.index.max() + 1 + np.arange(len(absent))
            longer.index = frame.index.append(pd.Index(further, name=frame.index.name))
        when = np.zeros(len(frame), int) if visit is None else pd.factorize(frame[visit])[0]
        for key, series in frame.items():
            if key == self.subject:
                longer[key] = _set(longer[key], origin < 0, absent)
            elif key in self.known or key == outcome or not _is_constant(series, when):
                longer[key] = longer[key].mask(origin < 0)
        return longer, origin

    def completed(self, frame: pd.DataFrame, group: Any) -> pd.DataFrame:
        """The frame with an arm, and with what it lacks of the columns that it shares."""
        frame, who = frame.copy(deep=False), self.known.index.get_indexer(frame[self.subject])
        if group not in frame and group in self.known:
            frame[group] = self.known[group].array.take(who)
        for key in frame.columns.intersection(self.known.columns):
            own, theirs = level_codes(frame[key]), self.known[key].to_numpy(object)[who]
            if own is None or donors(np.where(own < 0, np.nan, own), [who + 1]) is None:
                continue
            lacking, present = own < 0, pd.notna(theirs) & (who >= 0)
            if key == group:
                self._check_arms(frame[~lacking & present], group, theirs[~lacking & present])
            frame[key] = _set(frame[key], lacking & present, theirs[lacking & present])
        return frame

    def _check_arms(self, frame: pd.DataFrame, group: Any, arms: Array) -> None:
        if (differs := frame[group].to_numpy(object) != arms).any():
            raise DataError(
                f"The data and subjects give different arms in {group!r} to "
                f"{listing(frame[self.subject][differs].unique())}. Use the randomised arm in both."
            )

    def widened(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with the columns that only the subjects have."""
        further = self.known[self.known.columns.difference(frame.columns, sort=False)]
        further = further.take(self.known.index.get_indexer(frame[self.subject]))
        return frame.assign(**{str(key): series.array for key, series in further.items()})


def _is_constant(series: pd.Series, unit: Array) -> bool:
    codes = level_codes(series)
    return codes is not None and donors(1.0 * codes, [unit + 1]) is not None


def _set(series: pd.Series, rows: Array, values: Any) -> Any:
    """The column with these values in the masked rows, in its own dtype if they fit."""
    if not rows.any():
        return series.array
    cells = series.to_numpy(object, copy=True)
    cells[rows] = values
    changed = pd.Series(cells).infer_objects()
    if isinstance(series.dtype, pd.CategoricalDtype):
        new = pd.Index(changed.dropna().unique()).difference(series.cat.categories)
        return pd.Categorical(changed, series.cat.categories.append(new), series.cat.ordered)
    with suppress(TypeError, ValueError):
        if (same := changed.astype(series.dtype)).astype(object).equals(changed.astype(object)):
            return same.array
    return changed.array
