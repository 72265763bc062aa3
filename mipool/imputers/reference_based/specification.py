"""The arguments of a reference-based imputation, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mipool.data import Scope, Table, as_frame, column_named, split_formula
from mipool.data.adam import decoded
from mipool.errors import OptionError, check_choice
from mipool.imputers.base import Draw, Imputer, check_draw
from mipool.imputers.reference_based.events import DEFAULT_STRATEGY, Causal, read_strategy
from mipool.kernels.covariance import STRUCTURES

_LOG = "np.log("


@dataclass(frozen=True, repr=False, eq=False)
class Specification(Imputer):
    """The fields of `ReferenceBased`, which documents them."""

    formula: str
    subject: str | None = None
    visit: str | None = None
    group: str | None = None
    reference: Any = None
    strategy: str | Causal = DEFAULT_STRATEGY
    events: pd.DataFrame | None = None
    covariance: str = "us"
    by_group: bool = False
    reml: bool = True
    draw: Draw | None = None
    subjects: pd.DataFrame | None = None
    discard_after_event: bool = False
    family: str = "gaussian"

    def __post_init__(self) -> None:
        split_formula(self.formula)
        check_choice("covariance", self.covariance, STRUCTURES)
        check_choice("by_group", self.by_group, (False, True))
        check_choice("reml", self.reml, (False, True))
        check_choice("discard_after_event", self.discard_after_event, (False, True))
        check_choice("family", self.family, ("gaussian", "binomial", "ordinal"))
        check_draw(self, ("posterior", "bootstrap", "ml", "mean"))
        object.__setattr__(self, "strategy", read_strategy(self.strategy))
        if self.group is None and (self.strategy != "mar" or self.reference is not None):
            raise OptionError("ReferenceBased needs group=, the column that holds the arm.")
        if self.subject is None and (self.visit is not None or self.events is not None):
            raise OptionError("visit= and events= need subject=, the column that names subjects.")
        if self.draw == "posterior" and self.covariance != "us" and self.family == "gaussian":
            raise OptionError(
                f"Posterior draws need covariance='us'. With {self.covariance!r}, use "
                "draw='bootstrap'."
            )
        if self.logged and (self.family != "gaussian" or self.draw == "mean"):
            raise OptionError(
                "np.log() on the left needs family='gaussian' and random draws. For conditional "
                "means, make the logarithm a column, and analyse that."
            )
        if not self.reml and self.family != "gaussian":
            raise OptionError(
                f"reml=False has no effect with family={self.family!r}. Leave it out."
            )
        if isinstance(self.reference, Mapping):
            object.__setattr__(self, "reference", dict(self.reference))
        if self.discard_after_event and self.events is None:
            raise OptionError(
                "discard_after_event=True needs events=, since nothing is observed after dropout."
            )
        for name in ("events", "subjects"):
            if (given := getattr(self, name)) is not None:
                empty = name == "events" and isinstance(given, pd.DataFrame) and given.empty
                frame = decoded(given if empty else as_frame(given))
                object.__setattr__(self, name, frame.rename(columns=str).copy())

    @property
    def logged(self) -> bool:
        """Whether the model is for the outcome's logarithm."""
        left = split_formula(self.formula)[0]
        return left.startswith(_LOG) and left.endswith(")")

    def outcome(self, table: Table) -> str:
        """The name of the column that is imputed."""
        left = split_formula(self.formula)[0]
        left = left[len(_LOG) : -1].strip() if self.logged else left
        scope = Scope("formulaic" if "`" in left else "patsy", {})
        computed = left not in table and "(" in left and not left.startswith(("Q(", "`"))
        computed = computed or (self.logged and left not in table and left[:1] not in "Q`")
        name = None if computed else column_named(left, table, scope)
        if name is None:
            raise OptionError(
                f"The left side of {self.formula!r} must be one column, or its np.log(). To impute "
                "on another scale, make that a column first."
            )
        return name
