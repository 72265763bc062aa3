"""A result's predictions and survival curves."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from mipool.postestimation.after_fit.base import AfterFit
from mipool.postestimation.prediction import Prediction
from mipool.postestimation.survival.result import Survival
from mipool.postestimation.survival.running import cox_survival


class Predicting(AfterFit):
    """The predictions of `PooledResults`."""

    @cached_property
    def _on_common_scale(self) -> AfterFit:
        """A refit to predict from, if each data set centred or scaled a term in its own way."""
        raise NotImplementedError

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, which: str = "mean"
    ) -> Prediction:
        """Predictions with intervals.

        Parameters
        ----------
        exog
            New rows; by default the original ones.
        offset, exposure
            Values, or a column's name. By default the model's own column, if the rows have it.
        which
            "mean", or "linear" for the linear predictor.

        Returns
        -------
        Prediction
        """
        follows = self._regression("Prediction")[1].follows_data_sets
        fit = self._on_common_scale if follows else self
        (run, regression), inference = fit._regression("Prediction"), fit._inference
        numbers = fit.estimates, inference.combiner, inference.params, run.scale
        given = {"offset": offset, "exposure": exposure}
        return Prediction(regression, *numbers, exog, given, which)

    def predict(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, which: str = "mean"
    ) -> Any:
        """Predicted means; for a Cox model, log hazard ratios. See `survival` for its curves.

        Parameters
        ----------
        exog, offset, exposure, which
            As for `get_prediction`.

        Returns
        -------
        Series or DataFrame
            A frame has a column for each level of the outcome.
        """
        prediction = self.get_prediction(exog, offset=offset, exposure=exposure, which=which)
        return prediction.predicted_mean

    def survival(self, new: Any = None, times: Any = None) -> Survival:
        """A Cox model's survival curves, computed in every data set and pooled.

        Parameters
        ----------
        new
            Rows of predictors, each of which gets a curve. Or the name of a factor: every analysed
            row is given each level in turn, and their curves are averaged. By default they are
            averaged as they are.
        times
            By default, the times of the events.

        Returns
        -------
        Survival

        Examples
        --------
        >>> import mipool
        >>> data = mipool.simulation.insulin(n=200, seed=1).assign(died=1)
        >>> cox = mipool.phreg("age ~ sex + weight", data, status="died", n_imputations=5)
        >>> list(cox.survival({"sex": 0, "weight": 70}, times=[24, 25]).summary_frame())
        ['time', 'survival', 'lower', 'upper']
        """
        curves = cox_survival(*self._regression("survival"), self._inference.combiner, new, times)
        return curves._warned(self.notes)
