"""The arguments of a reference-based imputation, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mipool.data import Scope, Table, as_frame, column_named, split_formula
from mipool.errors import OptionError, check_choice
from mipool.imputers.base import Draw, Imputer, check_draw
from mipool.imputers.reference_based.events import read_strategy
from mipool.kernels.covariance import STRUCTURES


@dataclass(frozen=True, repr=False, eq=False)
class Specification(Imputer):
    """The fields of `ReferenceBased`, which documents them."""

    formula: str
    subject: str | None = None
    visit: str | None = None
    group: str | None = None
    reference: Any = None
    strategy: str = "j2r"
    events: pd.DataFrame | None = None
    covariance: str = "us"
    by_group: bool = False
    reml: bool = True
    draw: Draw | None = None

    def __post_init__(self) -> None:
        split_formula(self.formula)
        if f"{self.covariance}h".lower() in STRUCTURES:
            raise OptionError(
                f"covariance={self.covariance!r}, with one variance for all visits, is not "
                f"available. '{self.covariance.lower()}h' is a different model, with the same "
                "correlations and a variance for each visit. Use that, or 'us'."
            )
        check_choice("covariance", self.covariance, STRUCTURES)
        check_choice("by_group", self.by_group, (False, True))
        check_choice("reml", self.reml, (False, True))
        check_draw(self, ("posterior", "bootstrap", "ml", "mean"))
        if self.group is None:
            raise OptionError("ReferenceBased needs group=, the column that holds the arm.")
        if self.subject is None and (self.visit is not None or self.events is not None):
            raise OptionError("visit= and events= need subject=, the column that names subjects.")
        if self.draw == "posterior" and self.covariance != "us":
            raise OptionError(
                f"Posterior draws need covariance='us'. With {self.covariance!r}, use "
                "draw='bootstrap'."
            )
        object.__setattr__(self, "strategy", read_strategy(self.strategy))
        if isinstance(self.reference, Mapping):
            object.__setattr__(self, "reference", dict(self.reference))
        if self.events is not None:
            empty = isinstance(self.events, pd.DataFrame) and self.events.empty
            events = self.events if empty else as_frame(self.events)
            object.__setattr__(self, "events", events.rename(columns=str).copy())

    def outcome(self, table: Table) -> str:
        """The name of the column that is imputed."""
        left = split_formula(self.formula)[0]
        scope = Scope("formulaic" if "`" in left else "patsy", {})
        computed = left not in table and "(" in left and not left.startswith(("Q(", "`"))
        name = None if computed else column_named(left, table, scope)
        if name is None:
            raise OptionError(
                f"The left side of {self.formula!r} must be one column. To impute on another "
                "scale, make that a column first."
            )
        return name
