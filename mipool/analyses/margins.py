"""Marginal effects, as an analysis of their own: they depend on each completed data set."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.analyses.base import Analysis, Fits
from mipool.analyses.regression import Regression
from mipool.data import Block
from mipool.errors import OptionError, check_choice, described, listing
from mipool.kernels.linalg import Array


class Margins(Analysis):
    """The marginal effects of a regression. `options` are those of statsmodels' `get_margeff`."""

    def __init__(self, regression: Regression, options: dict[str, Any]) -> None:
        model = regression.model
        if not model.has_margins:
            raise OptionError(
                f"{model.title} has no marginal effects. Use margins() for adjusted means and "
                "slopes, or after phreg survival()."
            )
        if "offset" in model.columns:
            raise OptionError(
                "As in statsmodels, a model with an offset has no marginal effects. Use margins()."
            )
        check_choice("at", options["at"], ("overall", "mean", "median", "zero"))
        check_choice("method", options["method"], ("dydx", "eyex", "dyex", "eydx"))
        if isinstance(options["atexog"], dict):
            names = regression.design.names
            positions = {
                key: names.index(key) if key in names else key for key in options["atexog"]
            }
            if not set(positions.values()) <= set(range(len(names))):
                raise OptionError(
                    f"atexog's keys must be among {listing(names)}, or their positions."
                )
            options = options | {"atexog": {positions[k]: v for k, v in options["atexog"].items()}}
        self.regression, self.arguments = regression, options
        self.title = f"Marginal effects ({options['method']}, {options['at']}) of {model.title}"
        self.description, self.roles = regression.description, regression.roles
        self.names = regression.design.names[int(regression.has_intercept) :]
        if model.equations:
            self.names = [f"y{level}_{name}" for level in model.level_names for name in self.names]

    def doubt_covariance(self) -> str | None:
        return self.regression.doubt_covariance()

    def effects(self, model: Any, params: Array, cov: Array) -> tuple[Array, Array]:
        """The effects in one data set, and their covariance by the delta method."""
        from statsmodels.base.model import LikelihoodModelResults
        from statsmodels.discrete.discrete_margins import DiscreteMargins

        if equations := len(self.regression.model.equations):
            params = params.reshape(equations, -1).T
        fitted = LikelihoodModelResults(model, params, normalized_cov_params=cov)
        try:
            with np.errstate(all="ignore"):
                margins = DiscreteMargins(fitted, (), self.arguments)
        except (ValueError, NotImplementedError) as error:
            raise OptionError(
                f"statsmodels cannot compute these marginal effects ({described(error)}). Leave "
                "dummy and count False, or use margins()."
            ) from error
        return margins.margeff.ravel(order="F"), margins.margeff_cov

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        assert self.names is not None
        inner, fits = self.regression.fit(block, batched, None), Fits.blank(block, len(self.names))
        fits.failures = inner.failures
        usable = np.flatnonzero(~np.isnan(inner.params).any(axis=1))
        for index in set(range(len(block))) - set(usable):
            fits.failures.setdefault(index, "a level is absent, so its effect is not defined")
        for index, model in zip(usable.tolist(), self.regression.unfitted(block.select(usable))):
            fits.params[index], fits.cov[index] = self.effects(
                model, inner.params[index], inner.cov[index]
            )
        return fits
