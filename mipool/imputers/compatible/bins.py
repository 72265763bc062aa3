"""A column's support in bins, and the candidates that are drawn from them.

A conditional model gives each bin a probability. Within a bin, values keep their observed
frequencies, or are uniform where the support is smooth.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.support import Support, point_masses
from mipool.kernels.linalg import Array, whiten
from mipool.kernels.tilting import choose

EMPTY = -1e4
"""The log probability of a bin with no values in a data set."""


class Bins:
    """Bins of equal width in normal scores, which are finer in the tails than quantiles are.

    Parameters
    ----------
    support
        The values to group.
    unordered
        Whether they are only labels, each with its own bin and statistic.
    width
        In normal scores.

    Attributes
    ----------
    of_code
        The bin of each value of the support.
    exact
        Whether each bin has a single value.
    statistics
        (J, K): the density-ratio model's sufficient statistics. The first `n_main` depend on all
        the predictors from the start, and the first `n_base` have a constant.
    fixed
        The positions of the statistics that only ever have a constant.
    """

    def __init__(
        self,
        support: Support,
        unordered: bool,
        width: float = constants.BIN_WIDTH,
    ) -> None:
        self.support, self.of_code = support, np.arange(len(support))
        unordered = unordered or len(support) <= 2
        masses, scores = point_masses(support.counts), support.scores - support.scores[0]
        if not unordered and len(support) > min(1 + scores[-1] / width, constants.MOST_BINS):
            keys = np.floor(scores / max(width, scores[-1] / constants.MOST_BINS))
            alone = np.isin(self.of_code, masses)
            self.of_code = np.append(0, np.cumsum((np.diff(keys) > 0) | alone[1:] | alone[:-1]))
        self.size = int(self.of_code[-1]) + 1
        self.exact = self.size == len(support)
        self._expected = np.bincount(self.of_code, support.expected)
        observed = np.bincount(self.of_code, support.counts)
        smoothed = np.bincount(self.of_code, support.counts * support.smoothed)
        self._smoothed_share = smoothed / np.maximum(observed, 1)
        copies = np.where(self._expected[self.of_code] > 0, 1, support.counts).astype(np.intp)
        self._donors = np.repeat(np.arange(len(support)), copies)
        self._lengths = np.bincount(self.of_code, copies).astype(np.intp)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._log_within = np.log(copies / self._lengths[self.of_code]).astype(np.float32)
        self.fixed: set[int] = set()
        if unordered:
            # A constant column still needs one statistic, though it says nothing.
            self.statistics = np.eye(max(self.size, 2), self.size)[1:]
            self.n_main = self.n_base = len(self.statistics)
        else:
            self._choose_statistics(masses)

    def log_baseline(self, codes: Array, weight: Array) -> Array:
        """The (R, K) log counts that a model tilts, from (R, n) codes and observed rows' weights.

        In a smooth tail, nine tenths of the observed counts give way to the expected ones.
        """
        keys = self.of_code.take(codes) + self.size * np.arange(len(codes))[:, None]
        counts = np.bincount(keys.ravel(), weight.ravel(), len(codes) * self.size)
        counts = counts.reshape(len(codes), -1)
        expected = self._expected * counts.sum(axis=1, keepdims=True) / self.support.counts.sum()
        counts = counts + 0.9 * (expected - self._smoothed_share * counts)
        return np.where(counts > 0, np.log(np.maximum(counts, 1e-30)), EMPTY)

    def draw(self, bins: Array, rng: np.random.Generator) -> Array:
        """The code of a random value from each of these bins."""
        if self.exact:
            return bins
        within = (rng.random(bins.shape) * self._lengths[bins]).astype(np.intp)
        return self._donors[self._starts[bins] + within]

    def one_from_each(self, current: Array, rng: np.random.Generator) -> Array:
        """(R, K, H) codes: a value from every bin, and from its own the (R, H) current one."""
        bins = np.arange(self.size)[:, None] + np.zeros_like(current)[:, None]
        codes = self.draw(bins, rng)
        np.put_along_axis(codes, self.of_code[current][:, None], current[:, None], axis=1)
        return codes

    def _choose_statistics(self, masses: Array) -> None:
        """A location and its square, as in a normal model; and the departures from that."""
        support, counts = self.support, self.support.counts
        main, other = support.standardised(support.scores), support.standardised(support.values)
        if np.average(main * other, weights=counts) > 0.98:
            main, other = other, main
        # In a long tail, a little noise in its coefficient would otherwise go a long way.
        other = np.clip(other, *other[np.searchsorted(support.scores[:-1], (-2.5, 2.5))])
        apart = self.of_code if self.exact and self.size <= constants.FREE_LEVELS else masses
        codes = np.arange(len(support))
        base = [main, main**2, *(1.0 * (codes == code) for code in apart), other]
        # The weight of a smooth tail is a guess, so the data must be able to change it. They say
        # nothing of how it decays far beyond the observed values, so that stays as it is.
        base += [np.clip(side * support.scores - start, 0, 1.2) for side, start in support.tails]
        # What varies between rows is bounded, or some rows' probability would pile up at the ends.
        inner = np.clip(main, -2, 2)
        more = [inner**2, *(np.abs(inner - knot) for knot in (-1.0, 0.0, 1.0))]
        weights = counts + support.expected
        sizes = np.bincount(self.of_code, weights)

        def by_bin(each: Array) -> Array:
            rare = np.isin(each, (0, 1)).all() or np.average(each != 0, weights=counts) < 0.2
            each = each if rare else support.standardised(each)
            return np.bincount(self.of_code, each * weights) / sizes

        needed: list[Array] = []
        optional: list[Array] = []
        for each in map(by_bin, base):
            (needed if _adds(each, needed, sizes) else optional).append(each)
        self.statistics = np.array([*needed, *optional, *map(by_bin, more)])
        self.n_main, self.n_base = 1, len(needed)
        square = by_bin(main**2)
        self.fixed = {j for j, each in enumerate(self.statistics) if (each == square).all()}


def _adds(values: Array, others: list[Array], sizes: Array) -> bool:
    """Whether a statistic is more than a combination of the others, give or take 1%."""
    x = np.array([np.ones(len(sizes)), *others]) * np.sqrt(sizes)
    basis, scaled = whiten(x).matrix @ x / np.sqrt(len(sizes)), values * np.sqrt(sizes)
    left = scaled - (basis @ scaled) @ basis
    return bool(left @ left > 0.01 * (scaled @ scaled - (basis[0] @ scaled) ** 2) > 0)


class Proposal:
    """Candidates for a Gibbs step: by default, one from each bin.

    The current value is always among them, and they are exchangeable with it. So a choice in
    proportion to their probabilities leaves the exact distribution invariant (Tjelmeland 2004).
    """

    def __init__(self, bins: Bins) -> None:
        self.bins, self.size = bins, bins.size

    def candidates(self, current: Array) -> Array:
        """(R, size, H) codes, or what broadcasts to them, given the (R, H) current ones."""
        return np.arange(self.size)[None, :, None]

    def spread(self, by_bin: Array, codes: Array) -> Array:
        """The candidates' log probabilities, from the bins' (R, K, H or 1)."""
        return by_bin

    def choose(self, codes: Array, logits: Array, rng: np.random.Generator) -> Array:
        """Draw (R, H) codes by the candidates' log probabilities. Both may be overwritten."""
        return choose(logits, rng)


class Stratified(Proposal):
    """A random value from each bin, and then some spares from the current value's own.

    Random numbers would cost more than the likelihood, so the values are read from a random pool,
    at a random offset. `cells` is the most that a data set will need at once.
    """

    def __init__(self, bins: Bins, cells: int, rng: np.random.Generator) -> None:
        super().__init__(bins)
        self.size, self._rng = bins.size + constants.SPARE_CANDIDATES, rng
        self._pool = bins.draw(np.tile(np.arange(bins.size)[:, None], cells + 512), rng)

    def candidates(self, current: Array) -> Array:
        (count, width), size, pool = current.shape, self.bins.size, self._pool
        own = self.bins.of_code[current]
        offsets = self._rng.integers(pool.shape[1] - width + 1, size=(count, self.size - size + 1))
        codes = np.empty((count, self.size, width), np.intp)
        codes[:, :size] = sliding_window_view(pool, width, axis=1)[:, offsets[:, 0]].swapaxes(0, 1)
        codes.put(_places(codes, own), current)
        places = own * pool.shape[1] + np.arange(width)
        codes[:, size:] = pool.take(places[:, None] + offsets[:, 1:, None])
        return codes

    def spread(self, by_bin: Array, codes: Array) -> Array:
        size, out = self.bins.size, np.empty(codes.shape, by_bin.dtype)
        out[:, :size] = by_bin
        out[:, size:] = out.take(_places(out, self.bins.of_code.take(codes[:, -1])))[:, None]
        return out

    def choose(self, codes: Array, logits: Array, rng: np.random.Generator) -> Array:
        """The current value first competes with the spares, and the winner with the other bins."""
        size = self.bins.size
        own = _places(codes, self.bins.of_code.take(codes[:, -1]))
        spare = size + choose(np.hstack([logits[:, size:], logits.take(own)[:, None]]), rng)
        winner = np.where(spare < self.size, _places(codes, spare), own)
        codes.put(own, codes.take(winner))
        logits.put(own, logits.take(winner))
        return codes.take(_places(codes, choose(logits[:, :size], rng)))


class Lattice(Proposal):
    """Codes at an even `spacing`, among which the current one has a random place."""

    def __init__(self, bins: Bins, spacing: int, rng: np.random.Generator) -> None:
        super().__init__(bins)
        self.size, self._spacing, self._rng = constants.LATTICE, spacing, rng

    @classmethod
    def narrowing(cls, bins: Bins, rng: np.random.Generator) -> list[Lattice]:
        """A search from the widest bin down to neighbouring values."""
        spacing, found = bins._lengths.max() / (constants.LATTICE / 4), []
        while spacing >= 2:
            found.append(cls(bins, int(spacing), rng))
            spacing /= 4
        return [*found, cls(bins, 1, rng)]

    def candidates(self, current: Array) -> Array:
        place = self._rng.integers(self.size, size=current.shape)
        codes = (current - self._spacing * place)[:, None]
        codes = codes + self._spacing * np.arange(self.size)[:, None]
        self._outside = (codes < 0) | (codes >= len(self.bins.of_code))
        return np.clip(codes, 0, len(self.bins.of_code) - 1)

    def spread(self, by_bin: Array, codes: Array) -> Array:
        logits = np.take_along_axis(by_bin, self.bins.of_code.take(codes), axis=1)
        return np.where(self._outside, -np.inf, logits + self.bins._log_within.take(codes))

    def choose(self, codes: Array, logits: Array, rng: np.random.Generator) -> Array:
        return codes.take(_places(codes, choose(logits, rng)))


def _places(values: Array, which: Array) -> Array:
    """The flat positions in (R, K, H) values of one of the K for each of (R, H) cells."""
    places = which * values.shape[2]
    places += np.arange(0, values.size, values[0].size)[:, None]
    places += np.arange(which.shape[1])
    return places
