"""The repeated-measures model behind the imputations: its fit, and draws of its parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.errors import FitError, Notes
from mipool.imputers.reference_based.coverage import check_visits, weakest_visit
from mipool.imputers.reference_based.specification import Specification
from mipool.imputers.reference_based.trial import Trial
from mipool.kernels import gibbs, reml
from mipool.kernels.covariance import structure
from mipool.kernels.linalg import Array
from mipool.kernels.repeated import Moments, RepeatedMeasures, distinct_rows
from mipool.kernels.strategies import MissingOutcomes, assumed_design

_REDRAWS = 20
_LEAST_SWEEPS = 10

SIMPLIFY = "Simplify the formula, or use a structured covariance or by_group=False."


class Parameters(NamedTuple):
    """Coefficients and covariances in working units, and the mask of data sets that have them."""

    beta: Array
    sigma: Array
    usable: Array


class BaseModel:
    """Fitted to the original data once, which is where every refit starts."""

    def __init__(self, spec: Specification, trial: Trial) -> None:
        self.draw, self.reml, self.arm = spec.draw, spec.reml, trial.arm
        visits = trial.y.shape[1]
        own, reference = trial.arm * spec.by_group, trial.reference * spec.by_group
        # What is seen after an event follows another mean, so it must not inform this model.
        y = np.where(trial.events.affected(visits), np.nan, trial.y)
        check_visits(trial, y, own, spec.by_group)
        weakest = weakest_visit(trial, y, own)
        self.advice = f"{weakest} Or else {SIMPLIFY.lower()}" if weakest else SIMPLIFY
        self.model = model = RepeatedMeasures(trial.own, y, own, trial.referred)
        self.structure = structure(spec.covariance, visits)
        design = assumed_design(trial.own, trial.referred, trial.events) @ model.basis.T
        washed = (trial.events.strategy == "washout") & (trial.arm != trial.reference)
        self.missing = MissingOutcomes(design, trial.y, trial.events, own, reference, washed)
        self.owners = np.nonzero(np.isnan(trial.y))[0]

        moments = model.moments(np.ones((1, len(y))))
        unknown = self.missing.undetermined(moments.null)[0]
        if unknown.any():
            raise FitError(
                f"The imputation model cannot predict subjects "
                f"{trial.schedule.name(np.unique(self.owners[unknown]))}: no outcome before an "
                "event informs one of their terms. "
                + (weakest or "Merge rare levels, or simplify the formula.")
            )
        self.start = reml.fit(model, moments, self.structure, self.reml)
        if not self.start.converged[0]:
            raise FitError(
                f"The imputation model with covariance={spec.covariance!r} did not converge. "
                + ("" if weakest else "One visit's outcome may be determined by the others. ")
                + self.advice
            )
        if model.aliases:
            trial.table.notes.note("Redundant terms of the imputation model were left out.")
        self.sweeps = self._burn_in(moments) if self.draw == "posterior" else 0

    def _burn_in(self, moments: Moments) -> int:
        needed = gibbs.burn_in(self.model, moments, self.start.sigma)
        if needed is None:
            raise FitError(
                f"The Gibbs sampler did not converge in {gibbs.MOST_SWEEPS} sweeps, because almost "
                f"all the information on some parameter is missing. {self.advice}"
            )
        return max(_LEAST_SWEEPS, needed)

    def parameters(self, weights: Array, rng: np.random.Generator, notes: Notes) -> Parameters:
        """A draw for each data set, in which subjects count `weights` (R, n) times."""
        if self.draw == "bootstrap":
            return self._bootstrapped(weights, rng, notes)
        distinct, which = distinct_rows(weights)
        moments = self.model.moments(distinct)
        beta, sigma, usable = (each[which] for each in self._fit(moments, distinct))
        if self.draw == "posterior" and usable.any():
            some = moments.take(which[usable])
            beta[usable], sigma[usable] = gibbs.draw(
                self.model, some, sigma[usable], self.sweeps, rng
            )
        return Parameters(beta, sigma, usable)

    def _fit(self, moments: Moments, needed: Array) -> Parameters:
        """Estimates, usable if they converged and can predict every subject that is `needed`."""
        fit = reml.fit(self.model, moments, self.structure, self.reml, self.start.theta[0])
        unknown = self.missing.undetermined(moments.null) & (needed[:, self.owners] > 0)
        usable = fit.converged & ~unknown.any(axis=1)
        fit.beta[~usable], fit.sigma[~usable] = self.start.beta, self.start.sigma
        return Parameters(fit.beta, fit.sigma, usable)

    def _bootstrapped(self, weights: Array, rng: np.random.Generator, notes: Notes) -> Parameters:
        """Estimates from a bootstrap of each data set; one that cannot be fitted is redrawn."""
        drawn = self._fit(self.model.moments(self._resample(weights, rng)), weights)
        for _ in range(_REDRAWS):
            failed = np.flatnonzero(~drawn.usable)
            if not failed.size:
                break
            notes.warn(
                "Some bootstrap samples for the imputation model could not be fitted, and were "
                f"redrawn, which understates its uncertainty. {SIMPLIFY}"
            )
            moments = self.model.moments(self._resample(weights[failed], rng))
            for kept, new in zip(drawn, self._fit(moments, weights[failed])):
                kept[failed] = new
        return drawn

    def _resample(self, weights: Array, rng: np.random.Generator) -> Array:
        counts = np.zeros_like(weights)
        for arm in np.unique(self.arm):
            part = weights[:, self.arm == arm]
            size = part.sum(axis=1)
            counts[:, self.arm == arm] = rng.multinomial(
                size.astype(int), part / np.maximum(size, 1)[:, None]
            )
        return counts
