"""The probit model behind the imputations of a binary or ordinal outcome."""

from __future__ import annotations

import numpy as np

from mipool.errors import DataError, FitError, OptionError, listing
from mipool.imputers.reference_based.specification import Specification
from mipool.imputers.reference_based.trial import Trial
from mipool.kernels.boxes import OPEN, draw_in_box
from mipool.kernels.conditional import lower_root, regress
from mipool.kernels.linalg import Array, cross, whiten
from mipool.kernels.probit import CORRELATIONS, Probit
from mipool.kernels.strategies import MissingOutcomes, assumed_design

MAX_LEVELS = 20
MAX_VISITS = 12


class LatentModel:
    """Fitted to the original data once. `values` are the outcome's levels, in order.

    Subjects who have a missing outcome are numbered as in `missing`.
    """

    def __init__(self, spec: Specification, trial: Trial) -> None:
        _check_options(spec, trial)
        self.values, self.random = _ordered_values(spec, trial), spec.draw == "posterior"
        events, absent, visits = trial.events, np.isnan(trial.y), trial.y.shape[1]
        codes = np.where(absent, -1, (trial.y[..., None] == self.values).argmax(axis=2))
        # What is seen after an event follows another mean, so it must not inform this model.
        fitted = np.where(events.affected(visits), -1, codes)
        _check_variation(trial, fitted, self.values)
        some, assumed = absent.any(axis=1), assumed_design(trial.own, trial.referred, events)
        basis = whiten(trial.own[fitted >= 0].T).matrix
        if len(whiten(np.vstack([trial.own[fitted >= 0], *assumed[some]]).T).matrix) > len(basis):
            raise FitError(
                "The imputation model cannot predict every missing outcome: no outcome before an "
                "event informs one of its terms. Merge rare levels, or simplify the formula."
            )
        own, reference = trial.arm * spec.by_group, trial.reference * spec.by_group
        self.model = Probit(trial.own @ basis.T, fitted, len(self.values), own, spec.covariance)
        fit = self.model.fit()
        if fit is None:
            raise FitError(
                f"The latent model with covariance={spec.covariance!r} did not converge. Simplify "
                "the formula, merge rare levels, or use covariance='ar1' and by_group=False."
            )
        self.fit = fit
        washed = (events.strategy == "washout") & (trial.arm != trial.reference)
        self.missing = MissingOutcomes(assumed @ basis.T, trial.y, events, own, reference, washed)
        self.codes = np.maximum(codes[some], 0)
        self.kind = self.missing.kind[np.unique(self.missing.subject, return_index=True)[1]]
        # A mean that is carried forward keeps the thresholds of its own visit.
        carried = events.affected(visits) & (events.strategy == "lmcf")[:, None]
        self.cut_at = np.where(carried, events.start[:, None] - 1, np.arange(visits))[some]

    def parameters(self, weights: Array, rng: np.random.Generator) -> Array:
        """A draw for each data set, in which subjects count `weights` (R, n) times.

        A resample's estimate is one Newton step from the original's, which agrees with a refit to
        first order.
        """
        fit = self.fit
        params = fit.params + (weights / weights.mean(axis=1, keepdims=True) - 1) @ fit.influence
        return params + rng.standard_normal(params.shape) @ fit.root.T if self.random else params

    def draw(
        self, params: Array, owner: Array, subject: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Latent outcomes (C, V) and thresholds (C, V, levels - 1), for C subjects in data sets."""
        beta, edges, roots = self.model.natural(params)
        sigma, kind = self.missing.covariances(roots @ roots.mT), self.kind[subject]
        mean, seen = cross(self.missing.design[subject], beta[owner]), self.missing.seen[kind]
        edges, codes = edges[owner[:, None], self.cut_at[subject]], self.codes[subject, :, None]
        lower, upper = (
            np.where(seen, np.take_along_axis(edges, codes + side, axis=2)[..., 0] - mean, beyond)
            for side, beyond in enumerate([-OPEN, OPEN])
        )
        known = draw_in_box(lower, upper, sigma[owner, kind], seen, rng)
        slopes, residual = regress(sigma, self.missing.seen)
        noise = cross(lower_root(residual)[owner, kind], rng.standard_normal(mean.shape))
        return mean + cross(slopes[owner, kind], known) + noise, edges[..., 1:-1]


def _check_options(spec: Specification, trial: Trial) -> None:
    family = f"family={spec.family!r}"
    if spec.draw not in ("posterior", "ml"):
        raise OptionError(f"With {family}, draw is 'posterior' or 'ml'. Leave it unset.")
    if spec.covariance not in CORRELATIONS:
        raise OptionError(f"With {family}, choose covariance from 'us', 'ar1' and 'cs'.")
    if (trial.events.strategy == "rtb").any():
        raise OptionError(
            f"Return to baseline moves a continuous outcome, so is not defined for {family}. Use "
            "'j2r' or 'washout'."
        )
    if trial.y.shape[1] > MAX_VISITS:
        raise DataError(
            f"There are {trial.y.shape[1]} visits, and with {family} the limit is {MAX_VISITS}. "
            "Keep the visits that are analysed, and some before them."
        )


def _ordered_values(spec: Specification, trial: Trial) -> Array:
    column = trial.table[trial.outcome]
    count = len(column.support)
    if spec.family == "binomial" and count > 2:
        raise DataError(
            f"A binomial outcome has two values, and {column.name!r} has "
            f"{listing(map(column.label, column.support))}. Recode it, or use family='ordinal'."
        )
    if count > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {count:,} values, and the limit for an ordinal outcome is "
            f"{MAX_LEVELS}. Merge levels, or use family='gaussian'."
        )
    column.require_order("An ordinal imputation")
    return column.support[list(column.display)] if column.labels else column.support


def _check_variation(trial: Trial, codes: Array, values: Array) -> None:
    """Refuse a visit or an arm with one outcome only, and note an arm that has one at a visit."""

    def only(among: Array) -> str | None:
        found = values[np.unique(among[among >= 0])]
        if len(found) > 1:
            return None
        labels = listing(map(trial.table[trial.outcome].label, found))
        return f"{trial.outcome!r} is {f'always {labels}' if labels else 'never observed'}"

    visits = trial.schedule.visits
    for visit, each in zip(visits, codes.T):
        if fault := only(each):
            place, remedy = f" at visit {visit!r}", "Leave out that visit's rows."
            if len(visits) == 1:
                place, remedy = "", "Check the column, and how it was read."
            raise FitError(
                f"Before any event, {fault}{place}. The model needs at least two outcomes. {remedy}"
            )
    for index, arm in enumerate(trial.arms):
        own = codes[trial.arm == index]
        if (own >= 0).any() and (fault := only(own)):
            raise FitError(
                f"Before any event, {fault} in arm {arm!r}, so its effect cannot be estimated. "
                "Leave that arm out, or merge it with another."
            )
        if any((each >= 0).any() and only(each) for each in own.T):
            trial.table.notes.note(
                f"At some visit, an arm has only one value of {trial.outcome!r}, so its "
                "imputations there rest on a weak prior."
            )
