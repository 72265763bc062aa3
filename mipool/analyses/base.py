"""The protocol of analyses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mipool.analyses.options import FitOptions
from mipool.data import Block, Roles, Scope, Table
from mipool.kernels.linalg import Array


@dataclass(frozen=True)
class Context:
    """What an analysis is built from.

    `rows` masks the rows known to be in the subset; `rows_vary` if imputed values decide on others.
    """

    table: Table
    scope: Scope
    rows: Array | None
    options: FitOptions
    imputer: Any
    rows_vary: bool = False


@dataclass
class Fits:
    """The fits to one block. NaN marks what could not be estimated.

    Attributes
    ----------
    params, cov
        (R, k) and (R, k, k).
    df, nobs, scale
        (R,): the degrees of freedom for inference, the rows used, and any residual variance.
    failures
        Why a fit failed, by the data set's position.
    """

    params: Array
    cov: Array
    df: Array
    nobs: Array
    scale: Array
    failures: dict[int, str] = field(default_factory=dict)

    @classmethod
    def blank(cls, block: Block, k: int) -> Fits:
        """Nothing estimated yet, with infinite degrees of freedom."""
        count, n = block.rows.shape
        nobs = np.full(count, n) if block.live is None else block.live.sum(axis=1)
        params, cov = np.full((count, k), np.nan), np.full((count, k, k), np.nan)
        return cls(params, cov, np.full(count, np.inf), nobs, np.full(count, np.nan))

    def forget(self, index: int, terms: Array) -> None:
        """Mark terms of one fit as not estimable."""
        self.params[index, terms] = self.cov[index, terms] = self.cov[index, :, terms] = np.nan


class Estimating(NamedTuple):
    """The analysis' part in the Robins-Wang variance, in coordinates γ where β = `basis` @ γ.

    `functions` is (R, k, n). `slope` is minus their derivative, summed over rows and data sets.
    """

    functions: Array
    slope: Array
    basis: Array


class Analysis(ABC):
    """An analysis made ready for one table.

    Attributes
    ----------
    title, description
        For the summary: the kind of model, and its formula.
    names
        Its terms. If they are None, the engine calls `learn` first.
    roles
        What the imputer needs to know.
    options
        What it passes on to statsmodels, if anything.
    cluster
        The column of its own grouping, which is the default for resampling.
    linear
        Whether its estimates are linear in the outcome, so that conditional means suit it.
    smooth
        Whether its estimates change smoothly with the data, unlike quantiles; None if unknown.
    has_variance
        Whether its fits have a covariance.
    positive
        The positions of terms that are variances, and so are pooled on a log scale.
    """

    title: str
    description: str
    names: list[str] | None
    roles: Roles
    options: FitOptions | None = None
    cluster: str | None = None
    linear: bool = False
    smooth: bool | None = True
    has_variance: bool = True
    positive: tuple[int, ...] = ()

    def learn(self, block: Block) -> None:
        """Settle `names` and `has_variance` from one completed data set."""
        return

    @abstractmethod
    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        """Fit the live rows of each data set.

        `batched` allows a twin in place of statsmodels; `start` is the original data's estimate.
        """

    def estimating(self, block: Block, params: Array) -> Estimating:
        """The estimating functions at these estimates, unless there is a `score_obstacle`."""
        raise NotImplementedError

    def doubt_covariance(self) -> str | None:
        """A warning for a combiner that relies on each fit's own covariance, if there is cause."""
        return None

    def score_obstacle(self) -> str | None:
        """Why there are no estimating functions, or None if there are."""
        return f"it is not defined for {self.title}"
