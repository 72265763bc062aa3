"""The columns that give a trial's data their shape."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mipool.errors import OptionError


@dataclass(frozen=True)
class Layout:
    """A trial's subject, visit and arm columns, and its reference arm. All None for other data.

    `event_rows` numbers the first row that each listed event affects. If it is None, the events
    are dropouts.
    """

    subject: str | None = None
    visit: str | None = None
    group: str | None = None
    reference: Any = None
    event_rows: tuple[int, ...] | None = None

    def __bool__(self) -> bool:
        return any(value is not None for value in vars(self).values())

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Layout:
        """Read an imputer's `layout`, or what `plain` wrote."""
        kinds: Any = {"event_rows": tuple, "reference": dict}
        values: Any = {k: kinds[k](v) if isinstance(v, list) else v for k, v in given.items()}
        return cls(**values)

    def plain(self) -> dict[str, Any]:
        """For JSON, whose keys are only text, so that a dict of arms becomes pairs."""
        items = vars(self).items() if self else ()
        kept = {k: v for k, v in items if k != "event_rows" or v is not None}
        return {k: list(v.items()) if isinstance(v, Mapping) else v for k, v in kept.items()}

    def overridden(self, **given: Any) -> Layout:
        """With the values that the caller of a trial analysis gave. It must then have a group."""
        layout = Layout(**vars(self) | {k: v for k, v in given.items() if v is not None})
        if layout.group is None:
            raise OptionError("Name the column that holds the arm with group=.")
        return layout
