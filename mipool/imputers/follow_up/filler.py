"""Fit a model of event rates to each data set, and complete its follow-up."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from mipool.data import Block, Roles
from mipool.data.block import Scaled
from mipool.errors import FitError
from mipool.imputers.base import Filler
from mipool.imputers.follow_up.review import review_analysis
from mipool.imputers.follow_up.specification import STRATEGIES, FollowUp
from mipool.imputers.follow_up.subjects import Subjects
from mipool.imputers.variance_kinds import variance_kind
from mipool.kernels.linalg import Array, cross
from mipool.kernels.newton import Maximum, maximise
from mipool.kernels.shrinkage import Derivatives, shrunk, weak_precision

FAR_BEYOND = 1.25
"""A plan this many times the longest follow-up is probably a mistake."""

_TOLERANCE = 1e-3
_LONGEST_STEP = 2.0
_PATIENCE = 16  # a level with no events is still moving then, and its information is not yet 0
_UNFITTED = "the model of event rates did not converge. Simplify the imputer's formula"


class FollowUpFiller(Filler):
    """A subclass sets `x`, the whitened (k, n) design, and then calls `settle`."""

    missing_at_random = False
    takes_case_weights = True
    x: Array

    def __init__(self, spec: FollowUp, subjects: Subjects, scale: str) -> None:
        self.imputer, self.subjects, self.draws = spec, subjects, frozenset({str(spec.draw)})
        self.table, self.outcome = subjects.table, subjects.outcome
        self.scales = {self.outcome: scale}
        self.modelled = tuple(subjects.design.groups)
        self.label = STRATEGIES[spec.strategy if subjects.switched.any() else "mar"]

    @abstractmethod
    def guess(self) -> Array:
        """Parameters from which to fit the original data."""

    @abstractmethod
    def derivatives(self, block: Block) -> Derivatives:
        """Of the log likelihood of each data set's observed follow-up."""

    @abstractmethod
    def complete(
        self, block: Block, params: Array, error: Array, rng: np.random.Generator
    ) -> Scaled:
        """Draw the rest of follow-up. `error` is to be added to the estimates, `params`."""

    def settle(self, roles: Roles, time: str, events: str, ends: Array) -> None:
        """Review the analysis, and fit the original data, which is where every refit starts."""
        table, subjects = self.table, self.subjects
        self.copied = tuple(subjects.covariates)
        self.columns = table.incomplete([events, time, *self.copied])
        switched, short = subjects.switched.sum(), subjects.short.sum()
        table.facts["Follow-up"] = f"completed for {short:,} of {table.n:,} subjects" + (
            f"; {switched:,} of them {self.label}, and {short - switched:,} are missing at random"
            * bool(switched)
        )
        if not short:
            return
        table.facts["Variance"] = variance_kind(bool(switched))
        subjects.require_events(events)
        review_analysis(table, roles, time, events, ends)
        self.start, self.precision = self.guess(), weak_precision(self.x)
        fit, steadied = self._fit(Block.of(table))
        if not fit.converged[0]:
            raise FitError(f"The data could not be imputed: {_UNFITTED}.")
        if steadied:
            table.notes.note(
                "A term of the imputation model has no finite estimate, as when a level has no "
                "events, so the model was given a weak prior. Consider merging rare levels."
            )
        self.start = fit.params[0]

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        for name, values in self.subjects.covariates.items():
            block.fill(name, values[block.rows.take(block.holes(name))])
        if not self.subjects.short.any():
            return
        parents = np.arange(len(block)) if block.parents is None else block.parents
        distinct, which = np.unique(parents, return_inverse=True)
        params, root, _, converged = (each[which] for each in self._fit(block.select(distinct))[0])
        params[~converged], root[~converged] = self.start, 0.0
        block.failures |= dict.fromkeys(np.flatnonzero(~converged).tolist(), _UNFITTED)
        noise = rng.standard_normal(params.shape) * (self.imputer.draw == "posterior")
        scaled = block.scaled[self.outcome] = self.complete(block, params, cross(root, noise), rng)
        block.fill_on_scale(self.outcome, scaled.values)

    def design(self, block: Block) -> Array:
        """The (R, k, n) design of a block."""
        return self.x[:, block.rows].transpose(1, 0, 2)

    def short_rows(self, block: Block) -> tuple[Array, Array]:
        """For each cell to be filled, its data set and its row of the table."""
        cells = block.holes(self.outcome)
        return cells // block.rows.shape[1], block.rows.take(cells)

    def _fit(self, block: Block) -> tuple[Maximum, bool]:
        """The estimates, and whether any data set needed the weak prior."""
        start = np.tile(self.start, (len(block), 1))
        if not start.size:
            none = np.zeros(len(block), int)
            return Maximum(start, np.zeros((len(block), 0, 0)), none, none == 0), False
        fit = maximise(
            self.derivatives(block), self._reach, start, _TOLERANCE, _PATIENCE, self._shorten
        )
        again = np.flatnonzero(~fit.converged | (fit.rank < len(self.start)))
        if again.size:
            steadied = shrunk(self.derivatives(block.select(again)), self.precision)
            refit = maximise(steadied, self._reach, start[again], _TOLERANCE, 200, self._shorten)
            for kept, new in zip(fit, refit):
                kept[again] = new
        return fit, bool(again.size)

    def _reach(self, step: Array) -> Array:
        """How far a step moves any linear predictor, or any further parameter."""
        k = len(self.x)
        return np.abs(np.hstack([step[:, :k] @ self.x, step[:, k:]])).max(axis=1)

    def _shorten(self, step: Array, params: Array) -> Array:
        return step / np.maximum(self._reach(step) / _LONGEST_STEP, 1)[:, None]
