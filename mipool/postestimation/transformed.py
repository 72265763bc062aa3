"""Any smooth function of the estimates, computed in every data set."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses import Analysis, Fits
from mipool.analyses.user_output import Reading, read
from mipool.combiners import Estimates
from mipool.data import Block
from mipool.engine import Run
from mipool.engine.checks.failures import MAX_FAILED, review_resamples
from mipool.errors import (
    ArgumentError,
    ColumnError,
    FitError,
    Notes,
    described,
    listing,
    suggestion,
)
from mipool.kernels.linalg import Array


class Function:
    """A user's function of labelled estimates, applied to arrays, with the delta method."""

    def __init__(self, function: Any, params: Any, estimates: Estimates) -> None:
        if not callable(function):
            raise ArgumentError(
                "transform takes a function of the estimates, such as lambda p: p['a'] / p['b']."
            )
        self._function, self._like = function, params
        centre = estimates.original.mean(axis=0)
        spread = np.sqrt(np.abs(np.diag(estimates.within))) if estimates.within is not None else 0
        spread = np.where(spread > 0, spread, np.abs(centre))
        self._steps = 1e-4 * spread + 1e-9 * np.abs(centre) + 1e-300
        try:
            self.names = self._read(centre).names
        except KeyError as error:
            advice = suggestion(error.args[0], params.index)
            raise ColumnError(f"There is no term {error}. {advice}") from error
        except (ArithmeticError, AttributeError, IndexError, TypeError) as error:
            raise FitError(
                f"The function failed with {described(error)}. Check it on the result's params."
            ) from error

    def _read(self, values: Array) -> Reading:
        like = self._like
        if like.ndim == 1:
            labelled = pd.Series(values, like.index, copy=True)
        else:
            matrix = values.reshape(like.shape, order="F")
            labelled = pd.DataFrame(matrix, like.index, like.columns, copy=True)
        with np.errstate(all="ignore"):
            returned = self._function(labelled)
        # Two values are two estimates, and not an estimate and its variance.
        return read(list(returned) if isinstance(returned, tuple) else returned)

    def _one(self, values: Array) -> Array:
        lost = np.isnan(values)
        if lost.all():
            return np.full(len(self.names), np.nan)
        try:
            reading = self._read(values)
            if reading.names != self.names:
                raise FitError("The function's terms changed. Return the same ones each time.")
            if lost.any():  # pandas skips NaN in a sum, which would then be of fewer terms
                other = self._read(np.where(lost, np.pi, values)).params
                return np.where(other == reading.params, other, np.nan)
        except (ArithmeticError, ValueError):  # as math.log raises where np.log gives NaN
            return np.full(len(self.names), np.nan)
        return np.where(np.isfinite(reading.params), reading.params, np.nan)

    def __call__(self, params: Array) -> Array:
        return np.apply_along_axis(self._one, -1, params)

    def jacobian(self, at: Array) -> Array:
        """(terms, estimates)."""
        moves = np.diag(self._steps)
        return (self(at + moves) - self(at - moves)).T / (2 * self._steps)

    def covariance(self, at: Array, cov: Array) -> Array:
        """The delta method. An unknown variance matters only to the terms that depend on it."""
        jacobian = self.jacobian(at)
        unknown = ((jacobian != 0) & np.isnan(np.diag(cov))).any(axis=1)
        known = jacobian @ np.nan_to_num(cov) @ jacobian.T
        return np.where(unknown | unknown[:, None], np.nan, known)


def transformed(estimates: Estimates, function: Function) -> Estimates:
    """The function's value in every data set."""
    original, centre = function(estimates.original), estimates.original.mean(axis=0)
    params = function(estimates.params) if estimates.resample else original[None]
    possible = ~np.isnan(estimates.params).any(axis=2, keepdims=True)
    undefined = np.isnan(original).any(0) | (
        (np.isnan(params) & possible).mean((0, 1)) > MAX_FAILED
    )
    if undefined.any():
        raise FitError(
            f"The function has no finite value of {listing(np.array(function.names)[undefined])} "
            "for some data sets' estimates. Keep to a function that is defined wherever they may "
            "fall."
        )
    found: dict[str, Any] = {"tables": None, "visit_of_term": None}
    if estimates.cov is not None and estimates.within is not None:
        found["cov"] = np.array(list(map(function.covariance, estimates.original, estimates.cov)))
        found["within"] = function.covariance(centre, estimates.within)
    if estimates.df_parts is not None:
        found["df_parts"] = np.array([function.covariance(centre, p) for p in estimates.df_parts])
    if estimates.jackknife is not None:
        found["jackknife"] = function(estimates.jackknife)
    if estimates.influence is not None:
        found["influence"] = estimates.influence @ function.jacobian(centre).T
    names = tuple(function.names)
    return replace(estimates, names=names, params=params, original=original, **found)


class Transformed(Analysis):
    """An analysis followed by a function, for whatever analyses the data again."""

    def __init__(self, inner: Analysis, function: Function, start: Array) -> None:
        self.inner, self.function, self.names, self._start = inner, function, function.names, start
        self.title, self.description = f"A function of {inner.title}", inner.description
        self.roles, self.options, self.cluster = inner.roles, inner.options, inner.cluster
        self.has_variance, self.takes_case_weights = inner.has_variance, inner.takes_case_weights

    def doubt_covariance(self) -> str | None:
        return self.inner.doubt_covariance()

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        fits = self.inner.fit(block, batched, None if start is None else self._start)
        cov = np.array(list(map(self.function.covariance, fits.params, fits.cov)))
        if fits.df_parts is not None:
            slopes = np.array(list(map(self.function.jacobian, fits.params)))[:, None]
            fits.df_parts = slopes @ fits.df_parts @ slopes.mT
        return replace(fits, params=self.function(fits.params), cov=cov, tables=None)


def transformed_run(run: Run, function: Function) -> Run:
    """The run with the function's values for its estimates. Nothing is fitted again."""
    analysis = Transformed(run.analysis, function, run.estimates.original.mean(axis=0))
    estimates, before = transformed(run.estimates, function), run.estimates
    stale = review_resamples(before, run.failures)
    notes = Notes({text: warn for text, warn in run.notes.items() if text not in stale})
    notes.update(review_resamples(estimates, run.failures))
    job = replace(run.job, analysis=analysis)
    return replace(run, job=job, estimates=estimates, notes=notes, scale=np.nan)
