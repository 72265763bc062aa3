"""Give a survey's weights to a user's function of a frame."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses.user_output import read
from mipool.data import Block, SurveyDesign
from mipool.errors import OptionError
from mipool.kernels.linalg import Array

_TRIES = 6


class WeightedFunction:
    """Puts a data set's weights in the design's column, and in any argument that asks for them."""

    def __init__(self, function: Callable[..., Any], design: SurveyDesign) -> None:
        self.function, self.design = function, design
        self._by_name = self._by_position = False
        with suppress(ValueError, TypeError):  # some built-in functions have no signature
            for each in list(inspect.signature(function).parameters.values())[1:]:
                positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
                self._by_position |= positional and each.default is each.empty
                self._by_name |= each.name == "weights"

    def __call__(self, frame: pd.DataFrame, weights: Array) -> Any:
        series = pd.Series(weights, frame.index, copy=True)
        if (name := self.design.description.weights) is not None:
            frame[self.design.table.keys[str(name)]] = weights
        if self._by_position:
            return self.function(frame, series)
        return self.function(frame, **{"weights": series} if self._by_name else {})

    def is_smooth(self, block: Block) -> bool:
        """Whether small changes of weight predict large ones, as they do not for a quantile.

        A function that no change of weight moves is refused.
        """
        rng, kept = np.random.default_rng(0), block.kept(0)
        weights, units = block.weight[0, kept], self.design.of_row[block.rows[0, kept]]

        def at(multipliers: Array | float) -> Array:
            return read(self(block.frame(0, distinct=True), weights * multipliers)).params

        centre, signs = at(1.0), rng.choice([-1.0, 1.0], (_TRIES, units.max() + 1))[:, units]
        near = np.array([at(1 + 1e-5 * each) - centre for each in signs]) / 1e-5
        far = np.array([at(1 + 0.1 * each) - at(1 - 0.1 * each) for each in signs]) / 0.2
        if far.any():
            return bool(
                (np.linalg.norm(near - far, axis=0) < 0.02 * np.linalg.norm(far, axis=0)).all()
            )
        wild = (np.exp(6 * rng.standard_normal(len(weights))) for _ in range(3 * _TRIES))
        if all(np.array_equal(at(each), centre, equal_nan=True) for each in wild):
            raise OptionError(
                "The function's result does not depend on the design's weights. Give it a second "
                "argument for them, as in lambda d, weights: np.average(d['y'], weights=weights)."
            )
        return False
