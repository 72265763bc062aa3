"""Any function of a completed frame."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses.base import Analysis, Context, Fits
from mipool.analyses.user_output import read
from mipool.analyses.weighted_function import WeightedFunction
from mipool.data import Block, Roles
from mipool.data.formula.snapshot import snapshot
from mipool.errors import ArgumentError, FitError, OptionError, described, listing
from mipool.kernels.linalg import Array


class Statistic(Analysis):
    """A user's function of a frame. Its estimates are aligned by name with the first ones."""

    title = "Statistic"
    linear = True  # as far as can be known
    smooth = None

    def __init__(
        self,
        function: Callable[..., Any],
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
        design = context.table.survey
        self._weighted = None if design is None else WeightedFunction(function, design)
        self.takes_case_weights = design is not None

    def detach(self) -> None:
        """Keep the function as it is now, safe from later changes to the variables it reads."""
        self.function = snapshot(self.function)
        if self._weighted is not None:
            self._weighted.function = self.function

    def _call(self, frame: pd.DataFrame, block: Block, index: int) -> Any:
        if self._weighted is None:
            return self.function(frame)
        return self._weighted(frame, block.weight[index, block.kept(index)])

    def learn(self, block: Block) -> None:
        frame = block.frame(0, distinct=True)
        if left := [str(name) for name, column in frame.items() if column.hasnans]:
            block.table.notes.note(
                f"Columns {listing(left)} were not imputed, and reach the function with missing "
                "values."
            )
        try:
            returned = self._call(frame, block, 0)
        except Exception as error:
            raise FitError(
                f"{self.description} failed on the first completed data set with "
                f"{described(error)}. Check it on a complete frame."
            ) from error
        reading = read(returned)
        if isinstance(returned, tuple) and len(reading.names) == 1 and reading.cov is not None:
            block.table.notes.note(
                "The function's second value is taken as the variance of its first, and not as a "
                "standard error. To pool two statistics, return a dict."
            )
        self.names, self.has_variance = reading.names, reading.cov is not None
        if self._weighted is not None:
            if self.has_variance:
                block.table.facts["Variance"] = "the design's, in place of the function's own"
            self.has_variance, self.smooth = True, self._weighted.is_smooth(block)

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        assert self.names is not None
        fits = Fits.blank(block, len(self.names))
        for index in range(len(block)):
            if index in block.failures:
                continue
            try:
                frame = block.frame(index, distinct=True)
                reading = read(self._call(frame, block, index))
                if reading.names != self.names:
                    _check_same_meaning(self.names, reading.names, frame)
            except Exception as error:
                fits.failures[index] = described(error)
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
    """Refuse a result whose terms differ from the first, unless some are merely absent."""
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
