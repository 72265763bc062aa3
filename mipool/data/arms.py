"""Which arms a trial analysis compares at which visits, and what its terms are called."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mipool.data.layout import Layout
from mipool.data.table import Table
from mipool.data.visits import Schedule, levels
from mipool.errors import DataError, OptionError, listing, suggestion
from mipool.kernels.linalg import Array

_MOST_ARMS = 20


class Comparisons:
    """The terms of a trial analysis: the comparisons at every visit, and then each arm's mean.

    Attributes
    ----------
    visits
        The positions in `schedule.visits` of those that are analysed.
    arms, values, arm
        The analysed arms' labels and encoded values, and each row's position among them, or -1.
    pairs
        The positions in `arms` of each arm that is compared, and of its reference.
    contrasts
        The matrix that gives the differences and the means, from the means by visit and arm.
    """

    def __init__(self, table: Table, layout: Layout, chosen: Array | None) -> None:
        subject, self.visit = layout.subject, layout.visit
        if self.visit is not None and subject is None:
            raise OptionError("visit= needs subject=, the column that names subjects.")
        self.group = table.complete("group", layout.group)
        self.subject = None if subject is None else table.complete("subject", subject)
        self.schedule = Schedule.read(table, subject, self.visit)
        rows = slice(None) if chosen is None else chosen
        self.visits = np.unique(self.schedule.visit[rows])
        labels, arm_of_row = levels(table[self.group])
        present, first = np.unique(arm_of_row[rows], return_index=True)
        if len(present) > _MOST_ARMS:
            raise DataError(f"Column {self.group!r} has {len(present)} values, too many for arms.")
        self.values = table[self.group].values[rows][first]
        place = np.full(len(labels), -1)
        place[present] = np.arange(len(present))
        self.arm = place[arm_of_row]
        reference = labels[present[0]] if layout.reference is None else layout.reference
        referred = place[reference_arms(reference, labels, self.group)][present]
        self.pairs = [(a, int(b)) for a, b in enumerate(referred) if b not in (a, -1)]
        if self.visit is None and any(str(arm).replace(".", "").isdigit() for arm in labels):
            labels = [f"{self.group}={arm}" for arm in labels]  # a term must not be a number
        self.arms = [str(labels[a]) for a in present]

        arms, visits = np.eye(len(present)), np.eye(len(self.visits))
        differences = np.reshape([arms[a] - arms[b] for a, b in self.pairs], (-1, len(arms)))
        self.contrasts = np.vstack([np.kron(visits, differences), np.kron(visits, arms)])

    @property
    def names(self) -> list[str]:
        """The terms."""
        visits = self.schedule.visits
        when = ["" if self.visit is None else f" | {self.visit}={visits[v]}" for v in self.visits]
        compared = [f"{self.arms[a]} - {self.arms[b]}{at}" for at in when for a, b in self.pairs]
        return compared + [f"{arm}{at}" for at in when for arm in self.arms]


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


def arm_column(table: Table, group: str | None) -> str:
    """The name of the column of arms. Without one, a working column puts everyone in one arm."""
    return table.define("one arm", np.zeros(table.n)) if group is None else table[group].name
