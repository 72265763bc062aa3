"""What an analysis tells the imputer about its columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from mipool.data.block import Block
from mipool.data.formula.design import Design
from mipool.data.table import Table
from mipool.kernels.linalg import Array

Family = Literal["number", "robust", "positive", "count", "binary", "levels", "ordered"]

RowScores = Callable[[Block], Array]
"""An estimating function ψ at fixed parameters: from a completed block to its rows' (R, k, n)."""

Estimating = Callable[[Block], RowScores | None]
"""Gives ψ at the estimate in some completed copies of the original data; None if that fails."""


class Observer(Protocol):
    """Gives the outcome's values in a block. `design` computes them, unless they are a column."""

    design: Design | None

    def __call__(self, block: Block) -> Array: ...

    def is_linear(self) -> bool: ...


@dataclass(frozen=True)
class Roles:
    """The parts that columns play in an analysis.

    Attributes
    ----------
    columns
        Those that must be complete, or None when the analysis may read any.
    design
        The right-hand side of the formula.
    random
        A mixed model's random effects.
    outcome
        The columns on its left-hand side.
    response
        The outcome as terms of a formula, for predicting other columns.
    observe, computed
        Gives the outcome's values in a block; and whether it is more than a column.
    restricted
        Whether the analysis is of a subset.
    status, hazard
        A survival analysis' event column, and a column of its Nelson-Aalen estimate.
    per_row
        The columns of options such as `weights`, `offset` and `groups`, by option.
    discrete
        Columns that must be imputed with values that occur in them.
    shifted
        Columns whose imputed values a delta shifts, so that they must be drawn and not derived.
    selectors
        The incomplete columns that the subset depends on.
    family
        The kind of outcome in a single regression; None for any other analysis. "robust" is a
        number whose analysis resists outliers.
    normal_errors
        Whether the model is plainly linear, with errors of one variance.
    estimating
        Gives the estimating function, if there is one.
    """

    columns: tuple[str, ...] | None = None
    design: Design | None = None
    outcome: tuple[str, ...] = ()
    response: tuple[str, ...] = ()
    observe: Observer | None = None
    computed: bool = False
    restricted: bool = False
    status: str | None = None
    hazard: str | None = None
    per_row: dict[str, str] = field(default_factory=dict)
    discrete: frozenset[str] = frozenset()
    shifted: frozenset[str] = frozenset()
    selectors: tuple[str, ...] = ()
    family: Family | None = None
    normal_errors: bool = False
    random: Design | None = None
    estimating: Estimating | None = None

    @property
    def suits_compatible(self) -> bool:
        """Whether `Compatible` can serve the analysis."""
        return self.family is not None

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The outcome's columns, and any status."""
        return (*self.outcome, self.status) if self.status else self.outcome

    @property
    def outcome_design(self) -> Design | None:
        """The left-hand side of the formula, if it is computed."""
        return self.observe.design if self.observe and self.computed else None

    @classmethod
    def of_columns(cls, table: Table, columns: Iterable[str] | None) -> Roles:
        """For an analysis that has no formula, and may name the columns that it uses."""
        return cls(
            None if columns is None else tuple(table[name].name for name in as_names(columns))
        )


def as_names(names: Any) -> tuple[str, ...]:
    """One column name or several, as a tuple."""
    return (str(names),) if isinstance(names, str | int) else tuple(map(str, names))
