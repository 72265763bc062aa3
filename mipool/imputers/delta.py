"""Delta adjustment: shift the values that another imputer fills in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Block, Column, Condition, Scope, Table
from mipool.errors import ArgumentError, DataError, Notes, OptionError, check_choice
from mipool.imputers.base import Filler, Filling, Imputer, Request
from mipool.imputers.delta_by_visit import row_amounts, timing
from mipool.imputers.interpret import as_imputer
from mipool.imputers.variance_kinds import UNDER_DELTA, variance_kind
from mipool.kernels.linalg import Array


@dataclass(frozen=True, repr=False)
class Delta(Imputer):
    """Add an amount to imputed values, for a sensitivity analysis. Observed ones never change.

    The shift comes after all imputation: derived columns follow it, and other imputed columns do
    not. Nest one Delta in another for several shifts. `EventCounts` and `EventTimes` are shifted
    on the log rate, and a binomial or ordinal `ReferenceBased` on its latent scale.

    Parameters
    ----------
    imputer
        Anything that `imputer=` takes.
    delta
        For each column, a number or the name of a column that holds each row's amount. In a
        trial, also a dict from visit to amount, in which others have 0, or a list for all visits.
    where
        A `DataFrame.eval` condition for the rows to shift, evaluated before the shift.
    after_event
        Whether to shift only the visits from a subject's event on, and not those skipped before.
    cumulative
        Whether the amounts add up from the event on, so that its j-th visit is shifted j times.

    References
    ----------
    Cro, Morris, Kenward and Carpenter (2020). Statistics in Medicine 39, 2815-2842.

    Examples
    --------
    >>> import mipool
    >>> mipool.Delta("normal", {"change": 2.0}, where="arm == 'active'")
    Delta('normal', {'change': 2.0}, where="arm == 'active'")
    """

    imputer: Any
    delta: Mapping[str, Any]
    where: str | None = None
    after_event: bool = False
    cumulative: bool = False

    in_words = "delta adjustment"

    def __post_init__(self) -> None:
        if not isinstance(self.delta, Mapping) or not self.delta:
            raise ArgumentError("delta must be a dict from column to amount, such as {'y': 2.0}.")
        check_choice("after_event", self.after_event, (False, True))
        check_choice("cumulative", self.cumulative, (False, True))
        object.__setattr__(self, "delta", {k: _amount(k, v) for k, v in self.delta.items()})
        _ = self.inner  # refuse what is not an imputer now, rather than at the first run

    @property
    def inner(self) -> Imputer:
        """The imputer whose values are shifted."""
        return as_imputer(self.imputer)

    @property
    def layout(self) -> dict[str, Any]:
        return self.inner.layout

    def read(self, frame: pd.DataFrame) -> Table:
        return self.inner.read(frame)

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        return replace(self, imputer=self.inner.with_auxiliary(names))

    def extend(self, table: Table, scope: Scope) -> None:
        table.extrapolated.update(map(str, self.delta))
        self.inner.extend(table, scope)

    def prepare(self, table: Table, request: Request) -> Filler:
        return _Shifted(self, table, request)


def _amount(name: str, given: Any) -> Any:
    """A checked copy of one column's delta."""
    amount, numbers = given, [given]
    if isinstance(given, Mapping | pd.Series):
        amount = dict(given.items())
        numbers = list(amount.values())
    elif isinstance(given, list | tuple | np.ndarray):
        amount = numbers = np.atleast_1d(given).tolist()
    if isinstance(given, str) or all(isinstance(v, Real) and math.isfinite(v) for v in numbers):
        return amount
    raise OptionError(
        f"delta[{name!r}] must be a finite number, one for each visit, or a column's name, not "
        f"{given!r}. For a grid of amounts, use tipping_point."
    )


class _Shifted(Filler):
    missing_at_random = False

    def __init__(self, spec: Delta, table: Table, request: Request) -> None:
        roles = replace(request.roles, shifted=request.roles.shifted.union(map(str, spec.delta)))
        self.inner = inner = spec.inner.prepare(table, replace(request, roles=roles))
        self.imputer = replace(spec, imputer=inner.imputer)
        self.columns, self.draws = inner.columns, inner.draws
        self.derived_from, self.copied, self.scales = inner.derived_from, inner.copied, inner.scales
        self.modelled, self.takes_case_weights = inner.modelled, inner.takes_case_weights
        self.structural, self.left_missing = inner.structural, inner.left_missing
        self.amounts = {table[name].name: amount for name, amount in spec.delta.items()}
        self.where = None
        if spec.where is not None:
            self.where = Condition(spec.where, table, request.scope, "where")
            self.where.settle(inner.columns)
        for name, amount in self.amounts.items():
            check_shiftable(table[name], inner)
            if not table[name].n_missing:
                table.notes.warn(f"Delta changes nothing in {name!r}, which has no missing values.")
            if isinstance(amount, str) and table[amount].kind not in ("number", "bool"):
                raise DataError(f"Column {amount!r}, the delta for {name!r}, must hold numbers.")
        self.amounts = {name: self.amounts[name] for name in table.incomplete(self.amounts)}
        self.by_row: dict[str, Array] = {}
        for name, amount in self.amounts.items():
            self._check_reach(table, name, amount)
            if spec.after_event or spec.cumulative or isinstance(amount, dict | list):
                self._schedule(table, name, amount, spec)
        shifts = ", ".join(
            f"{on_its_scale(name, inner)} by {amount}" for name, amount in spec.delta.items()
        )
        self.label = f"{inner.label}; shifting {shifts}{timing(spec.after_event, spec.cumulative)}"
        self.label += f" where {spec.where}" if spec.where else ""
        if scaled := [on_its_scale(name, inner) for name in self.amounts if name in inner.scales]:
            table.facts["Delta"] = f"added to {scaled[0]}"
        if table.facts.get("Variance") == variance_kind(departs=False):
            table.facts["Variance"] = UNDER_DELTA

    def _schedule(self, table: Table, name: str, amount: Any, spec: Delta) -> None:
        when, missing = (spec.after_event, spec.cumulative), table[name].missing
        self.by_row[name] = row_amounts(table, name, amount, *when)
        if not row_amounts(table, name, 1.0, *when)[missing].any():
            table.notes.warn(
                f"No missing value of {name!r} follows an event, so Delta changes nothing. Check "
                "events=, or leave out after_event and cumulative."
            )

    def _check_reach(self, table: Table, name: str, amount: float | str) -> None:
        """Warn if no value is shifted, which would pass for a robust conclusion."""
        shifted, where = table[name].missing, self.where
        copied = (
            " The rows that were added for absent visits copy their values from the subject's "
            "other rows: give them their own rows, with values."
        )
        known = where and not where.filled and set(where.blank).isdisjoint(table.unknown_when_added)
        if where and known and not (shifted & where.given).any():
            table.notes.warn(
                f"where={where.text!r} picks no row in which {name!r} is missing, so Delta changes "
                f"nothing. Check its spelling and blanks.{copied * bool(table.added.any())}"
            )
        elif where:
            where.review_blanks(shifted, shifted, table.notes)
        at_absent = table[amount].values[table.added] if isinstance(amount, str) else np.empty(0)
        if at_absent.size and not at_absent.any():
            table.notes.warn(
                f"Column {amount!r}, the delta for {name!r}, is 0 at every absent visit, so Delta "
                f"shifts none of them.{copied}"
            )

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        self.inner.fill(block, rng)
        chosen = block.weight > 0
        if self.where:
            chosen = chosen & self.where.mask(block)
        shifted = {}
        for name, amount in self.amounts.items():
            holes = block.holes(name)
            size = block.values(amount).take(holes) if isinstance(amount, str) else amount
            if name in self.by_row:
                size = self.by_row[name][block.rows.take(holes)]
            imputed = block.on_scale(name)
            size = np.where(chosen.take(holes) & ~np.isnan(imputed), size, 0.0)
            shifted[name] = imputed + size
            if np.isnan(size).any():
                raise DataError(
                    f"Column {amount!r}, the delta for {name!r}, is missing on rows to be shifted. "
                    "Give it a value wherever a value is imputed, absent visits included."
                )
        overwrite(block, shifted, self.inner)

    def refresh(self, block: Block) -> None:
        self.inner.refresh(block)

    def score_obstacle(self) -> str:
        return "it is not defined for Delta"

    def caveats(self, congenial: bool) -> Notes:
        return self.inner.caveats(congenial)


def on_its_scale(name: str, filler: Filling) -> str:
    """What a delta for a column is added to, for a summary."""
    return f"the {filler.scales[name]} of {name}" if name in filler.scales else name


def check_shiftable(column: Column, filler: Filling) -> None:
    """Refuse a column that is not a number, or whose missing cells are not filled."""
    if column.name in filler.scales:
        return
    for name in filler.scales:
        raise OptionError(
            f"This imputer shifts {on_its_scale(name, filler)}, and not {column.name!r}. Give "
            f"the delta for {name!r}."
        )
    if column.kind != "number" or column.is_indicator:
        raise DataError(
            f"Column {column.name!r} is categorical, so a delta cannot be added to it. Shift the "
            "continuous score behind it, and put the threshold in the formula."
        )
    if column.n_missing and column.name not in filler.columns:
        raise OptionError(
            f"Column {column.name!r} has a delta but is not imputed. Shift a column that the "
            "analysis or the imputer uses."
        )


def overwrite(block: Block, filled: dict[str, Array], filler: Filling) -> None:
    """Replace filled cells, and bring derived columns into step."""
    for name, values in filled.items():
        block.fill_on_scale(name, values)
    filler.refresh(block)
    for name, values in filled.items():
        if not np.array_equal(block.on_scale(name), values, equal_nan=True):
            raise OptionError(
                f"Column {name!r} is derived, so a delta for it would be overwritten. Shift the "
                "columns that it is derived from."
            )
