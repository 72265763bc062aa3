"""What an imputer knows of a trial's columns."""

from __future__ import annotations

from typing import Any

from mipool.errors import OptionError
from mipool.imputers import Delta, ReferenceBased


def unshifted(imputer: Any) -> Any:
    """The imputer inside any Deltas."""
    return unshifted(imputer.inner) if isinstance(imputer, Delta) else imputer


def trial_option(name: str, given: Any, imputer: Any) -> Any:
    """The caller's value for subject, visit, group or reference, or else the imputer's."""
    imputer = unshifted(imputer)
    if given is None and isinstance(imputer, ReferenceBased):
        return getattr(imputer, name)
    if given is None and name == "group":
        raise OptionError("Name the column that holds the arm with group=.")
    return given
