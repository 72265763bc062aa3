"""The strategy that follows each subject's intercurrent event."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.frame import is_blank
from mipool.data.identifiers import as_in_data
from mipool.data.visits import Schedule, named
from mipool.errors import Notes, OptionError, check_choice
from mipool.kernels.linalg import Array
from mipool.kernels.strategies import STRATEGIES, Events


@dataclass(frozen=True)
class Causal:
    """A `strategy` under which part of the treatment's effect outlasts the event.

    At the j-th visit from the event, the mean is the reference's plus `k0 * k1**j` times the
    effect at the last visit before it. So `Causal(0)` is "j2r", and `Causal(1, 1)` is "cir".

    Parameters
    ----------
    k0
        The share of the effect that is kept.
    k1
        The share of that which remains after each visit, from 0 to 1.

    References
    ----------
    White, Joseph and Best (2020). Journal of Biopharmaceutical Statistics 30, 334-350.

    Examples
    --------
    >>> import mipool
    >>> mipool.Causal(k0=0.5)
    Causal(k0=0.5, k1=1)
    """

    k0: float = 1
    k1: float = 1

    in_words = "the causal model"

    def __post_init__(self) -> None:
        numbers = all(isinstance(k, Real) and math.isfinite(k) for k in (self.k0, self.k1))
        if not numbers or not 0 <= self.k1 <= 1:
            raise OptionError(f"{self} needs a finite number k0, and a k1 from 0 to 1.")


class _Unstated(str):
    """A default that can be told from the same value given on purpose. It pickles as plain text."""

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


DEFAULT_STRATEGY = _Unstated("j2r")


def read_strategy(given: Any) -> str | Causal:
    """A strategy, whose name may be in either case. rbmi writes jump to reference as "JR"."""
    if isinstance(given, Causal | _Unstated):
        return given
    name = given.strip().lower() if isinstance(given, str) else given
    if isinstance(name, str) and name == "causal":
        raise OptionError("Say how much of the effect is kept, with mipool.Causal(k0=, k1=).")
    name = "j2r" if isinstance(name, str) and name == "jr" else name
    check_choice("strategy", name, STRATEGIES)
    return name


def listed_strategies(
    events: pd.DataFrame,
    subject: Any,
    default: str | Causal,
    schedule: Schedule,
    start: Array,
    notes: Notes,
) -> list[str | Causal]:
    """Each subject's strategy: that in `events`, or else the default. `start` is its visit."""
    key = named(events, "strategy")
    if key is None:
        for other in (each for each in events if each.strip().lower().startswith("strat")):
            notes.warn(f"Column {other!r} of events is ignored. Only 'strategy' gives strategies.")
        return [default] * len(schedule.subjects)
    given: dict[Any, str | Causal] = {}
    known = pd.Series(schedule.subjects, dtype=object)
    subjects = as_in_data(events[named(events, subject)], known, "events")
    for who, each in zip(subjects, events[key]):
        if pd.isna(each) or is_blank(each):
            continue
        if given.setdefault(who, read_strategy(each)) != read_strategy(each):
            raise OptionError(
                f"events has more than one strategy for subject {who!r}. Keep each subject's first."
            )
    affected = set(known[start < len(schedule.visits)])
    if given and not isinstance(default, _Unstated) and affected <= given.keys():
        _review_overridden(default, set(given.values()), notes)
    return [given.get(who, default) for who in schedule.subjects]


def _review_overridden(stated: str | Causal, listed: set[str | Causal], notes: Notes) -> None:
    """Object to a `strategy` that applies to nobody, unless the events say the same."""
    if listed - {"mar"} == {stated} - {"mar"}:
        return
    text = (
        f"strategy={stated!r} applies to nobody, since every event has its own in the column "
        "'strategy'. Change that column or drop it, or leave strategy= out."
    )
    # Earlier pickles state the default, "j2r", and must still run.
    if stated not in listed and stated not in ("j2r", "mar"):
        raise OptionError(text)
    notes.warn(text)


def departures(strategies: list[str | Causal], start: Array, visits: int) -> Events:
    """The events after which something other than MAR is assumed."""
    names = np.array(["causal" if isinstance(each, Causal) else each for each in strategies])
    kept = [(s.k0, s.k1) if isinstance(s, Causal) else (1.0 * (s == "cir"), 1) for s in strategies]
    none = (names == "mar") | (start == visits)
    return Events(np.where(none, "mar", names), np.where(none, visits, start), np.array(kept))
