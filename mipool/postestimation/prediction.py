"""Predictions from a pooled regression."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from mipool.analyses import Regression
from mipool.analyses.models.cox import Cox
from mipool.combiners import Combiner, Estimates
from mipool.data.formula.collinearity import refuse_cancelling
from mipool.errors import OptionError, check_choice
from mipool.kernels.linalg import Array
from mipool.postestimation.new_rows import new_rows
from mipool.results.inference import Inference

_CHUNK = 32  # combiners form whole covariance matrices, so predictions are pooled a few at a time


class Prediction:
    """Predicted means with their uncertainty. A row with a missing predictor gets NaN.

    Means are pooled on the scale of the linear predictor and then transformed. The chances of a
    categorical outcome's levels are pooled as they are, with a column for each level.

    Attributes
    ----------
    scale
        What is predicted. For a Cox model that is a log hazard ratio, and the tables say so too.
    """

    def __init__(
        self,
        analysis: Regression,
        estimates: Estimates,
        combiner: Combiner,
        params: Array,
        scale: float,
        exog: Any,
        given: dict[str, Any],
        which: str,
    ) -> None:
        check_choice("which", which, ("mean", "linear"))
        self._model, self._estimates, self._combiner = analysis.model, estimates, combiner
        self._design, self._params, self._scale = analysis.design, params, scale
        self._levels = analysis.model.level_names if which == "mean" else ()
        self._mean: Any = (
            analysis.model.mean if which == "mean" and not self._levels else np.asarray
        )
        if analysis.model.equations and which == "linear":
            raise OptionError(
                "A multinomial model has several linear predictors. Use t_test for them."
            )
        self._index, self._known, self._x, self._offset = new_rows(analysis, exog, given)
        self.scale = "mean" if which == "mean" else "linear predictor"
        self._name = None
        if isinstance(analysis.model, Cox):
            self._name = "log hazard ratio"
            self.scale = f"{self._name}, against a row whose terms are all 0"

    def _spread(self, values: Array) -> Any:
        """Put values for the complete rows among all the rows."""
        out = np.full((len(self._index), len(self._levels) or 1), np.nan)
        out[self._known] = values.reshape(-1, out.shape[1])
        if self._levels:
            return pd.DataFrame(out, self._index, list(self._levels))
        return pd.Series(out[:, 0], self._index, name=self._name)

    def _chunks(self) -> Iterator[Estimates]:
        from statsmodels.tools.numdiff import approx_fprime

        extra = len(self._params) - len(self._x)
        for first in range(0, self._x.shape[1], _CHUNK):
            x, offset = self._x[:, first : first + _CHUNK], self._offset[first : first + _CHUNK]
            names = [""] * (x.shape[1] * (len(self._levels) or 1))
            if not self._levels:
                yield self._estimates.transform(np.pad(x.T, ((0, 0), (0, extra))), names)
                continue

            def chances(params: Array, x: Array = x, offset: Array = offset) -> Array:
                return self._model.probabilities(x, params, offset).mT.reshape(
                    *params.shape[:-1], -1
                )

            steps = (
                1e-5 * self._estimates.original.std(axis=0) + 1e-6 * np.abs(self._params) + 1e-14
            )
            jacobian = approx_fprime(self._params, chances, steps, centered=True)
            yield self._estimates.through(chances, jacobian.reshape(len(names), -1), names)

    @cached_property
    def _pooled(self) -> list[Inference]:
        return [Inference(chunk, self._combiner) for chunk in self._chunks()]

    def _check_variance(self) -> None:
        has_constant = self._levels or not self._model.absorbs_intercept
        if has_constant and self._estimates.resample is None:
            refuse_cancelling(self._design, "predictions")

    def _gather(self, name: str) -> Array:
        return np.concatenate([[], *(getattr(each, name) for each in self._pooled)])

    @cached_property
    def _linear(self) -> Array:
        return self._params[: len(self._x)] @ self._x + self._offset

    @property
    def predicted_mean(self) -> Any:
        """A Series, or a frame with a column for each level."""
        return self._spread(self._gather("params") if self._levels else self._mean(self._linear))

    @property
    def se_mean(self) -> Any:
        """Standard errors by the delta method."""
        self._check_variance()
        se = self._gather("bse")
        if not self._levels:
            above, below = self._linear + 1e-4 * se, self._linear - 1e-4 * se
            with np.errstate(invalid="ignore"):
                se = se * np.nan_to_num(
                    np.abs((self._mean(above) - self._mean(below)) / (above - below)), nan=1
                )
        return self._spread(se)

    predicted, se = predicted_mean, se_mean

    def _bounds(self, alpha: float, obs: bool) -> list[Any]:
        self._check_variance()
        bounds = np.vstack([np.empty((0, 2)), *(each.interval(alpha) for each in self._pooled)])
        if self._levels:
            return [self._spread(side) for side in np.clip(bounds, 0, 1).T]
        bounds += self._offset[:, None]
        if obs:
            if not self._has_noise:
                raise OptionError("Intervals for new observations need ols. Leave obs=False.")
            df, level = self._gather("df"), 1 - alpha / 2
            half = np.where(np.isfinite(df), stdtrit(df, level), ndtri(level)) * np.sqrt(
                self._gather("bse") ** 2 + self._scale
            )
            bounds = self._linear[:, None] + np.outer(half, (-1, 1))
        return [self._spread(side) for side in np.sort(self._mean(bounds), axis=1).T]

    @property
    def _has_noise(self) -> bool:
        return self._model.normal_errors and not np.isnan(self._scale)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Intervals for the predictions.

        Parameters
        ----------
        obs
            Whether they are for a new observation, and not for the mean.
        alpha
            The intervals' level is 1 - alpha.

        Returns
        -------
        ndarray
            The bounds are on the last axis.
        """
        if not isinstance(obs, bool | np.bool_):
            raise OptionError(f"The first argument is obs. For the level, write alpha={obs!r}.")
        return np.stack(self._bounds(alpha, obs), axis=-1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each prediction, with statsmodels' column names.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.

        Returns
        -------
        DataFrame
        """
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        columns |= dict(zip(("mean_ci_lower", "mean_ci_upper"), self._bounds(alpha, False)))
        if self._has_noise:
            columns |= dict(zip(("obs_ci_lower", "obs_ci_upper"), self._bounds(alpha, True)))
        table = pd.concat(columns, axis=1)
        return table.rename_axis(columns=self._name) if self._name else table
