"""Classes that a user wrote against the release. Never adapt them to a later one.

`Basic` and `Residual` are from its manual, and `HotDeck` follows its `Imputer` and `Filler`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import mipool
from mipool.imputers import ColumnModel, Filler, Imputer


class Basic:
    title = "basic bootstrap intervals"
    resamples = ("boot",)

    def combine(self, estimates):
        centre = estimates.original.mean(axis=0)  # (k,), from the original data
        means = estimates.params.mean(axis=1)  # (B, k), one row for each resample
        means = means[~np.isnan(means).any(axis=1)]
        cov = np.atleast_2d(np.cov(means, rowvar=False))
        return mipool.Pooled(centre, cov, df=np.nan, sample=2 * centre - means)


class ResidualFit(NamedTuple):
    params: np.ndarray
    residuals: np.ndarray
    chances: np.ndarray


@dataclass(frozen=True, repr=False)
class Residual(ColumnModel):
    available = ("bootstrap", "ml")  # the first is the default

    def fit(self, sample, start):
        weighted = sample.x * sample.weight[:, None]
        gram = weighted @ sample.x.mT
        params = (np.linalg.pinv(gram) @ weighted @ sample.y[..., None])[..., 0]
        residuals = sample.y - (params[:, None] @ sample.x)[:, 0]
        chances = sample.weight / sample.weight.sum(axis=1, keepdims=True)
        return ResidualFit(params, residuals, chances)

    def sample(self, sample, fit, rng):
        values, owners = sample.predicted(fit.params), sample.owners
        for i, (residuals, chances) in enumerate(zip(fit.residuals, fit.chances)):
            own = owners == i
            values[own] += rng.choice(residuals, own.sum(), p=chances)
        return values


@dataclass(frozen=True, repr=False)
class HotDeck(Imputer):
    """The approximate Bayesian bootstrap, for each column on its own."""

    columns: tuple | None = None

    def prepare(self, table, request):
        columns = table.incomplete(self.columns or request.roles.columns)
        table.notes.note("The hot deck ignores the other columns.")
        return Donors(replace(self, columns=tuple(columns)))


class Donors(Filler):
    label, draws = "hot deck", frozenset(["bootstrap"])

    def __init__(self, imputer):
        self.imputer, self.columns = imputer, list(imputer.columns)

    def fill(self, block, rng):
        for name in self.columns:
            drawn = []
            for i in range(len(block)):
                missing = block.missing(name)[i]
                observed = block.values(name)[i, ~missing & (block.weight[i] > 0)]
                drawn.append(rng.choice(rng.choice(observed, len(observed)), missing.sum()))
            block.fill(name, np.concatenate(drawn))
