"""Set variables in every row of a block, and average the predictions."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mipool.analyses import Regression
from mipool.data import Block
from mipool.kernels.linalg import Array, predict
from mipool.postestimation.margins.question import Question
from mipool.postestimation.margins.setter import Setter
from mipool.postestimation.margins.slopes import Nudge
from mipool.postestimation.margins.variables import Setting, members, with_values


class Effects(NamedTuple):
    """The (R, K) terms, their (R, K, p) derivatives in the coefficients, and perhaps the
    (R, K, n) influence that each row has on them at fixed coefficients."""

    values: Array
    jacobian: Array
    by_row: Array


class Averages:
    """The means or slopes of one setting. `steps` are small changes to the coefficients."""

    def __init__(self, regression: Regression, question: Question, steps: Array) -> None:
        self.regression, self.question, self._steps = regression, question, steps
        self._setter = Setter(regression.design)
        self._nudge = Nudge(regression.design, question.slope) if question.slope else None

    def shares(self, block: Block) -> Array:
        """(R, groups, n) weights that add up to 1."""
        regression, weight = self.regression, block.weight
        for option in regression.model.columns.keys() & {"weights", "var_weights"}:
            weight = np.where(
                weight != 0, weight * block.values(regression.model.columns[option]), 0
            )
        if regression.outcome.has_trials:
            weight = weight * regression.outcome(block).sum(axis=1)
        shares = np.stack([weight * members(block, group) for group in self.question.groups], 1)
        return shares / shares.sum(axis=2, keepdims=True)

    def observed(
        self, x: Array, block: Block, setting: Setting, params: Array, shares: Array, by_row: bool
    ) -> Effects:
        """One setting's averages over the rows, each (R, groups, levels, ...)."""
        means, jacobian = self._cell(block, setting, params, shares, x)
        values = shares @ means.mT
        if not by_row:
            return Effects(values, jacobian, np.empty((*values.shape, 0)))
        return Effects(values, jacobian, shares[:, :, None] * (means[:, None] - values[..., None]))

    def balanced(
        self, block: Block, setting: Setting, params: Array, shares: Array, by_row: bool
    ) -> Effects:
        """The same over every combination of the factors' levels, with numbers at their means."""
        factors, columns = self.question.balanced or {}, self.regression.model.columns
        amounts = [columns[option] for option in ("offset", "exposure") if option in columns]
        numbers = {
            name: np.where(block.weight != 0, block.values(name), 0)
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
        self,
        block: Block,
        setting: Mapping[str, Any],
        params: Array,
        shares: Array,
        x: Array | None = None,
    ) -> tuple[Array, Array]:
        """Each row's (R, levels, n) predictions or slopes, and the averages' derivatives.

        `x` has the block's matrices, to be overwritten. Without it they are built whole.
        """

        def around(block: Block) -> tuple[Array, Array]:
            assert self._nudge is not None
            name = self._nudge.name
            return self._nudge.around(setting[name] if name in setting else block.values(name))

        def predicted(side: int | None, shares: Array) -> tuple[Array, Array]:
            def values(rows: Block) -> Mapping[str, Any]:
                if side is None:
                    return setting
                return {
                    **setting,
                    str(self.question.slope): (ends if rows is block else around(rows))[side],
                }

            changed = with_values(block, values(block))
            if x is None:
                matrices = self.regression.design.matrix(changed, *values(block))
            else:
                self._setter.apply(matrices := x, block, (side, *setting.values()), values)
            return self._predicted(changed, matrices[:, self.regression.skip :], params, shares)

        if self._nudge is None:
            return predicted(None, shares)
        low, high = ends = around(block)
        inverse = np.atleast_2d(1 / (high - low))[:, None]
        below, above = (predicted(side, shares * inverse) for side in (0, 1))
        return (above[0] - below[0]) * inverse, above[1] - below[1]

    def _predicted(
        self, block: Block, x: Array, params: Array, shares: Array
    ) -> tuple[Array, Array]:
        model = self.regression.model
        offset = np.zeros((len(block), 1))
        for option in model.columns.keys() & {"offset", "exposure"}:
            amount = block.values(model.columns[option])
            offset = offset + (np.log(amount) if option == "exposure" else amount)
        if self.question.balanced is not None:  # as in emmeans, on the scale of the predictor
            x, offset = x.mean(axis=2, keepdims=True), offset.mean(axis=1, keepdims=True)
        if model.level_names:
            chances, jacobians = zip(*map(self._chances, x, params, offset, shares))
            return np.array(chances), np.array(jacobians)
        eta = predict(x, params)
        eta += offset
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
