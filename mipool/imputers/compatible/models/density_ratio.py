"""Semiparametric density-ratio model (Chen, Xie and Qian 2011)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from mipool.imputers.compatible.bins import Bins, Proposal
from mipool.imputers.compatible.models.base import (
    ConditionalModel,
    Information,
    LogLikelihood,
    ModelState,
)
from mipool.imputers.compatible.terms import Completed, Pick, Term
from mipool.kernels.linalg import Array, pieces
from mipool.kernels.tilting import Tilt, choose

LogProbabilities = Callable[[Array, slice, slice], Array]
"""From (R, K, H) candidates' codes, in a range of data sets and one of cells, to their log
probabilities, up to a constant for each cell."""


class DensityRatioModel(ConditionalModel):
    """log P(bin k) = log nₖ + Σⱼ Sⱼₖ ηⱼ + constant, for observed counts n and statistics S.

    With indicators for S it is a multinomial logit, and with a value and its square it holds the
    normal linear model. A state's response is codes, and its context the (R, K) log nₖ.
    """

    reuses_information = 8

    def __init__(self, bins: Bins, terms: Sequence[Term], reference: Completed) -> None:
        self.bins, self.fixed, self.n_main = bins, bins.fixed, bins.n_main
        super().__init__(
            [
                [(), *terms] if j < bins.n_main else [()] if j < bins.n_base else []
                for j in range(len(bins.statistics))
            ],
            reference,
        )

    def _split(self, state: ModelState, eta: list[Array]) -> tuple[Array, list[int]]:
        """The (R, K) part of the log probabilities that all rows share; and which η vary."""
        random = [j for j, _ in self.random.terms] if self.random else []
        varying = [j for j, each in enumerate(self.predictors) if any(each.terms) or j in random]
        constants = [
            each.ravel()[:: each[0].size] * (j not in varying) for j, each in enumerate(eta)
        ]
        return state.context + np.transpose(constants) @ self.bins.statistics, varying

    def _tilt(self, state: ModelState, eta: list[Array], dtype: type = np.float32) -> Tilt:
        """The distribution over bins in each row. `eta[0]` must have a value for every row."""
        base, varying = self._split(state, eta)
        stacked = np.reshape([eta[j] for j in varying], (-1, *eta[0].shape)).swapaxes(0, 1)
        return Tilt(base, self.bins.statistics[varying], stacked, dtype)

    def log_probabilities(
        self, state: ModelState, eta: list[Array], proposal: Proposal
    ) -> LogProbabilities:
        """Those of a proposal's candidates, in cells with these (R, H) linear predictors."""
        tilt = self._tilt(state, eta)
        return lambda codes, sets, rows: proposal.spread(tilt.logits(sets, rows), codes)

    def row_derivatives(
        self, state: ModelState, eta: list[Array], with_information: bool, every: bool = False
    ) -> tuple[list[Array], Information]:
        """S − E(S), and Cov(S). An η with no coefficient is skipped, unless `every`."""
        statistics = self.bins.statistics
        used = [j for j, each in enumerate(self.predictors) if each.size or every]
        pairs = list(combinations_with_replacement(used, 2)) if with_information else []
        products = {(a, b): statistics[a] * statistics[b] for a, b in pairs}
        products = {pair: values for pair, values in products.items() if values.any()}
        tilt = self._tilt(state, eta, np.float64 if with_information else np.float32)
        moments = tilt.means(np.array([*statistics[used], *products.values()])).swapaxes(0, 1)
        means, raw = dict(zip(used, moments)), dict(zip(products, moments[len(used) :]))
        own = self.bins.of_code.take(state.y)
        first = [
            each.take(own) - means[j] if j in means else own for j, each in enumerate(statistics)
        ]
        return first, {(a, b): raw.get((a, b), 0.0) - means[a] * means[b] for a, b in pairs}

    def row_scores(self, state: ModelState, data: Completed) -> list[Array]:
        return self.row_derivatives(state, self.eta(data, state.params), False, every=True)[0]

    def log_likelihood(self, state: ModelState, data: Completed, pick: Pick) -> LogLikelihood:
        base, varying = self._split(state, self.eta(data, state.drawn))
        statistics = self.bins.statistics[varying].astype(np.float32)
        own = statistics[:, pick(self.bins.of_code.take(state.y))]
        base = base.astype(np.float32)[..., None, None]

        def log_likelihood(eta: list[Array], sets: slice, rows: slice) -> Array:
            eta = [eta[j] for j in varying]
            logits = [
                sum((each * s for each, s in zip(eta, column) if s), base[sets, k])
                for k, column in enumerate(statistics.T)
            ]
            top = reduce(np.maximum, logits)
            total = sum(np.exp(np.maximum(each - top, -60.0)) for each in logits)
            return sum(each * s[sets, :, rows] for each, s in zip(eta, own)) - top - np.log(total)

        return log_likelihood

    def log_likelihood_ratio(
        self, state: ModelState, data: Completed, old: list[Array], new: list[Array]
    ) -> Array:
        own = self.bins.statistics[:, self.bins.of_code.take(state.y)]
        gain = sum((b - a) * each for a, b, each in zip(old, new, own) if a is not b)
        return gain - self._tilt(state, new).log_totals() + self._tilt(state, old).log_totals()

    def sample(self, state: ModelState, eta: list[Array], rng: np.random.Generator) -> Array:
        tilt, bins = self._tilt(state, eta), np.empty(eta[0].shape, np.intp)
        for sets, rows in pieces(tilt.shape):
            bins[sets, rows] = choose(tilt.logits(sets, rows), rng)
        return self.bins.draw(bins, rng)
