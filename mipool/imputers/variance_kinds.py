"""What the summary says of the variance after reference-based imputation."""

from __future__ import annotations

_UNDER_DEPARTURES = [
    "information-anchored, so conservative over repeated trials; resample='boot' is frequentist",
    "frequentist, so it can shrink as more data go missing; Rubin's rules are information-anchored",
]

UNDER_DELTA = [
    "information-anchored, with the delta taken as known; resample='boot' is frequentist",
    "frequentist, with the delta taken as known; Rubin's rules are information-anchored",
]


def variance_kind(departs: bool) -> str | list[str]:
    """The line for `Table.facts`, given whether any subject departs from missing at random."""
    return _UNDER_DEPARTURES if departs else "information-anchored and frequentist agree under MAR"
