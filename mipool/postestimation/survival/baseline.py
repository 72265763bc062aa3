"""One stratum's cumulative hazard in one data set, with what its variance needs."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipool.analyses.models.problem import Problem
from mipool.kernels.cox import PartialLikelihood, Steps, first_at_risk, risk_sets
from mipool.kernels.linalg import Array


class Paths(NamedTuple):
    """Each row's part in the hazard's error at every time, in memory that is linear in the rows.

    It is `level + slope * pull`, and its level and slope change only as the row enters and leaves.
    Change j is of row `rows[j]`, and holds from time number `at[j]` on.
    """

    rows: Array
    at: Array
    level: Array
    slope: Array
    pull: Array

    def _running(self, changes: Array, at: Array) -> Array:
        return np.cumsum(np.bincount(at, changes, len(self.pull) + 1))[:-1]

    def total(self, weights: Array) -> Array:
        """Their weighted sum at each time."""
        level, slope = (
            self._running(each * weights[self.rows], self.at) for each in (self.level, self.slope)
        )
        return level + slope * self.pull

    def squares(self, groups: Array, factors: Array) -> Array:
        """The sum over groups of a factor times the square of their total, at each time."""
        order = np.lexsort((self.at, groups[self.rows]))
        group, at = groups[self.rows][order], self.at[order]
        first = np.searchsorted(group, group)
        steps = np.array([self.level[order], self.slope[order]])
        before = np.cumsum(steps, axis=1) - steps
        a, b = before = before - before[:, first]
        c, d = before + steps
        changes = c * c - a * a, 2 * (c * d - a * b), d * d - b * b
        sums = [self._running(each * factors[group], at) for each in changes]
        return sums[0] + self.pull * (sums[1] + self.pull * sums[2])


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
        self._entry = np.full_like(self._time, -np.inf)
        if entry is not None:
            self._entry = first_at_risk(entry, problem.y, problem.rows["status"])[0]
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

    @cached_property
    def paths(self) -> Paths:
        """Each row's part in the hazard's error, for known coefficients."""
        steps, at, risk = self._steps, self._at, self._at.risk[0]
        sets, pulls = steps.sets, at.jumps * self._scale
        shares = steps.counts / sets.deaths.take(steps.times)
        own = sets.events * steps.by_time(shares * self._scale).take(sets.cells)
        finished = (own - at.risk * steps.exposed(pulls))[0]
        entered = risk * self._until(pulls, self._entry, "left")
        moments = np.append(np.minimum(self._entry, self._time), self._time)
        return Paths(
            np.tile(np.arange(len(risk)), 2),
            np.searchsorted(self._times, moments),
            np.append(entered, finished - entered),
            np.append(-risk, risk),
            self._until(pulls, self._times),
        )

    def influence(self, which: slice) -> Array:
        """(times, n): the same, written out for some of the times."""
        paths, numbers = self.paths, np.arange(len(self._times))[which, None]
        parts = (paths.at <= numbers) * (paths.level + paths.slope * paths.pull[which, None])
        return parts.reshape(len(numbers), 2, -1).sum(axis=1)
