"""Visits whose outcomes cannot support the imputation model, and what to do about them."""

from __future__ import annotations

import numpy as np

from mipool.errors import FitError
from mipool.imputers.reference_based.trial import Trial
from mipool.kernels.linalg import Array

_FEW_PER_VISIT = 5


def check_visits(trial: Trial, y: Array, group: Array, by_group: bool) -> None:
    """Refuse a visit that has no variance, and warn of one that repeats earlier outcomes."""
    for each in np.unique(group):
        for index, values in enumerate(y[group == each].T):
            if len(np.unique(values[~np.isnan(values)])) < 2:
                visit = trial.schedule.visits[index]
                where = "" if visit is None else f" at visit {visit!r}"
                where += f" in arm {trial.arms[each]!r}" if by_group else ""
                role = "A baseline belongs in the formula, as a covariate. " * (index == 0)
                raise FitError(
                    f"{trial.outcome!r} has fewer than two distinct values{where} before any "
                    f"event, so its variance cannot be estimated. {role}{_removal(trial, index)}"
                )
    if (repeating := _repeating_visit(trial.y)) is not None:
        trial.table.notes.warn(_repeats(trial, repeating))


def weakest_visit(trial: Trial, y: Array, group: Array) -> str:
    """The visit that may make a fit fail, with a remedy; or nothing if none stands out."""
    if (index := _repeating_visit(trial.y)) is not None:
        return _repeats(trial, index)
    seen, visits = 1.0 * ~np.isnan(y), trial.schedule.visits
    together = np.min([seen[group == g].T @ seen[group == g] for g in np.unique(group)], axis=0)
    pair = np.unravel_index(together.argmin(), together.shape)
    index, other = sorted(map(int, pair), key=lambda visit: together[visit, visit])
    if len(visits) == 1 or together.min() > _FEW_PER_VISIT * len(visits):
        return ""
    count = f"Visit {visits[index]!r} has {together[index, index]:.0f} outcomes before an event"
    count += " in one arm" * (len(np.unique(group)) > 1)
    if together[index, other] < together[index, index]:
        count += (
            f", and {together[index, other]:.0f} of those subjects have one at {visits[other]!r}"
        )
    return f"{count}. {_removal(trial, index)}"


def _repeating_visit(y: Array) -> int | None:
    """A visit that nearly always has the subject's previous outcome again."""
    latest = np.maximum.accumulate(~np.isnan(y) * np.arange(y.shape[1]), axis=1)
    previous = np.take_along_axis(y, latest, axis=1)
    for index in range(1, y.shape[1]):
        both = ~np.isnan(y[:, index] + previous[:, index - 1])
        now, before = y[both, index], previous[both, index - 1]
        if len(np.unique(now)) > 5 and (now == before).mean() > 0.9:
            return index
    return None


def _repeats(trial: Trial, index: int) -> str:
    return (
        f"Visit {trial.schedule.visits[index]!r} repeats each subject's previous outcome, as an "
        f"end-of-treatment row does. {_removal(trial, index)}"
    )


def _removal(trial: Trial, index: int) -> str:
    """How to take a visit out of the data, and keep every subject."""
    schedule = trial.schedule
    if len(schedule.visits) == 1:
        return "Check the column, and how it was read."
    given = np.delete(~trial.table.added[schedule.grid], index, axis=1)
    alone, visit = given.sum(axis=1) == 0, schedule.visits[index]
    if not alone.any():
        return f"Leave out the rows of visit {visit!r}; every subject has another."
    return (
        f"Subjects {schedule.name(alone)} have no other row, and must stay in the analysis: move "
        f"theirs to visit {schedule.visits[index == 0]!r} with {trial.outcome!r} missing, and then "
        f"leave out the remaining rows of visit {visit!r}."
    )
