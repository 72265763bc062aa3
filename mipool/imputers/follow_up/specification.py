"""What the descriptions of the two event imputers share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from mipool.data import Scope, Table, column_named, split_formula
from mipool.data.misread import inspect
from mipool.errors import DataError, OptionError, check_choice, listing
from mipool.imputers.base import Imputer, check_draw
from mipool.kernels.linalg import Array

STRATEGIES = {"mar": "missing at random", "j2r": "jump to reference", "cr": "copy reference"}

_ROUNDING = 1e-6


class FollowUp(Imputer):
    """An imputer for data with a row per subject. Its dataclass has at least these fields."""

    formula: str
    group: str | None
    reference: Any
    strategy: str
    where: str | None
    draw: str | None

    def check(self, plan: str, **required: str) -> None:
        """Check the fields. `plan` names the planned time's; `required` describes some others."""
        split_formula(self.formula)
        strategy = str(self.strategy).strip().lower()
        if strategy != "mar" or self.reference is not None:
            required["group"] = "the column that holds the arm"
        for name, meaning in required.items():
            if getattr(self, name) is None:
                raise OptionError(f"{type(self).__name__} needs {name}=, {meaning}.")
        end = getattr(self, plan)
        if not (isinstance(end, str) or (isinstance(end, Real) and 0 < float(end) < math.inf)):
            raise OptionError(
                f"{plan} must be the planned length of follow-up, as a positive number or a "
                f"column's name, not {end!r}."
            )
        object.__setattr__(self, "strategy", "j2r" if strategy == "jr" else strategy)
        check_choice("strategy", self.strategy, STRATEGIES)
        check_draw(self, ("posterior", "ml"))
        if isinstance(self.reference, Mapping):
            object.__setattr__(self, "reference", dict(self.reference))

    @property
    def layout(self) -> dict[str, Any]:
        return {"group": self.group, "reference": self.reference}

    def outcome(self, table: Table, scope: Scope) -> str:
        """The name of the column on the formula's left."""
        name = column_named(split_formula(self.formula)[0], table, scope)
        if name is None:
            raise OptionError(f"The left side of {self.formula!r} must be one column. Make it one.")
        return name


def amounts(table: Table, name: Any, remedy: str) -> Array:
    """The values of a column that must hold a number from 0 up in every row."""
    column = table[name]
    if column.kind not in ("number", "bool"):
        inspect(column, table.notes)
        raise DataError(f"Column {column.name!r} must hold numbers. Convert it.")
    refuse_rows(table, np.isnan(column.values), f"Column {column.name!r} is missing", remedy)
    refuse_rows(table, column.values < 0, f"Column {column.name!r} is negative", "Correct them.")
    return column.values


def planned_ends(table: Table, time: str, option: str, plan: float | str, cut: str) -> Array:
    """When each row's follow-up was to end. `cut` says how to shorten one that ran on."""
    times = table[time].values
    if isinstance(plan, str):
        ends = amounts(table, plan, "Give every subject's planned follow-up.")
    else:
        ends = np.full(table.n, float(plan))
    ends = np.where(np.isclose(times, ends, rtol=_ROUNDING, atol=0), times, ends)
    refuse_rows(
        table,
        times > ends,
        f"Column {time!r}, which reaches {times.max():g}, is beyond {option}={plan!r}",
        f"Check that both are in the same unit. Then {cut}, or make {option} a column that holds "
        "the larger of the planned and the actual time.",
    )
    refuse_rows(table, ends == 0, f"{option}={plan!r} is 0", "Leave those subjects out.")
    return ends


def refuse_rows(table: Table, wrong: Array, fault: str, remedy: str) -> None:
    """Raise an error that names the masked rows, if there are any."""
    if wrong.any():
        raise DataError(f"{fault} in rows {listing(table.source.index[wrong])}. {remedy}")
