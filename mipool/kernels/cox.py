"""Cox's partial likelihood, with Breslow's or Efron's handling of ties."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from mipool.kernels.glm import reach
from mipool.kernels.linalg import Array, cross, gram, predict
from mipool.kernels.newton import EXACT, Maximum, maximise


class RiskSets:
    """Who is at risk and who fails at each time.

    `ranks` (R, n) numbers the distinct times in order, from 0 to `n_times - 1`. A row is at risk
    up to its rank, and with `before` only after that rank. `timeline` gives both.
    """

    def __init__(
        self, ranks: Array, n_times: int, status: Array, weight: Array, before: Array | None = None
    ) -> None:
        self.shape = len(ranks), n_times
        origins = n_times * np.arange(len(ranks))[:, None]
        self.cells, self._before = ranks + origins, None if before is None else before + origins
        self.weight, self.events = weight, status * weight
        self.deaths = self.total(self.events)

    def total(self, values: Array, cells: Array | None = None) -> Array:
        """Sum (R, n) values at each time."""
        cells = self.cells if cells is None else cells
        sums = np.bincount(cells.ravel(), values.ravel(), self.shape[0] * self.shape[1])
        return sums.reshape(self.shape)

    def at_risk(self, values: Array) -> Array:
        """Sum (R, n) values over those at risk at each time."""
        changes = self.total(values)
        if self._before is not None:
            changes -= self.total(values, self._before)
        return np.cumsum(changes[:, ::-1], axis=1)[:, ::-1]

    def exposed(self, hazard: Array) -> Array:
        """Sum (R, n_times) values over the times at which each row is at risk."""
        cumulative = np.cumsum(hazard, axis=1)
        own = cumulative.take(self.cells)
        return own if self._before is None else own - cumulative.take(self._before)

    def cumulative_hazard(self, risk: Array) -> Array:
        """Breslow's estimate at each row's own time; Nelson-Aalen's when all risks are 1."""
        hazard = self.deaths / np.maximum(self.at_risk(risk * self.weight), 1e-300)
        return self.exposed(hazard)


def timeline(time: Array, entry: Array | None, strata: Array | None) -> tuple[Array, Array | None]:
    """Each row's `ranks` and `before`, with the strata's times laid end to end."""
    times, ranks = np.unique(time, return_inverse=True)
    if entry is None and strata is None:
        return ranks, None
    first = 0 if entry is None else np.searchsorted(times, entry)
    origin = 0 if strata is None else np.unique(strata, return_inverse=True)[1] * len(times)
    keys, ranks = np.unique(origin + ranks, return_inverse=True)
    return ranks + 1, np.searchsorted(keys, origin + first)


def fit_cox(
    x: Array,
    sets: RiskSets,
    start: Array,
    offset: Array | float = 0.0,
    efron: bool = False,
    tolerance: float = EXACT,
) -> Maximum:
    """Maximise the partial likelihood on a whitened design with no constant."""
    derivatives = cox_derivatives(x, sets, offset, efron)
    return maximise(derivatives, lambda step: reach(x, step), start, tolerance)


def cox_derivatives(
    x: Array, sets: RiskSets, offset: Array | float = 0.0, efron: bool = False
) -> Callable[[Array], tuple[Array, Array]]:
    """The score and information, as a function of the coefficients."""
    n_times = sets.shape[1]
    # One denominator for each time with deaths, or under Efron for each death.
    times = np.flatnonzero(sets.deaths)
    counts = sets.deaths.take(times)
    share = np.zeros(len(times))
    if efron:
        ties = counts.astype(np.intp)
        times, counts, share = np.repeat(times, ties), np.ones(ties.sum()), _shares(ties)
    bounds = np.searchsorted(times, n_times * np.arange(len(x) + 1))
    observed = cross(x, sets.events)

    def denominators(values: Array) -> Array:
        sums = sets.at_risk(values).take(times)
        return sums - share * sets.total(values * sets.events).take(times) if efron else sums

    def by_time(values: Array) -> Array:
        return np.bincount(times, values, len(x) * n_times).reshape(sets.shape)

    def derivatives(params: Array) -> tuple[Array, Array]:
        risk = np.exp(predict(x, params) + offset) * sets.weight
        size = denominators(risk)
        hazard = sets.exposed(by_time(counts / size))
        if efron:
            hazard -= sets.events * by_time(share / size).take(sets.cells)
        means = np.array([denominators(risk * x[:, j]) for j in range(x.shape[1])])
        means *= np.sqrt(counts) / size
        between = [means[:, a:b] @ means[:, a:b].T for a, b in pairwise(bounds)]
        return observed - cross(x, risk * hazard), gram(x, risk * hazard) - np.array(between)

    return derivatives


def score_residuals(
    x: Array, risk: Array, time: Array, status: Array, entry: Array, *, efron: bool
) -> Array:
    """Each row's part in the score, for one stratum's (n, k) design.

    A row is at risk from `entry` to `time`, both included.
    """
    died = status > 0
    times, ties = np.unique(time[died], return_counts=True)
    first, stop = np.searchsorted(times, entry), np.searchsorted(times, time, side="right")
    weighted = risk[:, None] * np.column_stack([np.ones(len(x)), x])

    def total(places: Array, values: Array) -> Array:
        sums = np.zeros((len(times) + 1, values.shape[1]))
        np.add.at(sums, places, values)
        return sums[:-1]

    at_risk = np.cumsum(total(first, weighted) - total(stop, weighted), axis=0)
    # A step for each death, in which under Efron those who die at that time are partly gone.
    step, own = np.repeat(np.arange(len(times)), ties), stop[died] - 1
    gone = efron * _shares(ties)[:, None]
    sums = at_risk[step] - gone * total(own, weighted[died])[step]
    means = sums / sums[:, :1]
    hazard = means / sums[:, :1]
    cumulative = np.cumsum(np.vstack([np.zeros(hazard.shape[1]), total(step, hazard)]), axis=0)
    exposed = cumulative[stop] - cumulative[first]
    exposed[died] -= total(step, gone * hazard)[own]
    residuals = -risk[:, None] * (x * exposed[:, :1] - exposed[:, 1:])
    residuals[died] += x[died] - (total(step, means[:, 1:]) / ties[:, None])[own]
    return residuals


def _shares(ties: Array) -> Array:
    """0, 1/d, ... (d - 1)/d for each set of d tied deaths."""
    return (np.arange(ties.sum()) - np.repeat(np.cumsum(ties) - ties, ties)) / np.repeat(ties, ties)
