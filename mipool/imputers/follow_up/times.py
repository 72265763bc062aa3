"""Times to an event that were censored before the cutoff."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipool.data import Block, Scope, Table, as_names
from mipool.data.block import Scaled
from mipool.errors import DataError, OptionError
from mipool.imputers.base import Draw, Filler, Request
from mipool.imputers.follow_up.filler import FAR_BEYOND, FollowUpFiller
from mipool.imputers.follow_up.specification import FollowUp, amounts, planned_ends, refuse_rows
from mipool.imputers.follow_up.subjects import Subjects
from mipool.kernels.cox import RiskSets, cox_derivatives, timeline
from mipool.kernels.hazards import baseline_steps, first_passage
from mipool.kernels.linalg import Array, whiten
from mipool.kernels.shrinkage import Derivatives

_UNSEEN = "A subject who was never seen is censored at time 0."


@dataclass(frozen=True, repr=False, eq=False)
class EventTimes(FollowUp):
    """Follow censored subjects on to the cutoff, under a Cox model.

    The data have a row per subject. One who is censored before the cutoff gets an event at one of
    the later observed event times, or is censored at the cutoff. `Delta`, given for the time's
    column, shifts the log hazard after censoring.

    Parameters
    ----------
    formula
        The column of times, and the predictors of the log hazard.
    status, cutoff
        The column of 1 for an event and 0 for censoring; and the time at which follow-up was to
        end, as a number or a column.
    group, reference
        The column of arms; and the reference arm, or a dict from each arm to its reference.
        "mar" needs neither.
    strategy
        "mar" (censoring at random), "j2r" (jump to reference) or "cr" (copy reference). The last
        two are the same, since a hazard does not depend on the subject's past.
    where
        A condition for the subjects that `strategy` applies to. The others are censored at random.
    strata
        Columns whose groups each have their own baseline hazard; by default the analysis' strata.
        With the arm among them, the arms' hazards need not be proportional.
    draw
        "posterior" or "ml".

    References
    ----------
    Jackson et al. (2014). Statistics in Medicine 33, 4681-4694.
    Atkinson, Kenward, Clayton and Carpenter (2019). Pharmaceutical Statistics 18, 645-658.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.EventTimes(
    ...     "time ~ arm + age", status="died", cutoff=5, group="arm", reference="placebo"
    ... )
    >>> data = mipool.simulation.event_times(seed=1)
    >>> res = mipool.phreg("time ~ arm", data, status="died", imputer=imputer, n_imputations=5)
    >>> res.imputer.draw
    'posterior'
    """

    in_words = "a proportional hazards model of the time after censoring"

    formula: str
    status: str | None = None
    cutoff: float | str | None = None
    group: str | None = None
    reference: Any = None
    strategy: str = "j2r"
    where: str | None = None
    strata: str | Sequence[str] | None = None
    draw: Draw | None = None

    def __post_init__(self) -> None:
        self.check("cutoff", status="the column of 1 for an event and 0 for censoring")
        if self.strata is not None:
            object.__setattr__(self, "strata", as_names(self.strata))

    def ends(self, table: Table, time: str) -> Array:
        """Each row's cutoff."""
        assert self.cutoff is not None
        return planned_ends(table, time, "cutoff", self.cutoff, "censor them at the cutoff")

    def extend(self, table: Table, scope: Scope) -> None:
        name = self.outcome(table, scope)
        time, status = amounts(table, name, _UNSEEN), amounts(table, self.status, _UNSEEN)
        if str(self.status).upper() == "CNSR":
            raise DataError(
                "In ADaM, CNSR is 0 for an event, and status must be 1 for one. Make a column of "
                "CNSR == 0, and name that."
            )
        coding = "Recode it as 1 for an event and 0 for censoring."
        refuse_rows(
            table, ~np.isin(status, (0, 1)), f"Column {self.status!r} is not 0 or 1", coding
        )
        short = (status == 0) & (time < self.ends(table, name))
        for each in (name, table[self.status].name):
            table.reopen(each, short)

    def prepare(self, table: Table, request: Request) -> Filler:
        analysed = request.roles.per_row
        if "entry" in analysed:
            raise OptionError(
                "EventTimes follows each subject from time 0, on one row, so it does not suit "
                "entry=. Measure time from randomisation, and leave entry out."
            )
        spec = replace(self, draw=self.draw or request.draw or "posterior")
        if spec.strata is None and "strata" in analysed:
            spec = replace(spec, strata=analysed["strata"])
        return _Times(spec, table, request)


class _Times(FollowUpFiller):
    """Ranks number the distinct times from 1, with the strata laid end to end."""

    def __init__(self, spec: EventTimes, table: Table, request: Request) -> None:
        strata = [table[name].name for name in spec.strata or ()]
        subjects = Subjects(spec, table, request, strata)
        super().__init__(spec, subjects, "log hazard")
        self.modelled += tuple(strata)
        time, self.status = table[self.outcome].values, table[spec.status]
        self.ends = spec.ends(table, self.outcome)
        own, assumed = _stratum_codes(subjects, strata)

        # Whitening after the strata's indicators removes whatever their baselines absorb.
        indicators = np.eye(own.max() + 1)
        designs = [
            np.vstack([indicators[:, codes], x])
            for codes, x in [(own, subjects.own), (assumed, subjects.assumed)]
        ]
        basis = whiten(designs[0]).matrix[len(indicators) :]
        self.x, self.later = (basis @ each for each in designs)

        self.ranks, self.before = timeline(time, None, own)
        keys = np.unique(own + 1j * time)
        self.times = np.append(0.0, keys.imag)
        self.left, self.last = (
            np.searchsorted(keys, assumed + 1j * each, side="right") for each in (time, self.ends)
        )
        self._review_horizon(keys.real, assumed)
        self.settle(request.roles, self.outcome, self.status.name, self.ends)

    def _review_horizon(self, stratum_of_rank: Array, assumed: Array) -> None:
        longest = self.times[np.searchsorted(stratum_of_rank, assumed, side="right")]
        beyond = self.subjects.short & (self.ends > FAR_BEYOND * longest)
        if beyond.any():
            self.table.notes.warn(
                f"For {beyond.sum():,} censored subjects, the cutoff is far beyond the longest "
                f"follow-up{' in their stratum' * bool(stratum_of_rank.any())}, after which no "
                "event can be imputed. Check its unit, or use an earlier cutoff."
            )

    def _risk_sets(self, block: Block, weight: Array) -> RiskSets:
        assert self.before is not None
        rows = block.rows
        return RiskSets(
            self.ranks[rows], len(self.times), self.status.values[rows], weight, self.before[rows]
        )

    def guess(self) -> Array:
        return np.zeros(len(self.x))

    def derivatives(self, block: Block) -> Derivatives:
        return cox_derivatives(self.design(block), self._risk_sets(block, block.weight), efron=True)

    def complete(
        self, block: Block, params: Array, error: Array, rng: np.random.Generator
    ) -> Scaled:
        beta, weight = params + error, block.weight
        if self.imputer.draw == "posterior":  # a Bayesian bootstrap of the baseline, given beta
            weight = weight * rng.standard_exponential(weight.shape)
        risk = np.exp(np.take_along_axis(beta @ self.x, block.rows, axis=1))
        steps = baseline_steps(self._risk_sets(block, weight), risk)
        owner, rows = self.short_rows(block)
        endurance = rng.standard_exponential(len(rows))

        def cells(log_hazard: Array) -> dict[str, Array]:
            amount = endurance * np.exp(np.minimum(-log_hazard, 500))
            rank = first_passage(steps, owner, self.left[rows], amount)
            event = rank <= self.last[rows]
            time = np.where(event, self.times[rank * event], self.ends[rows])
            return {self.outcome: time, self.status.name: 1.0 * event}

        return Scaled(np.vecdot(beta[owner], self.later.T[rows]), cells)


def _stratum_codes(subjects: Subjects, strata: list[str]) -> Array:
    """Each row's stratum during follow-up and after it, which differ if the arm is one of them."""
    table, keys = subjects.table, [np.zeros(2 * subjects.table.n)]
    for name in strata:
        given = table[name].values
        keys.append(np.append(given, subjects.assumed_arm if name == subjects.group else given))
    codes = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].reshape(2, -1)
    refuse_rows(
        table,
        ~np.isin(codes[1], codes[0]),
        "The reference arm has nobody in the stratum of the subjects",
        "Merge strata, or take the arm out of them.",
    )
    return codes
