"""What an imputer knows of a trial's columns."""

from __future__ import annotations

from typing import Any

from mipool.data import Table
from mipool.errors import OptionError


def trial_option(name: str, given: Any, table: Table) -> Any:
    """The caller's value for subject, visit, group or reference, or else the imputer's."""
    given = table.layout.get(name) if given is None else given
    if given is None and name == "group":
        raise OptionError("Name the column that holds the arm with group=.")
    return given
