"""What an imputer knows of a trial's columns."""

from __future__ import annotations

from typing import Any

from mipool.errors import OptionError
from mipool.imputers import Delta, ReferenceBased


def trial_option(name: str, given: Any, imputer: Any) -> Any:
    """The caller's value for subject, visit, group or reference, or else the imputer's."""
    while isinstance(imputer, Delta):
        imputer = imputer.imputer
    if given is None and isinstance(imputer, ReferenceBased):
        return getattr(imputer, name)
    if given is None and name == "group":
        raise OptionError("Name the column that holds the arm with group=.")
    return given
