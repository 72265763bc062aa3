"""Deltas that depend on the visit, or on the time since a subject's event."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mipool.data import Table
from mipool.data.event_times import event_starts
from mipool.data.visits import Schedule
from mipool.errors import OptionError, listing
from mipool.kernels.linalg import Array


def row_amounts(table: Table, name: str, amount: Any, after_event: bool, cumulative: bool) -> Array:
    """The amount to add to each row of a column, if it is imputed there.

    `amount` is a number, a column's name, or a dict or list with a number for each visit.
    """
    layout = table.layout
    if not layout:
        raise OptionError(
            "after_event, cumulative and an amount for each visit need a trial's visits. Use "
            "ReferenceBased, with strategy='mar' if need be. For a grid of amounts, use "
            "tipping_point."
        )
    schedule = Schedule.read(table, layout.subject, layout.visit)
    visits = schedule.visits
    if isinstance(amount, str):
        amount = table[amount].values[schedule.grid]
    elif isinstance(amount, Mapping):
        if unknown := [visit for visit in amount if visit not in visits]:
            raise OptionError(
                f"The delta for {name!r} names {listing(unknown)}, which are not visits. Use "
                f"{listing(visits)}."
            )
        amount = [amount.get(visit, 0.0) for visit in visits]
    elif np.ndim(amount) and len(amount) != len(visits):
        raise OptionError(
            f"The delta for {name!r} has {len(amount)} amounts. Give one for each of the visits "
            f"{listing(visits)}. For a grid of amounts, use tipping_point."
        )
    grid = np.broadcast_to(np.array(amount, float), schedule.grid.shape)
    if after_event or cumulative:
        start = event_starts(table, schedule, [name])
        grid = np.where(np.arange(len(visits)) >= start[:, None], grid, 0.0)
    return (grid.cumsum(axis=1) if cumulative else grid)[schedule.subject, schedule.visit]


def timing(after_event: bool, cumulative: bool) -> str:
    """When a delta applies, for a summary."""
    return " more at each visit from the event" if cumulative else " from the event" * after_event
