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


def timeline(
    time: Array, entry: Array | None, strata: Array | None, status: Array | int = 1
) -> tuple[Array, Array | None]:
    """Each row's `ranks` and `before`, with the strata's times laid end to end."""
    times, ranks = np.unique(time, return_inverse=True)
    if entry is None and strata is None:
        return ranks, None
    first = 0 if entry is None else np.searchsorted(times, first_at_risk(entry, time, status))
    origin = 0 if strata is None else np.unique(strata, return_inverse=True)[1] * len(times)
    keys, ranks = np.unique(origin + ranks, return_inverse=True)
    return ranks + 1, np.searchsorted(keys, origin + first)


def first_at_risk(entry: Array, time: Array, status: Array | int) -> Array:
    """Just after entry, so that a subject's consecutive rows are never both at risk.

    The margin covers rounding, as between 0.3 and 0.1 + 0.2. An event at the very time of entry
    is kept, and a censored row of no length is at risk at no time.
    """
    after = np.nextafter(entry + 1e-14 * np.abs(entry), np.inf)
    return np.minimum(after, np.where(status > 0, time, np.nextafter(time, np.inf)))


def risk_sets(
    time: Array, status: Array, weight: Array, entry: Array | None, strata: Array | None
) -> RiskSets:
    """The risk sets of (R, n) data sets, each on its own `timeline`. Rows are (entry, time]."""
    given = [[None] * len(time) if each is None else each for each in (entry, strata)]
    ranks, before = zip(*map(timeline, time, *given, np.broadcast_to(status, time.shape)))
    stacked, starts = np.array(ranks), None if before[0] is None else np.array(before)
    return RiskSets(stacked, int(stacked.max()) + 1, status, weight, starts)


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
    steps, observed = Steps(sets, efron), cross(x, sets.events)

    def derivatives(params: Array) -> tuple[Array, Array]:
        at = PartialLikelihood(x, steps, predict(x, params) + offset)
        expected = at.expected()
        return observed - cross(x, expected), gram(x, expected) - at.between()

    return derivatives


class Steps:
    """The partial likelihood's denominators: one for each time with deaths, or each death.

    Under Efron's method, d tied deaths make d steps, in which 0, 1/d, ... of each has `gone`.
    As in R, each step then `counts` for their mean weight.
    """

    def __init__(self, sets: RiskSets, efron: bool) -> None:
        self.sets, self.efron, self.died = sets, efron, sets.events != 0
        self.times = times = np.flatnonzero(sets.deaths)
        self.counts, self.gone = sets.deaths.take(times), np.zeros(len(times))
        if efron:
            ties = sets.total(1.0 * self.died).take(times).astype(np.intp)
            self.times, self.counts = times.repeat(ties), (self.counts / ties).repeat(ties)
            earlier = np.arange(ties.sum()) - (np.cumsum(ties) - ties).repeat(ties)
            self.gone = earlier / ties.repeat(ties)
        self.bounds = np.searchsorted(self.times, sets.shape[1] * np.arange(sets.shape[0] + 1))

    def at_risk(self, values: Array) -> Array:
        """Sum (R, n) values over those at risk at each step."""
        sums = self.sets.at_risk(values).take(self.times)
        if self.efron:
            sums -= self.gone * self.sets.total(values * self.died).take(self.times)
        return sums

    def by_time(self, values: Array) -> Array:
        """Sum the steps' values at each of the (R, n_times) times."""
        shape = self.sets.shape
        return np.bincount(self.times, values, shape[0] * shape[1]).reshape(shape)

    def exposed(self, values: Array) -> Array:
        """For each row, sum the values of the steps at which it is at risk."""
        sums = self.sets.exposed(self.by_time(values))
        if self.efron:
            sums -= self.died * self.by_time(self.gone * values).take(self.sets.cells)
        return sums


class PartialLikelihood:
    """The sums over risk sets at a linear predictor `eta`.

    `effect` (R, n_times) multiplies the design at each time, for an effect that changes with it.
    """

    def __init__(self, x: Array, steps: Steps, eta: Array) -> None:
        self.x, self.steps, self.eta = x, steps, eta
        self.risk = np.exp(eta) * steps.sets.weight
        self.size = steps.at_risk(self.risk)
        self.jumps = steps.counts / self.size
        sums = [steps.at_risk(self.risk * x[:, j]) for j in range(x.shape[1])]
        self.means = np.reshape(sums, (x.shape[1], len(self.size))) / self.size

    def _at_steps(self, effect: Array | None) -> Array | float:
        return 1.0 if effect is None else effect.take(self.steps.times)

    def value(self) -> float:
        """The log partial likelihood, summed over the data sets."""
        return float(
            np.vdot(self.steps.sets.events, self.eta) - self.steps.counts @ np.log(self.size)
        )

    def expected(self, effect: Array | None = None) -> Array:
        """Each row's expected weight of events."""
        return self.risk * self.steps.exposed(self.jumps * self._at_steps(effect))

    def between(self, effect: Array | None = None) -> Array:
        """What the risk sets' means take from the information."""
        weighted = self.means * (self.steps.counts * self._at_steps(effect))
        spans = pairwise(self.steps.bounds)
        return np.array([weighted[:, a:b] @ self.means[:, a:b].T for a, b in spans])

    def information(self, effect: Array | None = None) -> Array:
        """(R, k, k)."""
        return gram(self.x, self.expected(effect)) - self.between(effect)

    def scores(self, effect: Array | None = None) -> Array:
        """(R, k, n): each row's score residual times its weight. They add up to the score."""
        steps, sets, scale = self.steps, self.steps.sets, self._at_steps(effect)
        events = sets.events if effect is None else sets.events * effect.take(sets.cells)
        scores = self.x * (events - self.expected(effect))[:, None]
        shares = steps.counts / sets.deaths.take(steps.times)
        for j, mean in enumerate(self.means):
            scores[:, j] += self.risk * steps.exposed(self.jumps * scale * mean)
            scores[:, j] -= events * steps.by_time(shares * mean).take(sets.cells)
        return scores
