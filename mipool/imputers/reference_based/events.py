"""Each subject's intercurrent event, and each arm's reference."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.visits import Schedule
from mipool.errors import DataError, Notes, OptionError, check_choice, listing, suggestion
from mipool.kernels.linalg import Array
from mipool.kernels.strategies import STRATEGIES, Events


def read_strategy(given: Any) -> str:
    """A strategy's name, in either case. rbmi writes jump to reference as "JR"."""
    name = given.strip().lower() if isinstance(given, str) else given
    name = "j2r" if isinstance(name, str) and name == "jr" else name
    check_choice("strategy", name, STRATEGIES)
    return name


def dropouts(seen: Array, strategy: str) -> Events:
    """An event at the visit after each subject's last observed one."""
    start = (seen * np.arange(1, seen.shape[1] + 1)).max(axis=1)
    return _events(np.full(len(seen), strategy, "U4"), start, seen.shape[1])


def listed_events(
    frame: pd.DataFrame, keys: list[str], strategy: str, schedule: Schedule, notes: Notes
) -> Events:
    """The events in the caller's frame. `keys` names its subject and any visit column."""
    for key in keys:
        if key not in frame:
            raise DataError(
                f"events has no column {key!r}. Name its columns as in the data; the visit is "
                "the first one that the event affects."
            )
    for other in frame.columns.difference(keys):
        if (
            other != "strategy"
            and other.strip().lower().startswith("strat")
            and "strategy" not in frame
        ):
            notes.warn(f"Column {other!r} of events is ignored. Only 'strategy' gives strategies.")
    dated = frame[keys[1:]].notna().all(axis=1)
    if not dated.all():
        notes.note(f"Rows of events without a visit count as no event: {(~dated).sum()}.")
    frame = frame.loc[dated, [*keys, *frame.columns.intersection(["strategy"])]].drop_duplicates()
    who = _positions(frame[keys[0]], schedule.subjects)
    repeated = np.bincount(who, minlength=len(schedule.subjects)) > 1
    if repeated.any():
        raise DataError(
            f"events has more than one event for subjects {schedule.name(repeated)}. "
            "Keep each subject's first."
        )
    n, visits = schedule.grid.shape
    strategies, start = np.full(n, "mar", "U4"), np.full(n, visits)
    start[who] = _positions(frame[keys[1]], schedule.visits) if keys[1:] else 0
    given = frame.get("strategy", [None] * len(frame))
    strategies[who] = [strategy if pd.isna(each) else read_strategy(each) for each in given]
    return _events(strategies, start, visits)


def _events(strategy: Array, start: Array, visits: int) -> Events:
    none = (strategy == "mar") | (start == visits)
    return Events(np.where(none, "mar", strategy), np.where(none, visits, start))


def _positions(given: pd.Series, known: list[Any]) -> Array:
    place = {label: i for i, label in enumerate(known)}
    unknown = [label for label in given.unique() if label not in place]
    if unknown:
        raise DataError(
            f"Column {given.name!r} of events has values that are not in the data: "
            f"{listing(unknown)}. The data have {listing(known, 4)}; check spelling and types."
        )
    return np.array([place[label] for label in given], int)


def reference_arms(reference: Any, arms: list[Any], group: str) -> Array:
    """The position of each arm's reference. In a dict, a reference is by default its own."""
    if reference is None:
        raise OptionError(f"Name the reference arm with reference=, one of {listing(arms)}.")
    pairs = dict(reference) if isinstance(reference, Mapping) else dict.fromkeys(arms, reference)
    for arm in (*pairs, *pairs.values()):
        if np.ndim(arm) or arm not in arms:
            raise OptionError(
                f"reference names {arm!r}, which is not an arm in column {group!r}. "
                + (suggestion(arm, arms) if isinstance(arm, str) else f"Use {listing(arms)}.")
            )
    pairs = {arm: arm for arm in pairs.values()} | pairs
    absent = [arm for arm in arms if arm not in pairs]
    if absent:
        raise OptionError(f"reference gives no reference for {listing(absent)}. Add every arm.")
    return np.array([arms.index(pairs[arm]) for arm in arms])
