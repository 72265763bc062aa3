"""The protocol of imputers: a description, and the filler that it prepares for one table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from mipool.data import Block, Grouping, Roles, Scope, Table
from mipool.errors import Notes, OptionError
from mipool.imputers.convergence import Convergence
from mipool.kernels.linalg import Array

Draw = Literal["posterior", "bootstrap", "ml", "mean"]


@dataclass(frozen=True)
class Request:
    """What an imputer is told about the call.

    `draw` is what its own `draw=None` should mean; None asks for proper imputations.
    `roles_in` gives the roles in another regression, from its formula, its model's name and its
    further arguments.
    """

    roles: Roles
    scope: Scope
    draw: Draw | None = None
    grouping: Grouping = field(default_factory=Grouping)
    needs_scores: bool = False
    roles_in: Callable[[str, str, Mapping[str, Any]], Roles] | None = None


class Scores(NamedTuple):
    """The derivatives of the imputation model's log likelihood.

    `influence` (p, n) is each row's influence on the estimated parameters. `imputed` (R, p, n) is
    the score of each row's imputed values.
    """

    influence: Array
    imputed: Array


class Filling:
    """How a table's missing cells are filled, whether now or in stored imputations.

    Attributes
    ----------
    imputer
        The description, with its defaults resolved.
    label
        A phrase for the summary.
    columns
        The columns that it fills.
    draws
        How parameters and values are drawn; only "mean" if nothing is random.
    missing_at_random
        Whether imputing under this model reproduces the complete data.
    derived_from
        For each of `columns` that is computed rather than drawn, its inputs.
    copied
        Those of `columns` whose missing cells are known, from other rows.
    modelled
        The columns whose groups it allows for: as clusters, as factors, or by fitting each apart.
    scales
        The columns that a delta shifts on the model's own scale, each with that scale's name.
        `fill` leaves a `Scaled` for each in `Block.scaled`.
    structural
        Those of `columns` that are missing because of their values, or that decide such a column.
    left_missing
        For those of `columns` that do not apply to every row, where they may stay missing.
    takes_case_weights
        Whether it counts each row `Block.weight` times, and not only whether that is above 0.
    """

    imputer: Any
    label: str
    columns: list[str]
    draws: frozenset[str]
    missing_at_random = True
    derived_from: Mapping[str, set[str]] = MappingProxyType({})
    copied: tuple[str, ...] = ()
    modelled: tuple[str, ...] = ()
    structural: tuple[str, ...] = ()
    left_missing: Mapping[str, Array] = MappingProxyType({})
    scales: Mapping[str, str] = MappingProxyType({})
    takes_case_weights = False

    @property
    def deterministic(self) -> bool:
        """Whether imputing a data set again would give the same values."""
        return self.draws <= {"mean"}

    def refresh(self, block: Block) -> None:
        """Recompute derived columns after filled cells have changed."""
        return

    def scores(self, block: Block) -> Scores:
        """Scores for completed copies of the original data, unless there is a `score_obstacle`."""
        raise NotImplementedError

    def score_obstacle(self) -> str | None:
        """Why there are no `scores`, or None if there are."""
        return f"it is not defined for {self.label}"

    def caveats(self, congenial: bool) -> Notes:
        """Notes for the summary, which may depend on whether the combiner assumes congeniality."""
        return Notes()


class Filler(Filling, ABC):
    """An imputer made ready for one table. It keeps no state between blocks."""

    @abstractmethod
    def fill(self, block: Block, rng: np.random.Generator) -> None:
        """Fill the missing cells of `columns` in every data set of the block."""

    def convergence(self) -> tuple[int, Convergence] | None:
        """If it iterates: how many times it does, and how many times its chains need."""
        return None


class Imputer(ABC):
    """An immutable description of how to impute. Subclasses are frozen dataclasses."""

    def arrange(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """The frame with any rows that the model implies, and each row's old position or -1."""
        return frame, np.arange(len(frame))

    def read(self, frame: pd.DataFrame) -> Table:
        """The table that it will work on."""
        return Table(frame, self.arrange, layout=self.layout)

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        """The same imputer, predicting from these columns too: what `auxiliary=` means."""
        raise OptionError(
            "auxiliary= is for the default imputer, 'pmm', 'normal', Chained and Compatible. This "
            "imputer names its own columns, so add them there."
        )

    def extend(self, table: Table, scope: Scope) -> None:
        """Add derived columns, or `reopen` cells to replace, before any formula is read."""
        return

    @property
    def layout(self) -> dict[str, Any]:
        """A trial's `subject`, `visit`, `group` and `reference`, if the imputer knows them.

        They are the defaults for resampling, by subject within group, and for trial analyses.
        """
        return {}

    @abstractmethod
    def prepare(self, table: Table, request: Request) -> Filler:
        """Check the description against the data, and resolve its defaults."""

    def __repr__(self) -> str:
        shown: list[str] = []
        for each in fields(self):  # type: ignore[arg-type]
            value = getattr(self, each.name)
            if each.name == "models":
                shown += map(repr, value)
            elif isinstance(value, pd.DataFrame):
                shown.append(f"{each.name}=<{len(value)} rows>")
            elif each.default is MISSING:
                shown.append(repr(value))
            elif value != each.default:
                shown.append(f"{each.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


def check_draw(imputer: Any, available: tuple[str, ...]) -> None:
    """Refuse a `draw` that the imputer does not have."""
    if imputer.draw is not None and imputer.draw not in available:
        raise OptionError(
            f"{type(imputer).__name__} has no draw={imputer.draw!r}. "
            f"Choose from {', '.join(map(repr, available))}."
        )
