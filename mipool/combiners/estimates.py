"""Every fit of a run: what a combiner is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mipool.kernels.linalg import Array
from mipool.kernels.small_sample import joint_satterthwaite, satterthwaite
from mipool.resamplers import RESAMPLERS, Traits


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates from every data set. NaN marks a failed fit or a term it could not estimate.

    Attributes
    ----------
    names
        The k terms.
    params
        (B, M, k): resamples, imputations, terms. Without resampling, B is 1 and these are the
        fits to the original data.
    original
        (M, k), from imputing the original data.
    cov
        (M, k, k), the complete-data covariances of `original`, if the analysis has them.
    within
        (k, k), the mean complete-data covariance of `params`.
    df_complete
        The complete-data degrees of freedom: infinite where statsmodels uses the normal.
    resample
        The resampler's name, or None.
    draws
        The imputer's kinds of draw. Empty when nothing was missing.
    n_units, n_deleted
        How many rows or clusters there are, and how many a jackknife leaves out.
    exhaustive
        Whether each unit was left out in turn.
    jackknife
        (groups, k), from jackknifing the completed data, for BCa intervals.
    influence
        (units, k), each unit's influence on the estimates, for the Robins-Wang variance.
    df_parts
        (any, k, k): a complete-data covariance, and then independent components of its sampling
        error. They give any contrast Satterthwaite's degrees of freedom, in place of `df_complete`.
    df_design
        The degrees of freedom that the sample's design allows any variance from resampling.
    df_clusters
        The same for the clusters of a mixed model or GEE.
    df_sandwich
        One less than the clusters behind a robust covariance, if they are few.
    replicate_scales
        (B,), if the resamples are a survey's fixed replicates: what each one's squared deviation
        counts for in the variance.
    tables
        (M, k, strata), if the terms are risks and their contrasts: the counts behind each, from
        which come score tests and intervals.
    kenward_roger
        Whether a joint test has Kenward and Roger's scale and df, from `df_parts`.
    visit_of_term
        Each term's visit, in a trial analysis. Without `df_parts`, joint tests are Hotelling's.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> estimates = mipool.ols("loginsindex ~ weight", data, n_imputations=5).estimates
    >>> estimates.names, estimates.params.shape
    (('Intercept', 'weight'), (1, 5, 2))
    """

    names: tuple[str, ...]
    params: Array = field(repr=False)
    original: Array = field(repr=False)
    cov: Array | None = field(default=None, repr=False)
    within: Array | None = field(default=None, repr=False)
    df_complete: float = np.inf
    resample: str | None = None
    draws: frozenset[str] = frozenset({"posterior"})
    n_units: int = 0
    n_deleted: int = 0
    exhaustive: bool = False
    jackknife: Array | None = field(default=None, repr=False)
    influence: Array | None = field(default=None, repr=False)
    df_parts: Array | None = field(default=None, repr=False)

    def complete_df(self, joint: bool = False) -> Any:
        """The complete-data degrees of freedom of each term, or of a `joint` test of them all."""
        if self.df_parts is None:
            return self.df_complete
        return (joint_satterthwaite if joint else satterthwaite)(self.df_parts)

    df_design: float = np.inf
    replicate_scales: Array | None = field(default=None, repr=False)
    df_clusters: float = np.inf
    tables: Array | None = field(default=None, repr=False)
    kenward_roger: bool = field(default=False, repr=False)
    visit_of_term: tuple[int, ...] | None = field(default=None, repr=False)
    df_sandwich: float = np.inf

    @property
    def traits(self) -> Traits:
        """What kind of resampling they come from."""
        return RESAMPLERS[self.resample].traits

    @property
    def deterministic(self) -> bool:
        """Whether imputing a data set again would give the same values."""
        return self.draws <= {"mean"}

    def within_design(self, df: Array) -> Array:
        """The df of a variance that has both this Monte Carlo error and the design's own."""
        most = min(self.df_design, self.df_clusters)
        return df if np.isinf(most) else 1 / (1 / df + 1 / most)

    def transform(self, matrix: Array, names: Sequence[str]) -> Estimates:
        """The estimates of linear combinations, one for each row of the matrix."""

        def combine(values: Array) -> Array:
            lost = np.isnan(values)
            if not lost.any():
                return values @ matrix.T
            return np.where(lost @ (matrix.T != 0), np.nan, np.where(lost, 0, values) @ matrix.T)

        def sandwich(cov: Array, at: Array) -> Array:
            return combine(combine(cov).mT)

        combined = self._apply(names, combine, lambda rows, at: combine(rows), sandwich)
        picks = ((matrix != 0).sum(axis=1) == 1).all() and (matrix.sum(axis=1) == 1).all()
        if self.tables is None or not picks:
            return combined
        return replace(combined, tables=self.tables[:, matrix.argmax(axis=1)])

    def through(
        self, function: Callable[[Array], Array], jacobian: Array, names: Sequence[str]
    ) -> Estimates:
        """A smooth function of the estimates, with covariances by the delta method."""
        linear = self.transform(jacobian, names)
        jackknife = None if self.jackknife is None else function(self.jackknife)
        return replace(
            linear,
            params=function(self.params),
            original=function(self.original),
            jackknife=jackknife,
            tables=None,
        )

    def map(self, function: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Estimates:
        """The estimates on another scale, term by term, with covariances by the delta method."""

        def sandwich(cov: Array, at: Array) -> Array:
            return cov * slope(at)[..., None] * slope(at)[..., None, :]

        return self._apply(self.names, function, lambda rows, at: rows * slope(at), sandwich)

    def _apply(
        self,
        names: Sequence[str],
        values: Callable[[Array], Array],
        deviations: Callable[[Array, Array], Array],
        covariances: Callable[[Array, Array], Array],
    ) -> Estimates:
        centre = self.original.mean(axis=0)
        return replace(
            self,
            names=tuple(names),
            params=values(self.params),
            original=values(self.original),
            cov=None if self.cov is None else covariances(self.cov, self.original),
            within=None if self.within is None else covariances(self.within, centre),
            df_parts=None if self.df_parts is None else covariances(self.df_parts, centre),
            jackknife=None if self.jackknife is None else values(self.jackknife),
            influence=None if self.influence is None else deviations(self.influence, centre),
            tables=None,
            visit_of_term=None,
        )
