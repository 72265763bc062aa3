"""The description of a reference-based imputation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mipool.data import Scope, Table, as_frame, column_named, split_formula
from mipool.data.visits import complete_schedule
from mipool.errors import OptionError, check_choice
from mipool.imputers.base import Draw, Filler, Imputer, Request, check_draw
from mipool.imputers.reference_based.events import read_strategy
from mipool.imputers.reference_based.filler import TrialFiller
from mipool.kernels.covariance import STRUCTURES
from mipool.kernels.linalg import Array


@dataclass(frozen=True, repr=False, eq=False)
class ReferenceBased(Imputer):
    """Impute a trial's outcome under an assumption about what follows an intercurrent event.

    The data are long, with a row per subject and visit; absent rows are added. The model is that
    of Carpenter, Roger and Kenward (2013). Resampling is by subject, within arm.

    Parameters
    ----------
    formula
        The outcome column, and its mean over visits.
    subject, visit, group
        Column names. Leave out the first two for a single follow-up.
    reference
        The reference arm, or a dict from each arm to its reference.
    strategy
        "mar", "j2r" (jump to reference), "cr" (copy reference), "cir" (copy increments in
        reference) or "lmcf" (last mean carried forward).
    events
        A frame with the subject, the first visit affected and optionally "strategy". Subjects not
        in it are MAR. By default the event is dropout, at the visit after the last observed one.
    covariance, by_group, reml
        "us", "ar1h", "csh" or "toeph"; whether each arm has its own; and REML or ML.
    draw
        "posterior", "bootstrap", "ml" or "mean". By default posterior, or bootstrap for a
        structured covariance.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.ReferenceBased(
    ...     "change ~ baseline*C(week) + arm*C(week)",
    ...     subject="subject", visit="week", group="arm", reference="placebo",
    ... )
    >>> data = mipool.simulation.trial(seed=1)
    >>> res = mipool.logit("I(change < -5) ~ arm", data, imputer=imputer, subset="week == 12")
    >>> res.imputer.draw
    'posterior'
    """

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

    @property
    def layout(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("subject", "visit", "group", "reference")}

    def arrange(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        table = Table(frame)
        return complete_schedule(table, self.subject, self.visit, self.group, self.outcome(table))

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

    def prepare(self, table: Table, request: Request) -> Filler:
        proper: Draw = "posterior" if self.covariance == "us" else "bootstrap"
        return TrialFiller(replace(self, draw=self.draw or request.draw or proper), table, request)
