"""Fit a regression, set variables in every row, and average the predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mipool.analyses import Analysis, Fits, Regression
from mipool.combiners import Estimates
from mipool.data import Block
from mipool.kernels.linalg import Array, predict
from mipool.postestimation.margins.question import Question
from mipool.postestimation.margins.slopes import Nudge
from mipool.postestimation.margins.variables import Setting, members, with_values


class Effects(NamedTuple):
    """The (R, K) terms, their (R, K, p) derivatives in the coefficients, and perhaps the
    (R, K, n) influence that each row has on them at fixed coefficients."""

    values: Array
    jacobian: Array
    by_row: Array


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
        self._steps = 1e-4 * np.sqrt(np.abs(np.diag(estimates.cov[0])))
        self._nudge = Nudge(regression.design, question.slope) if question.slope else None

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
            shares, known = self._shares(block), np.nan_to_num(params)
            average = self._observed if question.balanced is None else self._balanced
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

    def _shares(self, block: Block) -> Array:
        """(R, groups, n) weights that add up to 1."""
        regression, weight = self.regression, block.weight
        for option in regression.model.columns.keys() & {"weights", "var_weights"}:
            weight = np.where(
                weight > 0, weight * block.values(regression.model.columns[option]), 0
            )
        if regression.outcome.has_trials:
            weight = weight * regression.outcome(block).sum(axis=1)
        shares = np.stack([weight * members(block, group) for group in self.question.groups], 1)
        return shares / shares.sum(axis=2, keepdims=True)

    def _observed(
        self, block: Block, setting: Setting, params: Array, shares: Array, by_row: bool
    ) -> Effects:
        """One setting's averages over the rows, each (R, groups, levels, ...)."""
        means, jacobian = self._cell(block, setting, params, shares)
        values = shares @ means.mT
        if not by_row:
            return Effects(values, jacobian, np.empty((*values.shape, 0)))
        return Effects(values, jacobian, shares[:, :, None] * (means[:, None] - values[..., None]))

    def _balanced(
        self, block: Block, setting: Setting, params: Array, shares: Array, by_row: bool
    ) -> Effects:
        """The same over every combination of the factors' levels, with numbers at their means."""
        factors, columns = self.question.balanced or {}, self.regression.model.columns
        amounts = [columns[option] for option in ("offset", "exposure") if option in columns]
        numbers = {
            name: np.where(block.weight > 0, block.values(name), 0)
            for name in (*self.regression.design.columns, *amounts)
            if name not in factors and name not in setting
        }
        centres = {name: np.vecdot(shares[:, 0], each)[:, None] for name, each in numbers.items()}
        levels = np.array(list(product(*factors.values())))
        grid = Block(block.table, np.zeros((len(block), len(levels)), np.intp))
        fixed, one = dict(zip(factors, levels.T)) | setting, np.ones((len(block), 1, 1))
        means, jacobian = self._cell(grid, fixed | centres, params, one)
        rows = np.zeros((len(block), 1, means.shape[1], shares.shape[2] * by_row))
        for name in numbers if by_row else ():
            low, high = Nudge(self.regression.design, name).around(centres[name])
            below, above = (
                self._cell(grid, fixed | centres | {name: v}, params, one)[0] for v in (low, high)
            )
            pull = shares * ((numbers[name] - centres[name]) / (high - low))[:, None]
            rows += ((above - below) * pull)[:, None]
        return Effects(means.mT, jacobian, rows)

    def _cell(
        self, block: Block, setting: Mapping[str, Any], params: Array, shares: Array
    ) -> tuple[Array, Array]:
        """Each row's (R, levels, n) predictions or slopes, and the averages' derivatives."""
        if self._nudge is None:
            return self._predicted(block, setting, params, shares)
        name = self._nudge.name
        low, high = self._nudge.around(setting[name] if name in setting else block.values(name))
        inverse = 1 / (high - low)[:, None]
        below, above = (
            self._predicted(block, {**setting, name: each}, params, shares * inverse)
            for each in (low, high)
        )
        return (above[0] - below[0]) * inverse, above[1] - below[1]

    def _predicted(
        self, block: Block, setting: Mapping[str, Any], params: Array, shares: Array
    ) -> tuple[Array, Array]:
        regression, model = self.regression, self.regression.model
        block = with_values(block, setting)
        x = regression.design.matrix(block, *setting)[:, regression.skip :]
        offset = np.zeros((len(block), 1))
        for option in model.columns.keys() & {"offset", "exposure"}:
            amount = block.values(model.columns[option])
            offset = offset + (np.log(amount) if option == "exposure" else amount)
        if self.question.balanced is not None:  # as in emmeans, on the scale of the predictor
            x, offset = x.mean(axis=2, keepdims=True), offset.mean(axis=1, keepdims=True)
        if model.level_names:
            chances, jacobians = zip(*map(self._chances, x, params, offset, shares))
            return np.array(chances), np.array(jacobians)
        eta = predict(x, params) + offset
        if block.live is not None:  # any value will do in the other rows, if it is finite
            eta = np.where(block.live, eta, 1.0)
        mean = model.mean(eta)
        slope = model.mean_slope(eta, mean)
        weights = shares if slope is None else shares * slope[:, None]
        return mean[:, None], (weights @ x.mT)[:, :, None]

    def _chances(
        self, x: Array, params: Array, offset: Array, shares: Array
    ) -> tuple[Array, Array]:
        """The same for one data set with a categorical outcome."""
        chances = self.regression.model.probabilities
        columns = [
            shares @ (chances(x, params + move, offset) - chances(x, params - move, offset)).T
            for move in np.diag(self._steps)
        ]
        return chances(x, params, offset), np.stack(columns, axis=-1) / (2 * self._steps)
