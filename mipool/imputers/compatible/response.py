"""Choose the conditional model for an analysis' outcome, and read that outcome from blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mipool.data import Block, Column, Roles, Scope, Table
from mipool.errors import OptionError
from mipool.imputers.columns.inverse import without_rescaling
from mipool.imputers.columns.targets import Target, read_target
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.bins import Bins
from mipool.imputers.compatible.missing_cells import MissingCells
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.parametric import (
    CountModel,
    CoxModel,
    LinearModel,
    LogisticModel,
)
from mipool.imputers.compatible.support import Support, point_masses
from mipool.imputers.compatible.terms import Completed, Term
from mipool.kernels.cox import RiskSets, timeline
from mipool.kernels.linalg import Array


class Response(ABC):
    """Chooses a model for the outcome, and reads its data from blocks.

    Attributes
    ----------
    names
        The columns that it stands for, which are not covariates.
    """

    names: tuple[str, ...]
    model: ConditionalModel

    @abstractmethod
    def specify(self, terms: Sequence[Term], spread: Sequence[Term], reference: Completed) -> None:
        """Make the model, with these terms for the mean and for any variance."""

    @abstractmethod
    def start_state(self, block: Block, weight: Array) -> ModelState:
        """The model's state in a block, in which rows with a missing outcome have no weight."""

    def fill(
        self, block: Block, state: ModelState, data: Completed, rng: np.random.Generator
    ) -> None:
        """Draw the missing outcomes."""
        return


class Survival(Response):
    """The time to the event, or to censoring, which may also depend on the covariates."""

    def __init__(self, roles: Roles, table: Table, censoring: bool) -> None:
        self.names = (*roles.outcome, str(roles.status))
        self._events = np.abs(table[roles.status].values - censoring)
        entry, strata = (
            table[roles.per_row[option]].values if option in roles.per_row else None
            for option in ("entry", "strata")
        )
        self._ranks, self._before = timeline(table[roles.outcome[0]].values, entry, strata)

    def specify(self, terms: Sequence[Term], spread: Sequence[Term], reference: Completed) -> None:
        self.model = CoxModel(terms, reference)

    def start_state(self, block: Block, weight: Array) -> ModelState:
        events, ranks = self._events.take(block.rows), self._ranks.take(block.rows)
        before = None if self._before is None else self._before.take(block.rows)
        sets = RiskSets(ranks, int(self._ranks.max()) + 1, events, weight, before)
        return self.model.start_state(events, weight, sets)


class Proportions(Response):
    """Complete proportions, with each row's number of trials."""

    def __init__(self, names: tuple[str, ...], shares: Array, trials: Array) -> None:
        self.names, self._shares, self._trials = names, shares, trials

    def specify(self, terms: Sequence[Term], spread: Sequence[Term], reference: Completed) -> None:
        self.model = LogisticModel(terms, reference)

    def start_state(self, block: Block, weight: Array) -> ModelState:
        shares, trials = self._shares.take(block.rows), self._trials.take(block.rows)
        return self.model.start_state(shares, weight, trials)


class Outcome(Response):
    """One value a row: those of `target`, or if it has none those of a complete `column`."""

    def __init__(
        self, names: tuple[str, ...], column: Column, target: Target | None, family: str
    ) -> None:
        self.names, self.column, self.target = names, column, target
        self._robust = family == "robust"
        observed = column.observed
        self._whole = not (observed % 1).any()
        self.kind = _kind(column, family, self._whole)
        # A column that is never negative stays so. A term such as its logarithm has no floor.
        least, plain = observed.min(), target is not None and target.column.name == target.name
        self._floor = (
            -np.inf if least < 0 or not plain else min(least, 1 if self._whole else least / 2)
        )
        scaled = np.log(observed) if self.kind == "positive" else observed
        self._centre, self._spread = scaled.mean(), scaled.std()

    def specify(self, terms: Sequence[Term], spread: Sequence[Term], reference: Completed) -> None:
        if self.kind in ("number", "positive"):
            self.model = LinearModel(terms, spread, reference, self._robust)
        elif self.kind == "binary":
            self.model = LogisticModel(terms, reference)
        elif self.kind == "count":
            self.model = CountModel(terms, reference)
            self.model.params[0] = np.log(self._centre)
        else:
            bins = Bins(Support(self.column.observed), self.kind == "levels")
            self.model = DensityRatioModel(bins, terms, reference)

    def start_state(self, block: Block, weight: Array) -> ModelState:
        if self.target is None:
            values = self.column.values.take(block.rows)
        else:
            missing = block.missing(self.target.name)
            values = np.where(missing, self.column.observed[0], self.target.values(block))
            weight = weight * ~missing
        if isinstance(self.model, DensityRatioModel):
            codes = self.column.codes(values)
            return self.model.start_state(
                codes, weight, self.model.bins.log_baseline(codes, weight)
            )
        if self.kind in ("binary", "count"):
            y = self.column.codes(values) * 1.0 if self.kind == "binary" else values
            return self.model.start_state(y, weight)
        scaled = np.log(values) if self.kind == "positive" else values
        return self.model.start_state((scaled - self._centre) / self._spread, weight)

    def fill(
        self, block: Block, state: ModelState, data: Completed, rng: np.random.Generator
    ) -> None:
        if self.target is None:
            return
        missing = MissingCells(block.missing(self.target.name))
        eta = self.model.eta(data, state.drawn)
        wanted = list(map(missing.pick, eta))
        if self.kind == "positive" and isinstance(self.model, LinearModel):
            drawn = self.model.resample(state, eta, wanted, rng)
        else:
            drawn = self.model.sample(state, wanted, rng)
        self.target.fill(block, self._values(drawn[missing.real], rng), rng)

    def _values(self, drawn: Array, rng: np.random.Generator) -> Array:
        if self.kind == "count":
            return drawn
        if self.kind not in ("number", "positive"):
            return self.column.support.take(drawn.astype(np.intp), mode="clip")
        values = self._centre + self._spread * drawn
        values = np.exp(values) if self.kind == "positive" else values
        if self._whole:
            values = np.floor(values + rng.random(len(values)))  # at random, to keep the mean
        return np.maximum(values, self._floor)


def _kind(column: Column, family: str, whole: bool) -> str:
    """Which regression suits an outcome. An "observed" one takes only values that occur."""
    counts = np.bincount(column.codes(column.observed))
    if len(counts) <= 2:
        return "binary"
    if (family == "count" and whole) or family in ("levels", "ordered"):
        return family
    # A small sample has few values too, but they seldom repeat.
    few = len(counts) <= min(constants.FEW_VALUES, 0.75 * counts.sum())
    if family in ("binary", "observed") or few or point_masses(counts).size:
        return "observed"
    on_log_scale = family not in ("number", "robust") and column.observed.min() > 0
    return "positive" if on_log_scale else "number"


def read_responses(roles: Roles, table: Table, scope: Scope, rows: Array) -> list[Response]:
    """The outcome, and after a survival time its censoring."""
    assert roles.design is not None and roles.observe is not None
    family, left = str(roles.family), roles.outcome_design
    if roles.status:
        censored = not table[roles.status].values[rows].all()
        event = Survival(roles, table, censoring=False)
        return [event, Survival(roles, table, censoring=True)] if censored else [event]
    names = tuple(name for name in roles.outcome if name not in roles.design.columns)
    if not table.incomplete(roles.outcome):
        return [_complete(roles, names, table, rows)]
    if left is None:
        return [Outcome(names, table[names[0]], Target(table[names[0]]), family)]
    if set(left.incomplete) <= set(names):
        text = without_rescaling(next(iter(left.factors))) if len(left.factors) == 1 else left.text
        for copies in (False, True):
            with suppress(OptionError):
                if target := read_target(text, table, scope, copies):
                    return [Outcome(names, target.column, target, "observed" if copies else family)]
    # Several inputs are missing: model one, with the others among its predictors.
    column = max((table[name] for name in names or roles.outcome), key=lambda c: c.n_missing)
    linear = "robust" if family == "robust" else "number"
    family = "levels" if column.labels else linear if roles.observe.is_linear() else "observed"
    return [Outcome((column.name,), column, Target(column) if column.n_missing else None, family)]


def _complete(roles: Roles, names: tuple[str, ...], table: Table, rows: Array) -> Response:
    assert roles.observe is not None
    values = roles.observe(Block.of(table).restrict(rows[None]))[0]
    values = np.where(rows, values, values[..., rows.argmax(), None])
    if values.ndim == 2:
        trials = values.sum(axis=0)
        return Proportions(names, values[0] / np.maximum(trials, 1e-300), trials)
    if roles.family == "binary" and (values % 1).any():
        given = roles.per_row.get("var_weights")
        return Proportions(names, values, table[given].values if given else np.ones(table.n))
    if not roles.computed and table[names[0]].labels and roles.family != "ordered":
        values = table[names[0]].values  # coded by appearance, which renaming leaves alone
    return Outcome(names, Column("outcome", values, "number"), None, str(roles.family))
