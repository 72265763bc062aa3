"""A model of which cells go missing, for deleting further ones in the same way."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from scipy.special import logit

from mipool.data import Block, Column, Table
from mipool.kernels.clusters import Clusters
from mipool.kernels.glm import expit
from mipool.kernels.linalg import Array

_MOST_FITTED_ROWS = 20_000
_MOST_LEVELS = 20
_MOST_PROBABLE = 0.85
"""Beyond it, a row would stand for so many others that it alone decided the estimate."""


class MissingnessModel:
    """A logistic regression for each column's being missing, in order of their missing counts.

    Each is on the complete columns, on whether the earlier columns are missing, and on their
    values where they are not. So a pattern that is drawn from it is missing at random (Robins and
    Gill 1997), and columns that go missing together or in turn still do.

    Parameters
    ----------
    table
        The data.
    names
        The incomplete columns to model.
    predictors
        The complete columns that their missingness may depend on.
    rows
        The mask of the rows to fit to, and to delete from.
    factors
        The columns of numbers that stand for levels.
    cluster
        A column of clusters. One that is only ever missing in whole clusters is deleted so.

    Attributes
    ----------
    probabilities
        (J, n): that each of `names` is missing, given the complete columns.
    """

    def __init__(
        self,
        table: Table,
        names: Iterable[str],
        predictors: Iterable[str],
        rows: Array,
        factors: Collection[str] = (),
        cluster: str | None = None,
    ) -> None:
        self.names = sorted(names, key=lambda name: table[name].n_missing)
        self.missing = np.array([table[name].missing for name in self.names])
        self._rows = rows
        self._implies = self.missing @ (1.0 - self.missing.T) == 0
        fitted = np.flatnonzero(rows)[:: 1 + rows.sum() // _MOST_FITTED_ROWS]

        def is_factor(name: str) -> bool:
            return not table[name].is_binary and (bool(table[name].labels) or name in factors)

        terms = (each for name in predictors for each in _terms(table[name], is_factor(name)))
        x = np.array([np.ones(table.n), *terms])
        self._values = np.array([_ranks(table[c]) * (not is_factor(c)) for c in self.names])
        earlier = np.stack([self.missing, self._values], axis=1).reshape(-1, table.n)
        clusters = Clusters(Block.of(table).codes(cluster)) if cluster else None
        self._log_odds, self._slopes, self._deciding, marginal = [], [], [], []
        for j, missing in enumerate(self.missing):
            own, y, deciding = x, missing[fitted], np.arange(table.n)
            if clusters and (missing == missing[first := clusters.leaders(rows[None])[0]]).all():
                own = np.array([clusters.mean(each[None], rows[None])[0] for each in x])
                deciding = first
            both = _fit(np.vstack([own[:, fitted], earlier[: 2 * j, fitted]]), y)
            self._log_odds.append(both[: len(x)] @ own)
            self._slopes.append(both[len(x) :].reshape(j, 2).T)
            self._deciding.append(deciding)
            marginal.append(_fit(own[:, fitted], y) @ own if j else self._log_odds[0])
        self.probabilities = np.minimum(expit(np.array(marginal)), _MOST_PROBABLE)

    def draw(self, uniforms: Array, most: float = 1.0) -> Array:
        """The (J, R, n) masks of new patterns, from as many uniform numbers.

        `most` limits each probability, except as an earlier column's being missing raises it.
        """
        drawn = np.zeros(uniforms.shape, bool)
        for j, (on_missing, on_value) in enumerate(self._slopes):
            log_odds = np.tensordot(on_value, ~drawn[:j] * self._values[:j, None], 1)
            log_odds = np.minimum(log_odds + self._log_odds[j], logit(most))
            log_odds += np.tensordot(on_missing, drawn[:j], 1)
            drawn[j] = (uniforms[j] < expit(log_odds))[:, self._deciding[j]]
            # An imputer may rely on a monotone pattern, which a logistic model only approaches.
            for i in np.flatnonzero(self._implies[:j, j]):
                drawn[j] = drawn[i] if self._implies[j, i] else drawn[j] | drawn[i]
        return drawn & self._rows

    def affected(self, deleted: Array) -> Array:
        """The (R, n) rows that lose a cell, with their clusters if those share missing values."""
        rows = np.asarray(deleted.any(axis=0))
        for deciding in self._deciding:
            units = Clusters(np.broadcast_to(deciding, rows.shape))
            rows = units.spread(units.sum(rows)) > 0
        return rows


class EvenUniforms:
    """Uniform numbers for each cell, which fill the unit interval evenly over successive draws.

    A row is then deleted about as often as its probability says, which takes that part of the Monte
    Carlo error away. This is a Halton sequence with Cranley and Patterson's (1976) rotation.
    """

    def __init__(self, shape: Sequence[int], rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._shifts = rng.random((shape[0], 1, shape[1]))
        self._sequence = qmc.Halton(shape[0], scramble=False)

    def next(self, count: int) -> Array:
        """(J, count, n) more."""
        return (self._shifts + self._sequence.random(count).T[..., None]) % 1


def _ranks(column: Column) -> Array:
    """Standardised ranks, which no outlier can sway; 0 where a value is missing."""
    codes, ranks = column.codes(column.observed), np.zeros(len(column.values))
    counts = np.bincount(codes)
    own = (np.cumsum(counts) - counts / 2)[codes]
    ranks[~column.missing] = (own - own.mean()) / (own.std() or 1.0)
    return ranks


def _terms(column: Column, is_factor: bool) -> list[Array]:
    """A number's rank and its square, or an indicator for each of the commonest levels."""
    if column.is_binary:
        return [_ranks(column)]
    if not is_factor:
        ranks = _ranks(column)
        return [ranks, ranks**2 - 1]
    codes = column.codes(column.values)
    common = np.argsort(-np.bincount(codes), kind="stable")[:_MOST_LEVELS]
    return [2 * (each - each.mean()) for each in (codes == common[:, None])]


def _fit(x: Array, y: Array) -> Array:
    """Logistic regression on (p, n) terms, of which the first is the constant.

    Needless terms would only add noise to the odds. So each slope has a normal prior whose
    variance is estimated by EM, which removes those that the data do not support (Tipping 2001).
    """
    params, precision = np.zeros(len(x)), np.ones(len(x))
    for _ in range(12):
        precision[0] = 0.01
        mean = expit(params @ x)
        cov = np.linalg.inv((x * (mean * (1 - mean))) @ x.T + np.diag(precision))
        step = cov @ (x @ (y - mean) - precision * params)
        params += step / max(np.abs(step).max() / 2, 1)
        precision = 1 / (params**2 + np.diag(cov))
    return params
