"""Estimates from whatever a user's function or fit gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mipool.analyses.models.problem import Fit
from mipool.errors import DataError, FitError
from mipool.kernels.linalg import Array, whiten


class Reading(NamedTuple):
    """What a function returned for one data set."""

    names: list[str]
    params: Array
    cov: Array | None = None
    df: float = np.inf


def read(returned: Any) -> Reading:
    """Interpret a number, a Series or dict, an (estimates, covariance) pair, or a fitted model."""
    if hasattr(returned, "params") and hasattr(returned, "cov_params"):
        return _read_model(returned)
    if isinstance(returned, tuple) and hasattr(returned, "pvalue"):
        raise DataError(
            "The function returned a test's result, and p-values cannot be pooled. Return the "
            "estimate, such as result.statistic for a correlation, and use resample='boot'."
        )
    values, cov = (
        returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)
    )
    try:
        if isinstance(values, pd.Series | Mapping):
            values = pd.Series(values)
            names, params = list(map(str, values.index)), values.to_numpy(float, na_value=np.nan)
        else:
            params = np.array(values, float, ndmin=1)
            names = (
                ["estimate"] if params.size == 1 else [f"estimate[{i}]" for i in range(len(params))]
            )
        if values is None or params.ndim != 1 or not params.size or len(set(names)) < len(names):
            raise ValueError("the estimates must be a number, or a vector with distinct names")
        return Reading(names, params, None if cov is None else _read_covariance(cov, names))
    except (TypeError, ValueError, KeyError) as error:
        raise DataError(
            "The function must return a number, a Series or dict, an (estimates, covariance) "
            f"pair or a fitted statsmodels result, but returned {type(returned).__name__}: "
            f"{error}."
        ) from error


def _read_covariance(cov: Any, names: list[str]) -> Array:
    if isinstance(cov, pd.DataFrame) and set(map(str, cov.index)) == set(names):
        cov = cov.rename(index=str, columns=str).loc[names, names]
    elif isinstance(cov, pd.Series | Mapping):
        cov = pd.Series(cov).rename(index=str)[names]
    matrix = np.array(cov, float, ndmin=1)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (len(names), len(names)) or (np.diag(matrix) < 0).any():
        raise ValueError(
            f"the covariance must be {len(names)} by {len(names)}, with no negative variance"
        )
    return matrix


def _read_model(result: Any) -> Reading:
    try:
        fit, params = Fit.of(result), result.params
    except FitError as error:
        raise FitError("A fitted model did not converge. Refit it with more iterations.") from error
    if isinstance(params, pd.DataFrame):
        names = [f"{equation}_{term}" for equation in params.columns for term in params.index]
    else:
        names = list(map(str, params.index)) if isinstance(params, pd.Series) else []
        given = getattr(getattr(result, "model", None), "exog_names", None) or ()
        names = names or (
            list(given) if len(given) == len(params) else [f"x{i}" for i in range(len(params))]
        )
    values, exog = fit.params.astype(float), getattr(getattr(result, "model", None), "exog", None)
    free = not hasattr(result, "results_constrained")  # constraints can settle collinear terms
    if free and isinstance(exog, np.ndarray) and exog.ndim == 2 and exog.shape[1] <= len(values):
        # statsmodels gives a pseudo-inverse answer, often 0, where a level is absent.
        for group in whiten(exog.T.astype(float)).aliases:
            values[group] = np.nan
    return Reading(names, values, fit.cov, fit.df)
