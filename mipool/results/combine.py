"""Pool fits that were made outside mipool."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses.user_output import Reading, read
from mipool.combiners import Combiner, Estimates, as_combiner
from mipool.combiners.moments import moments
from mipool.engine.checks.combinations import check_repool
from mipool.errors import DataError, OptionError, listing
from mipool.results.pooled_results import PooledResults


def combine(
    params: Any,
    cov: Any = None,
    df_complete: float | None = None,
    pool: str | Combiner | None = None,
) -> PooledResults:
    """Pool your own fits, one for each imputation.

    Parameters
    ----------
    params
        Fitted statsmodels results, or (M, k) estimates. Or (B, M, k) estimates from imputing
        each of B bootstrap samples M times, whose centre is then the grand mean.
    cov
        With (M, k) estimates: their (M, k, k) covariances, or (M, k) variances.
    df_complete
        The complete-data degrees of freedom. By default the fits' own, or else infinite.
    pool
        By default "rubin", or "vonhippel" for bootstrap samples.

    Returns
    -------
    PooledResults

    References
    ----------
    Barnard and Rubin (1999), Biometrika 86, 948-955.
    von Hippel and Bartlett (2021), Statistical Science 36, 400-420.

    Examples
    --------
    >>> import mipool
    >>> res = mipool.combine([1.0, 1.2, 1.4], [0.04, 0.04, 0.04])
    >>> round(float(res.params.iloc[0]), 2), round(float(res.bse.iloc[0]), 3)
    (1.2, 0.306)
    """
    fits = _rows(params)
    if not fits or (cov is not None and len(cov) != len(fits)):
        raise DataError("combine needs an estimate for each imputation, and as many covariances.")
    nested = (
        not hasattr(fits[0], "params") and not isinstance(fits[0], tuple) and np.ndim(fits[0]) == 2
    )
    estimates = _bootstrapped(fits) if nested else _imputed(fits, cov)
    if df_complete is not None:
        if not df_complete > 0:
            raise OptionError(f"df_complete must be positive, not {df_complete!r}.")
        estimates = replace(estimates, df_complete=float(df_complete))
    combiner = as_combiner(pool or ("vonhippel" if nested else "rubin"))
    check_repool(combiner, estimates)
    result = PooledResults(estimates, combiner)
    result.nobs = np.mean(
        [getattr(fit, "nobs", np.nan) if hasattr(fit, "params") else np.nan for fit in fits]
    )
    return result._warned()


def _rows(given: Any) -> list[Any]:
    return [row for _, row in given.iterrows()] if isinstance(given, pd.DataFrame) else list(given)


def _bootstrapped(fits: list[Any]) -> Estimates:
    if len({np.shape(each) for each in fits}) > 1:
        raise DataError("Every bootstrap sample needs the same number of imputations and terms.")
    readings = _aligned([read(row) for each in fits for row in _rows(each)])
    values = np.array([each.params for each in readings]).reshape(len(fits), len(fits[0]), -1)
    centre = np.tile(moments(values.mean(axis=1))[1], (values.shape[1], 1))
    return Estimates(tuple(readings[0].names), values, centre, resample="boot")


def _imputed(fits: list[Any], cov: Any) -> Estimates:
    frame = getattr(getattr(getattr(fits[0], "model", None), "data", None), "frame", None)
    if "mipool" in getattr(frame, "attrs", {}):
        raise OptionError(
            "These are fits to resampled data, or to imputations that Rubin's rules do not suit. "
            "Pass the Imputations to a model function, or to mipool.estimate."
        )
    aligned = _aligned([read(fit) for fit in (fits if cov is None else zip(fits, _rows(cov)))])
    names = aligned[0].names
    values = np.array([each.params for each in aligned])
    if not np.isfinite(values).all():
        lost = np.array(names)[~np.isfinite(values).all(axis=0)]
        raise DataError(
            f"The terms {listing(lost)} are collinear or not finite in some fits. Drop them."
        )
    covs = (
        None
        if any(each.cov is None for each in aligned)
        else np.array([each.cov for each in aligned])
    )
    within = None if covs is None else covs.mean(axis=0)
    return Estimates(
        tuple(names),
        values[None],
        values,
        covs,
        within,
        float(np.mean([each.df for each in aligned])),
    )


def _aligned(readings: list[Reading]) -> list[Reading]:
    """Every reading with its terms in the order of the first."""
    names, aligned = readings[0].names, []
    for reading in readings:
        if set(reading.names) != set(names):
            raise DataError(
                f"The fits differ in the terms {listing(sorted(set(reading.names) ^ set(names)))}. "
                "Fit the same model, with the same levels, to each data set."
            )
        order = pd.Index(reading.names).get_indexer(names)
        cov = None if reading.cov is None else reading.cov[np.ix_(order, order)]
        aligned.append(Reading(names, reading.params[order], cov, reading.df))
    return aligned
