"""Survival at some times, as an analysis that the engine runs in every data set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mipool.analyses import Analysis, Fits, Regression
from mipool.analyses.models.cox import Cox
from mipool.data import Block
from mipool.errors import FitError
from mipool.kernels.linalg import Array
from mipool.postestimation.survival.data_set import DataSet, Target
from mipool.postestimation.survival.subjects import Subjects


class Curves(Analysis):
    """Cox's curves for the targets or, without `start`, Kaplan and Meier's.

    A curve may have thousands of points, and needs no covariances. So the terms are the points,
    followed by their variances, which only the original data's fits need.
    """

    has_variance = False

    def __init__(
        self, regression: Regression, targets: list[Target], times: Array, start: Array | None
    ) -> None:
        assert isinstance(regression.model, Cox)
        self.regression, self.model, self._start = regression, regression.model, start
        self.title, self.description = regression.title, regression.description
        self.roles, self.options = regression.roles, regression.options
        self.cluster, self.takes_case_weights = regression.cluster, regression.takes_case_weights
        self.targets, self.times, self.subjects = targets, times, Subjects(regression)
        points = [f"survival at {time:g}" for time in times] * len(targets)
        self.names = points + ["variance"] * len(points)

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        regression, inner = self.regression, Fits.blank(block, 0)
        if self._start is not None:
            inner = regression.fit(block, batched, None if start is None else self._start)
        x = regression.design.matrix(block)[:, 1 : 1 + inner.params.shape[1]]
        problem, failures = regression.problem(block, x), dict(inner.failures)
        params = np.full((len(block), len(self.names or ())), np.nan)
        for index in sorted(set(range(len(block))) - {*failures, *block.failures}):
            try:
                one = DataSet(regression, self.times, block, problem, inner, index, self.subjects)
                curves = [one.curve(target, start is None) for target in self.targets]
                params[index] = np.swapaxes(curves, 0, 1).ravel()
            except FitError as error:
                failures[index] = str(error)
        return replace(inner, params=params, cov=np.zeros((len(block), 1, 1)), failures=failures)
