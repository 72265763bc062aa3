"""The protocol of analyses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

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
    df_parts
        (R, any, k, k), if each term has degrees of freedom of its own: see `Estimates`.
    tables
        (R, k, strata), if the terms have score tests: see `Estimates`.
    """

    params: Array
    cov: Array
    df: Array
    nobs: Array
    scale: Array
    failures: dict[int, str] = field(default_factory=dict)
    df_parts: Array | None = None
    tables: Array | None = None

    @classmethod
    def blank(cls, block: Block, k: int) -> Fits:
        """Nothing estimated yet, with infinite degrees of freedom."""
        count, n = block.rows.shape
        nobs = np.full(count, n) if block.live is None else block.live.sum(axis=1)
        params, cov = np.full((count, k), np.nan), np.full((count, k, k), np.nan)
        return cls(params, cov, np.full(count, np.inf), nobs, np.full(count, np.nan))

    @classmethod
    def joined(cls, parts: list[Fits]) -> Fits:
        """The fits to several blocks, end to end."""
        names = ["params", "cov", "df", "nobs", "scale"]
        names += [name for name in ("df_parts", "tables") if getattr(parts[0], name) is not None]
        starts = np.cumsum([0, *(len(part.params) for part in parts)]).tolist()
        failures = {at + i: why for at, p in zip(starts, parts) for i, why in p.failures.items()}
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, failures=failures)

    def forget(self, index: int, terms: Array) -> None:
        """Mark terms of one fit as not estimable."""
        self.params[index, terms] = self.cov[index, terms] = self.cov[index, :, terms] = np.nan


class Analysis(ABC):
    """An analysis made ready for one table.

    Attributes
    ----------
    title, description
        For the summary: the kind of model, and its formula.
    names
        Its terms. They may be None at first in an analysis that is `Piloted`.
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
    takes_case_weights
        Whether it counts each row `Block.weight` times, and not only whether that is above 0.
    splits_clusters
        Whether it fits the rows of a cluster apart, so that only the imputer can connect them.
    kenward_roger, visit_of_term
        How its joint tests are scaled in small samples: see `Estimates`.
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
    takes_case_weights: bool = False
    splits_clusters: bool = False
    kenward_roger: bool = False
    visit_of_term: tuple[int, ...] | None = None

    @abstractmethod
    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        """Fit the live rows of each data set.

        `batched` allows a twin in place of statsmodels; `start` is the original data's estimate.
        """

    def doubt_covariance(self) -> str | None:
        """A warning for a combiner that relies on each fit's own covariance, if there is cause."""
        return None


@runtime_checkable
class Linearisable(Protocol):
    """An analysis that knows its rows' influence, so that a design's variance needs no refits."""

    def linearise(self, block: Block) -> tuple[Fits, Array]:
        """The fits to a weighted block, and each row's (R, k, n) part in their errors."""


@runtime_checkable
class Piloted(Protocol):
    """An analysis whose terms are not known until it has seen one completed data set."""

    def learn(self, block: Block) -> None:
        """Settle `names` and `has_variance`."""
