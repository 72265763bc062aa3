"""A result's numbers, labelled as statsmodels labels them."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from mipool.combiners import Estimates
from mipool.errors import check_fraction
from mipool.kernels.linalg import Array
from mipool.results.components import components
from mipool.results.inference import Inference
from mipool.results.origin import Origin, Terms
from mipool.results.precision import monte_carlo_errors, needed
from mipool.results.summary import as_ratios


class Coefficients:
    """The part of `PooledResults` that needs no data."""

    estimates: Estimates
    _inference: Inference
    _origin: Origin | None

    @property
    def _terms(self) -> Terms:
        return self._origin.terms if self._origin else Terms()

    def _labelled(self, values: Array) -> Any:
        """A Series, or for a multinomial model a frame with a column for each equation."""
        if not (count := len(self._terms.equations)):
            return pd.Series(values, list(self.estimates.names), copy=True)
        return pd.DataFrame(values.reshape(count, -1).T, list(self._terms.columns), copy=True)

    @property
    def _index(self) -> pd.Index:
        if not (terms := self._terms).equations:
            return pd.Index(self.estimates.names)
        levels = [terms.equations, terms.columns]
        return pd.MultiIndex.from_product(levels, names=[terms.outcome, None])

    def _ratios(self, exp: bool) -> tuple[str | None, Array]:
        """What exponentiated terms are called, and which terms they are."""
        k = len(self.estimates.names)
        return self._terms.ratio if exp else None, np.arange(k) < k - self._terms.n_extra

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._labelled(self._inference.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors; with percentile intervals, the replicates' standard deviation."""
        return self._labelled(self._inference.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors; for `responders`, the score statistics."""
        return self._labelled(self._inference.statistics())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, which always agree with `conf_int`."""
        return self._labelled(self._inference.pvalues())

    @property
    def df(self) -> pd.Series:
        """Degrees of freedom: infinite for normal intervals, and NaN for percentiles."""
        return self._labelled(self._inference.df)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, as a frame."""
        return pd.DataFrame(self._inference.cov, self._index, self._index, copy=True)

    def conf_int(self, alpha: float = 0.05, exp: bool = False) -> pd.DataFrame:
        """Confidence intervals.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        exp
            Whether to give ratios. Thresholds, variances and dispersion are left as they are.

        Returns
        -------
        DataFrame
            The lower and upper bounds, in columns 0 and 1.
        """
        bounds = self._inference.interval(alpha)
        if exp:
            bounds = self.summary_frame(alpha, exp)[["lower", "upper"]].to_numpy()
        return pd.DataFrame(bounds, self._index)

    def summary_frame(self, alpha: float = 0.05, exp: bool = False) -> pd.DataFrame:
        """The table as numbers.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        exp
            Whether to give ratios. Thresholds, variances and dispersion are left as they are.

        Returns
        -------
        DataFrame
            With the columns `estimate se statistic pvalue lower upper df fmi`.
        """
        table = self._inference.table(alpha).set_axis(self._index)
        table = as_ratios(table, self._ratios(exp)[1]) if exp else table
        return table.assign(fmi=self._components["fmi"])

    @cached_property
    def _components(self) -> pd.DataFrame:
        return pd.DataFrame(components(self._inference), self._index)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information; NaN where it is undefined."""
        return self._labelled(self._components["fmi"].to_numpy())

    @property
    def variance_components(self) -> pd.DataFrame:
        """`within`, `between`, `total`, `riv`, `lambda`, and after resampling `sampling`."""
        return self._components.drop(columns=["fmi", "rubin_ratio"])

    @property
    def rubin_ratio(self) -> pd.Series:
        """Rubin's standard error over this one: far from 1 when imputer and analysis disagree."""
        return self._labelled(self._components["rubin_ratio"].to_numpy())

    @property
    def mcse(self) -> pd.DataFrame:
        """How much each `estimate` and `se` would vary with the seed; NaN if it cannot be told."""
        return pd.DataFrame(monte_carlo_errors(self._inference).T, self._index, ["estimate", "se"])

    def n_needed(self, precision: float = 0.05) -> int:
        """How many imputations make every standard error stable.

        Parameters
        ----------
        precision
            The Monte Carlo error to allow in a standard error, as a share of it.

        Returns
        -------
        int
            The number of imputations or, if resampling comes first, of resamples.

        References
        ----------
        von Hippel (2020), Sociological Methods & Research 49, 699-718.
        """
        check_fraction("precision", precision)
        return needed(self._inference, precision)

    @property
    def model(self) -> SimpleNamespace:
        """The names that regression-table packages look for."""
        terms, names = self._terms, list(self.params.index)
        return SimpleNamespace(
            endog_names=terms.outcome, exog_names=names, formula=terms.description
        )
