"""Margins as an analysis: a regression is fitted, and its averages are compared."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mipool.analyses import Analysis, Fits, Regression
from mipool.combiners import Estimates
from mipool.data import Block
from mipool.kernels.linalg import Array
from mipool.postestimation.margins.averages import Averages, Effects
from mipool.postestimation.margins.question import Question


class Standardised(Analysis):
    """The margins of a regression. `estimates` are its coefficients, which give a start."""

    def __init__(self, regression: Regression, question: Question, estimates: Estimates) -> None:
        self.regression, self.question, self.names = regression, question, question.names
        self.title = f"Adjusted {question.quantity}"
        self.description = f"{regression.title} of {regression.description}, {question.manner}"
        self.roles, self.options = regression.roles, regression.options
        self.takes_case_weights = regression.takes_case_weights
        self.cluster, self.smooth = regression.cluster, regression.smooth
        self.ratio = question.ratio
        self.margins = {
            "grid": question.grid,
            "variable": question.variable,
            "quantity": question.quantity,
            "contrast": question.contrast,
            "adjust": question.adjust,
            "family": (len(question.values), len(question.pairs)),
        }
        self._start, model = estimates.original.mean(axis=0), regression.model
        self.width = len(self._start) - (0 if model.level_names else regression.n_extra)
        """How many of the parameters the predictions depend on."""
        assert estimates.cov is not None
        steps = 1e-4 * np.sqrt(np.abs(np.diag(estimates.cov[0])))
        self._averages = Averages(regression, question, steps)

    def doubt_covariance(self) -> str | None:
        return self.regression.doubt_covariance()

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        inner = self.regression.fit(block, batched, None if start is None else self._start)
        return self._fits(inner, self.effects(block, inner.params))

    def linearise(self, block: Block) -> tuple[Fits, Array]:
        """The fits, and each row's influence: through the coefficients, and as one averaged."""
        inner, influence = self.regression.linearise(block)
        effects = self.effects(block, inner.params, by_row=True)
        influence = effects.jacobian @ influence[:, : self.width] + effects.by_row
        return self._fits(inner, effects), influence

    def _fits(self, inner: Fits, effects: Effects) -> Fits:
        jacobian, cov = effects.jacobian, inner.cov[:, : self.width, : self.width]
        cov = jacobian @ np.nan_to_num(cov) @ jacobian.mT
        failures = dict(inner.failures)
        if self.question.contrast in ("ratio", "odds-ratio"):
            undefined = np.isnan(effects.values).all(1) & np.isfinite(inner.params).all(1)
            why = f"a mean is outside the range that has a log {self.question.contrast}"
            failures |= dict.fromkeys(np.flatnonzero(undefined).tolist(), why)
        scale = np.full(len(cov), np.nan)
        return replace(inner, params=effects.values, cov=cov, scale=scale, failures=failures)

    def effects(self, block: Block, params: Array, by_row: bool = False) -> Effects:
        """The terms at (R, parameters) estimates. Without `by_row`, that field has no rows."""
        question, params = self.question, params[:, : self.width]
        with np.errstate(all="ignore"):
            shares, known = self._averages.shares(block), np.nan_to_num(params)
            average: Any = self._averages.balanced
            if question.balanced is None:  # every setting overwrites the same terms
                average = partial(self._averages.observed, self.regression.design.matrix(block))
            parts = [
                average(block, setting | value, known, shares, by_row)
                for setting, value in product(question.settings, question.values)
            ]
            # (R, groups, settings, levels, values, ...), in the order of the terms.
            shape = len(question.settings), len(question.values)
            values, jacobian, rows = (
                np.moveaxis(np.reshape(each, (*shape, *each[0].shape)), (0, 1), (2, 4))
                for each in zip(*parts)
            )
            lost = (jacobian != 0) & np.isnan(params)[:, None, None, None, None]
            values = np.where(lost.any(axis=-1), np.nan, values)
            if question.contrast:
                values, jacobian, rows = self._compared(values, jacobian, rows)
        shape = len(block), len(question.names)
        values = np.where(np.isfinite(values), values, np.nan).reshape(shape)
        return Effects(values, *(e.reshape(*shape, e.shape[-1]) for e in (jacobian, rows)))

    def _compared(self, means: Array, jacobian: Array, rows: Array) -> tuple[Array, Array, Array]:
        values, slope = means, np.ones_like(means)
        if self.question.contrast == "ratio":
            values, slope = np.log(means), 1 / means
        elif self.question.contrast == "odds-ratio":
            values, slope = np.log(means / (1 - means)), 1 / (means * (1 - means))
        a, b = zip(*self.question.pairs)
        scaled = values, jacobian * slope[..., None], rows * slope[..., None]
        return Effects(*(each.take(a, 4) - each.take(b, 4) for each in scaled))
