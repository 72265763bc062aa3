"""Recurrent events whose follow-up was cut short."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipool.data import Block, Scope, Table
from mipool.data.block import Scaled
from mipool.imputers.base import Draw, Filler, Request
from mipool.imputers.follow_up.filler import FAR_BEYOND, FollowUpFiller
from mipool.imputers.follow_up.specification import FollowUp, amounts, planned_ends, refuse_rows
from mipool.imputers.follow_up.subjects import Subjects
from mipool.kernels.linalg import Array, gram, predict, whiten
from mipool.kernels.negative_binomial import NegativeBinomialLikelihood
from mipool.kernels.shrinkage import Derivatives

_UNSEEN = "For a subject who was never seen, give 0 events and an exposure of 0."
_LARGEST_LOG_MEAN = 20.0


@dataclass(frozen=True, repr=False, eq=False)
class EventCounts(FollowUp):
    """Add the events of the follow-up that each subject missed, under a negative binomial model.

    The data have a row per subject. Where follow-up fell short, completed data have the planned
    exposure, and the observed events plus imputed ones. `Delta` shifts the log rate of those.

    Parameters
    ----------
    formula
        The column of counts, and the predictors of its log rate.
    exposure, planned
        The column of time followed; and the time planned, as a number or a column.
    group, reference
        The column of arms; and the reference arm, or a dict from each arm to its reference.
        "mar" needs neither.
    strategy
        "mar", "j2r" (jump to reference) or "cr" (copy reference).
    where
        A condition for the subjects that `strategy` applies to. The others are missing at random.
    draw
        "posterior" or "ml".

    References
    ----------
    Keene, Roger, Hartley and Kenward (2014). Pharmaceutical Statistics 13, 258-264.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.EventCounts(
    ...     "events ~ arm + age", exposure="years", planned=1, group="arm", reference="placebo"
    ... )
    >>> data = mipool.simulation.event_counts(seed=1)
    >>> res = mipool.poisson("events ~ arm", data, exposure="years", imputer=imputer)
    >>> res.imputer.draw
    'posterior'
    """

    in_words = "a negative binomial model of the events after follow-up ended"

    formula: str
    exposure: str | None = None
    planned: float | str | None = None
    group: str | None = None
    reference: Any = None
    strategy: str = "j2r"
    where: str | None = None
    draw: Draw | None = None

    def __post_init__(self) -> None:
        self.check("planned", exposure="the column of the time for which each subject was followed")

    def ends(self, table: Table) -> Array:
        """Each row's planned exposure."""
        assert self.planned is not None
        cut = "count only the events and time within the plan"
        return planned_ends(table, table[self.exposure].name, "planned", self.planned, cut)

    def extend(self, table: Table, scope: Scope) -> None:
        name = self.outcome(table, scope)
        counts, exposure = amounts(table, name, _UNSEEN), amounts(table, self.exposure, _UNSEEN)
        whole = "Give the number of events, and not their rate."
        refuse_rows(table, counts % 1 > 0, f"Column {name!r} is not a whole number", whole)
        instant = f"Column {self.exposure!r} is 0, though there are events,"
        refuse_rows(table, (exposure == 0) & (counts > 0), instant, "Give the time that they took.")
        short = exposure < self.ends(table)
        for each in (name, table[self.exposure].name):
            table.reopen(each, short)

    def prepare(self, table: Table, request: Request) -> Filler:
        return _Counts(replace(self, draw=self.draw or request.draw or "posterior"), table, request)


class _Counts(FollowUpFiller):
    """Parameters are the coefficients, then the log of the variance of a gamma frailty."""

    def __init__(self, spec: EventCounts, table: Table, request: Request) -> None:
        subjects = Subjects(spec, table, request)
        super().__init__(spec, subjects, "log rate")
        self.counts, self.exposure = table[self.outcome].values, table[spec.exposure]
        self.ends, basis = spec.ends(table), whiten(subjects.own).matrix
        self.x, self.later = basis @ subjects.own, basis @ subjects.assumed
        # Under copy reference, the events so far are judged against the reference's rate too.
        self.earlier = self.later if spec.strategy == "cr" else self.x
        longest = self.exposure.values.max()
        if (beyond := self.ends > FAR_BEYOND * longest).any():
            table.notes.warn(
                f"For {beyond.sum():,} subjects, planned={spec.planned!r} is far beyond the "
                f"longest follow-up, {longest:g}. Check that both are in the same unit."
            )
        self.settle(request.roles, self.exposure.name, self.outcome, self.ends)

    def guess(self) -> Array:
        mean = self.counts.sum() / self.exposure.values.sum()
        return np.append(self.x.mean(axis=1) * np.log(mean), -1.0)

    def derivatives(self, block: Block) -> Derivatives:
        x, time = self.design(block), self.exposure.values[block.rows]
        offset = np.log(np.where(time > 0, time, self.ends[block.rows]))
        counts, weight = self.counts[block.rows], block.weight * (time > 0)
        likelihood = NegativeBinomialLikelihood(x, counts, weight, offset, linear=False)

        def with_prior(params: Array) -> tuple[Array, Array]:
            # A flat prior on the frailty's SD keeps the maximum finite without overdispersion.
            score, observed = likelihood.derivatives(params)
            score[:, -1] += 0.5
            # The coefficients' expected information leads to the maximum in small samples too.
            mean, information = np.exp(predict(x, params[:, :-1]) + offset), np.zeros_like(observed)
            information[:, :-1, :-1] = gram(x, weight * mean / (1 + np.exp(params[:, -1:]) * mean))
            information[:, -1, -1] = np.maximum(observed[:, -1, -1], 0.5)
            return score, information

        return with_prior

    def complete(
        self, block: Block, params: Array, error: Array, rng: np.random.Generator
    ) -> Scaled:
        from scipy.stats import poisson

        owner, rows = self.short_rows(block)
        beta = (params + error)[owner, :-1]
        # Near 0, the posterior of the frailty's SD is closer to normal than that of its log.
        variance = np.exp(params[:, -1]) * (1 + error[:, -1] / 2) ** 2
        shape = 1 / np.maximum(variance[owner], 1e-12)
        counts, time, ends = self.counts[rows], self.exposure.values[rows], self.ends[rows]
        expected = time * np.exp(np.vecdot(beta, self.earlier.T[rows]))
        left = rng.standard_gamma(shape + counts) / (shape + expected) * (ends - time)
        chance = rng.random(len(rows))

        def cells(log_rate: Array) -> dict[str, Array]:
            mean = np.minimum(left * np.exp(np.minimum(log_rate, 500)), np.exp(_LARGEST_LOG_MEAN))
            further = np.maximum(poisson.ppf(chance, mean), 0)
            return {self.outcome: counts + further, self.exposure.name: ends}

        return Scaled(np.vecdot(beta, self.later.T[rows]), cells)
