"""The values that a column may be imputed with: the observed ones, and more in a long tail.

Where extreme outcomes make a covariate missing, its own extremes are never seen. Observed values
alone then bias a slope by a standard error or more in 1,000 rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr, ndtri

from mipool.imputers.compatible import constants
from mipool.kernels.linalg import Array

Allowed = Callable[[Array], Array]
"""From further values of a column to the mask of those at which the analysis is defined."""


def normal_scores(counts: Array) -> Array:
    """The normal quantile of each value's mid-rank, with Blom's (1958) offset."""
    return ndtri((np.cumsum(counts) - counts / 2 + 0.125) / (counts.sum() + 0.25))


def point_masses(counts: Array) -> Array:
    """The positions of values, such as 0, that are far commoner than their neighbours."""
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    common = counts >= max(constants.POINT_MASS * counts.sum(), 5)
    return np.flatnonzero(common & (counts > 1.5 * beside))


def plausible_range(observed: Array, heavy: bool) -> tuple[float, float]:
    """The limits beyond which no value is imputed, however long a tail seems."""
    low, median, high = np.quantile(observed, (0, 0.5, 1))
    multiple = constants.TAIL_LIMIT[heavy]
    return low - multiple * (median - low), high + multiple * (high - median)


def natural_bounds(seen: Array) -> tuple[float, float]:
    """The bounds that sorted values suggest: a sign, and the top of a proportion."""
    low, high = seen[0], seen[-1]
    floor = -np.inf if low < 0 else low / 50 if (seen % 1).any() else min(low, 1.0)
    return floor, 1.0 if low >= 0 and high <= 1 else 0.0 if high <= 0 else np.inf


class Support:
    """Sorted values, whose positions are their codes.

    Parameters
    ----------
    observed
        The observed values, with their repeats.
    allowed
        Given if values beyond the observed ones are wanted.
    heavy
        Whether the tails go further, and fall away more slowly, than the observed values suggest.
    step
        If given, the spacing of a grid that fills the whole plausible range, in place of tails.

    Attributes
    ----------
    counts, scores
        How often each value was observed, and its normal score.
    smoothed, expected
        Which values a smooth tail replaces; and how often each unobserved one would be expected.
    tails
        Each smooth tail's side, as 1 or -1, and how far out it begins, in normal scores.
    farthest
        Which values are at the end of a tail that no natural bound cuts short.
    is_grid
        Whether `step` took effect.
    """

    def __init__(
        self,
        observed: Array,
        allowed: Allowed | None = None,
        heavy: bool = False,
        step: float | None = None,
    ) -> None:
        seen, counts = np.unique(observed, return_counts=True)
        if len(seen) <= constants.FEW_VALUES and not _is_count(observed):
            allowed = None
        self.is_grid = allowed is not None and step is not None
        further: list[_Extension] = []
        if allowed is not None:
            limits = plausible_range(observed, heavy or self.is_grid)
            if step is None:
                further = _tails(seen, counts, heavy)
            else:
                further = [_grid(seen, counts, limits, step)]
            further = [_usable(each, seen, limits, allowed) for each in further]
            further = [each for each in further if len(each.values) > 1]
        self.values = np.unique(np.concatenate([seen, *(each.values for each in further)]))
        self.counts = np.bincount(self.codes(seen), counts, len(self.values))
        self.scores = np.interp(self.values, seen, normal_scores(counts))
        self.expected = np.zeros(len(self))
        self.smoothed, self.farthest = np.zeros((2, len(self)), bool)
        self.tails: list[tuple[float, float]] = []
        for each in further:
            self.expected += np.bincount(self.codes(each.values), each.expected, len(self))
            if self.is_grid:
                outside = (self.values < seen[0]) | (self.values > seen[-1])
                self.scores[outside] = np.interp(self.values[outside], each.values, each.scores)
            else:
                self._add_tail(each, seen)
        self.scores = np.maximum.accumulate(self.scores)

    def _add_tail(self, tail: _Extension, seen: Array) -> None:
        side, order = np.sign(tail.scores[0]), np.argsort(tail.values)
        self.tails.append((side, abs(tail.scores[0])))
        beyond = side * (self.values - tail.values[0]) >= 0
        self.smoothed |= beyond
        self.scores[beyond] = np.interp(self.values[beyond], tail.values[order], tail.scores[order])
        extreme = seen[-1] if side > 0 else seen[0]
        extension = side * (tail.values[-1] - extreme)
        if extension > 0 and not tail.bounded:
            self.farthest |= side * (self.values - extreme) > 0.8 * extension

    def __len__(self) -> int:
        return len(self.values)

    def codes(self, values: Array) -> Array:
        """The positions of values. One that is not here gets a neighbour's."""
        return np.searchsorted(self.values[:-1], values)

    def standardised(self, values: Array) -> Array:
        """Scale a number for each value to mean 0 and variance 1 among the observed ones."""
        centred = values - np.average(values, weights=self.counts)
        return centred / (np.sqrt(np.average(centred**2, weights=self.counts)) or 1.0)


def _is_count(values: Array) -> bool:
    """Whether whole numbers look like counts, and not like a scale with a top."""
    top = values.max()
    plain = values.min() == 0 and not (values % 1).any() and top > 4 and top != 10
    return bool(plain and values.var() > 0.8 * values.mean() and values.mean() < top / 2)


class _Extension(NamedTuple):
    """Further values, their normal scores and expected counts; and whether a bound ends them."""

    values: Array
    scores: Array
    expected: Array
    bounded: bool = False

    def where(self, kept: Array) -> _Extension:
        return _Extension(self.values[kept], self.scores[kept], self.expected[kept], self.bounded)

    def within(self, low: float, high: float) -> _Extension:
        """Cut at natural bounds."""
        kept = (low <= self.values) & (self.values <= high)
        return self.where(kept)._replace(bounded=not kept.all())


def _usable(
    further: _Extension, seen: Array, limits: tuple[float, float], allowed: Allowed
) -> _Extension:
    """The plausible values at which the analysis is defined: whole, if the observed ones are."""
    if not (seen % 1).any():
        further = further._replace(values=np.round(further.values))
    further = further.where((limits[0] <= further.values) & (further.values <= limits[1]))
    return further.where(allowed(further.values)) if len(further.values) else further


def _grid(seen: Array, counts: Array, limits: tuple[float, float], step: float) -> _Extension:
    """Even steps, so that a value can be imputed as precisely as an almost exact fit needs."""
    floor, ceiling = natural_bounds(seen)
    low, high = max(limits[0], floor), min(limits[1], ceiling)
    step = max(step, (high - low) / constants.MOST_GRID_POINTS)
    values = np.arange(low, high, step)
    for decimals in range(7):  # a value is no more precise than those that were recorded
        if (np.round(seen, decimals) == seen).all():
            values = np.unique(np.round(values, decimals))
            break
    inside, reach = normal_scores(counts), constants.TAIL_REACH[False]
    knots = [inside[0] - reach, *inside, inside[-1] + reach]
    scores = np.interp(values, [limits[0] - step, *seen, limits[1] + step], knots)
    # By exchangeability, about one further row would lie beyond each end.
    beyond = np.maximum(np.maximum(scores - inside[-1], inside[0] - scores), 0)
    return _Extension(values, scores, np.diff(scores, prepend=knots[0]) * np.exp(-2 * beyond))


def _tails(seen: Array, counts: Array, heavy: bool) -> list[_Extension]:
    """The long tails. The lower one of a positive column is fitted to its logarithm."""
    found, (floor, ceiling) = [], natural_bounds(seen)
    if upper := _upper_tail(seen, counts, heavy):
        tail, sigma = upper
        is_percentage = seen[0] >= 0 and 50 < seen[-1] <= 100 and sigma < 0
        found.append(tail.within(-np.inf, 100.0 if is_percentage else ceiling))
    positive = seen[0] > 0
    if mirrored := _upper_tail(-(np.log(seen) if positive else seen)[::-1], counts[::-1], heavy):
        tail, _ = mirrored
        values = np.exp(-tail.values) if positive else -tail.values
        found.append(_Extension(values, -tail.scores, tail.expected).within(floor, np.inf))
    return found


def _upper_tail(seen: Array, counts: Array, heavy: bool) -> tuple[_Extension, float] | None:
    """Extend the normal quantile plot by a shifted lognormal, x = a + b (exp(σu) − 1) / σ.

    Also gives σ: 0 for a normal tail, and positive for a longer one. There is no tail if the top
    value repeats, as at a ceiling, or if the values approach a bound.
    """
    scores, n = normal_scores(counts), counts.sum()
    used = (scores > 0.2) & (np.arange(len(seen)) > point_masses(counts).max(initial=-1))
    is_count = _is_count(seen.repeat(counts))
    if used.sum() < 3 or counts[-1] > (6 if is_count else min(4, 1 + n / 100)):
        return None
    u, y = scores[used], seen[used]
    # The precision of an order statistic, which also keeps one outlier from deciding the curve.
    weight = counts[used] * np.exp(-(u**2)) / (ndtr(u) * ndtr(-u))
    sigmas = np.linspace(-1.5, 1.2, 28)
    x = u * exprel(sigmas[:, None] * u)
    x -= np.average(x, axis=1, weights=weight)[:, None]
    weighted = weight * (y - np.average(y, weights=weight))
    best = ((x @ weighted) ** 2 / (x**2 @ weight)).argmax()
    size = counts[used].sum()
    sigma = float(sigmas[best] * size / (size + 10))  # shrunk towards the normal
    sigma = max(sigma, 0.0) if is_count else sigma
    if sigma < constants.BOUNDED_TAIL:
        return None
    x = u * exprel(sigma * u)
    x -= np.average(x, weights=weight)
    b = x @ weighted / (x**2 @ weight)

    def quantile(at: Array) -> Array:
        return b * at * exprel(sigma * at)

    replaced = min(constants.SMOOTHED_EXTREMES, n / 8)
    inner = max(np.flatnonzero(np.cumsum(counts) <= n - replaced)[-1], used.argmax())
    span = quantile(scores[-1]) - quantile(scores[inner])
    if sigma < 0 and seen[-1] - seen[inner] < 0.35 * span:
        return None  # the values stop short, as at a limit of the study's design
    first = ndtri(counts[: inner + 1].sum() / n)
    edges = np.arange(first, scores[-1] + constants.TAIL_REACH[heavy], constants.TAIL_STEP)
    at = (edges[1:] + edges[:-1]) / 2
    values = (seen[inner] + seen[inner + 1]) / 2 + quantile(at) - quantile(first)
    expected = -n * np.diff(ndtr(-edges))
    if heavy:
        exponential = (at > scores[-1]) * 2 * constants.TAIL_STEP * np.exp(-2 * (at - scores[-1]))
        expected = np.maximum(expected, exponential)
        # However light the fitted tail, it bends out to reach the plausible limit.
        short = max(plausible_range(seen.repeat(counts), heavy)[1] - values[-1], 0)
        values = values + short * (np.maximum(at - scores[-1], 0) / (at[-1] - scores[-1])) ** 2
    return _Extension(values, at, expected), sigma
