"""One stratum's cumulative hazard in one data set, with what its variance needs."""

from __future__ import annotations

import numpy as np

from mipool.analyses.models.problem import Problem
from mipool.kernels.cox import PartialLikelihood, Steps, risk_sets
from mipool.kernels.linalg import Array


class Baseline:
    """The cumulative hazard at `times`, for a row whose linear predictor is 0.

    `problem` is a block of one. Without `params` the estimate is Kaplan and Meier's -log S;
    otherwise Breslow's, or with `efron` its counterpart.

    Attributes
    ----------
    hazard, variance
        At each time; the variance is for known coefficients.
    slope
        (times, k): the hazard's derivative in the coefficients.
    """

    def __init__(self, problem: Problem, params: Array | None, efron: bool, times: Array) -> None:
        self._time, self._times, entry = problem.y[0], times, problem.rows.get("entry")
        sets = risk_sets(problem.y, problem.rows["status"], problem.total_weight, entry, None)
        eta = np.zeros_like(problem.y) if params is None else params @ problem.x + problem.offset
        self._steps = steps = Steps(sets, efron)
        self._at = at = PartialLikelihood(problem.x, steps, eta)
        clock = np.zeros(sets.shape[1])
        clock[sets.cells[0]] = self._time
        self._clock = clock[steps.times]
        self._entry = np.full_like(self._time, -np.inf) if entry is None else entry[0]
        jumps, self._scale = at.jumps, 1 / at.size
        if params is None:
            left = np.where(at.jumps < 1 - 1e-10, at.size - steps.counts, np.inf)
            jumps, self._scale = np.log(left / at.size) * np.where(np.isinf(left), 1, -1), 1 / left
        self.hazard = self._until(jumps, times)
        self.variance = self._until(at.jumps * self._scale, times)
        self.slope = -self._until((at.jumps * at.means).T, times)

    def _until(self, values: Array, times: Array, side: str = "right") -> Array:
        """Sum the steps' values up to each time."""
        sums = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
        return sums[np.searchsorted(self._clock, times, side)]  # type: ignore[call-overload]

    def influence(self, which: slice) -> Array:
        """(times, n): each row's part in the hazard's error, for known coefficients."""
        steps, at, times = self._steps, self._at, self._times[which]
        sets, pulls = steps.sets, at.jumps * self._scale
        shares = steps.counts / sets.deaths.take(steps.times)
        own = sets.events * steps.by_time(shares * self._scale).take(sets.cells)
        finished = own - at.risk * steps.exposed(pulls)
        so_far = self._until(pulls, times)[:, None] - self._until(pulls, self._entry, "left")
        return np.where(self._time <= times[:, None], finished, -at.risk * np.maximum(so_far, 0))
