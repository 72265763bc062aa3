"""Any function of a completed frame."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mipool.analyses.base import Analysis, Context, Fits
from mipool.analyses.model import Fit
from mipool.data import Block, Roles
from mipool.errors import ArgumentError, DataError, FitError, OptionError, listing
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
    if isinstance(exog, np.ndarray) and exog.ndim == 2 and exog.shape[1] <= len(values):
        # statsmodels gives a pseudo-inverse answer, often 0, where a level is absent.
        for group in whiten(exog.T.astype(float)).aliases:
            values[group] = np.nan
    return Reading(names, values, fit.cov, fit.df)


class Statistic(Analysis):
    """Estimates are aligned by name with those of the first completed data set."""

    title = "Statistic"
    linear = True  # as far as can be known
    smooth = None

    def __init__(
        self,
        function: Callable[[pd.DataFrame], Any],
        columns: Iterable[str] | None,
        context: Context,
    ):
        if not callable(function):
            raise ArgumentError(
                f"estimate takes a function of a frame first, not {type(function).__name__}. "
                "For a formula, use ols or another model function."
            )
        if not context.options.are_default:
            raise OptionError(
                "cov_type, cov_kwds and fit_kwds do not apply to estimate. Use them in your "
                "function."
            )
        self.function, self.names = function, None
        self.description = getattr(function, "__name__", type(function).__name__)
        self.roles = Roles.of_columns(context.table, columns)
        context.table.needs_frames = True

    def learn(self, block: Block) -> None:
        frame = block.frame(0, distinct=True)
        if left := [str(name) for name, column in frame.items() if column.hasnans]:
            block.table.notes.note(
                f"Columns {listing(left)} were not imputed, and reach the function with missing "
                "values."
            )
        try:
            returned = self.function(frame)
        except Exception as error:
            raise FitError(
                f"{self.description} failed on the first completed data set with "
                f"{type(error).__name__}: {error}. Check it on a complete frame."
            ) from error
        reading = read(returned)
        if isinstance(returned, tuple) and len(reading.names) == 1 and reading.cov is not None:
            block.table.notes.note(
                "The function's second value is taken as the variance of its first, and not as a "
                "standard error. To pool two statistics, return a dict."
            )
        self.names, self.has_variance = reading.names, reading.cov is not None

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        assert self.names is not None
        fits = Fits.blank(block, len(self.names))
        for index in range(len(block)):
            if index in block.failures:
                continue
            try:
                frame = block.frame(index, distinct=True)
                reading = read(self.function(frame))
                if reading.names != self.names:
                    _check_same_meaning(self.names, reading.names, frame)
            except Exception as error:
                fits.failures[index] = f"{type(error).__name__}: {error}".rstrip(".")
                continue
            source = pd.Index(reading.names).get_indexer(self.names)
            fits.params[index], fits.df[index] = reading.params[source], reading.df
            if reading.cov is not None:
                fits.cov[index] = reading.cov[np.ix_(source, source)]
            fits.forget(index, (source < 0) | ~np.isfinite(fits.params[index]))
            if np.isnan(fits.params[index]).all():
                fits.failures[index] = "the function returned no finite estimate"
        return fits


def _check_same_meaning(expected: list[str], found: list[str], frame: pd.DataFrame) -> None:
    """Fewer terms are fine, unless the others then mean something else."""
    if new := set(found) - set(expected):
        raise FitError(f"it has terms that the original data lack: {listing(sorted(new))}")
    if expected[0] == "estimate[0]":
        raise FitError("it returned fewer values than for the original data; return them by name")
    for name in set(expected) - set(found):
        for factor, level in re.findall(r"([^:]+?)\[T\.(.*?)\]", name):
            columns = [column for key, column in frame.items() if str(key) in factor]
            if any((column.astype(str) == level).any() for column in columns):
                raise FitError(
                    f"the reference level of {factor} is absent, so its terms changed meaning"
                )
