"""Location-scale model for a covariate: a linear model, evaluated on the covariate's support."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mipool.imputers.compatible.bins import EMPTY, Bins, Proposal
from mipool.imputers.compatible.models.base import ModelState
from mipool.imputers.compatible.models.density_ratio import LogProbabilities
from mipool.imputers.compatible.models.parametric import LinearModel
from mipool.imputers.compatible.terms import Completed, Term
from mipool.kernels.linalg import Array


class LocationScaleModel(LinearModel):
    """It can move a sharp edge, as in `z + exponential noise`, which a density ratio cannot.

    As in `DensityRatioModel`, a state's response is codes, and its context the bins' log counts.
    """

    def __init__(self, bins: Bins, terms: Sequence[Term], reference: Completed) -> None:
        super().__init__(terms, [], reference)
        self.bins, self._values = bins, bins.support.standardised(bins.support.values)
        # A value beside an empty stretch stands for at most a quarter of an SD. And beside values
        # many orders larger, small ones coincide once they are centred.
        widths = np.clip(np.gradient(self._values), np.finfo(float).eps, 0.25)
        self._log_widths = np.log(np.bincount(bins.of_code, widths))

    def response(self, state: ModelState) -> Array:
        return self._values.take(state.y)

    def log_probabilities(
        self, state: ModelState, eta: list[Array], proposal: Proposal
    ) -> LogProbabilities:
        """The density at each candidate, times the width that it stands for."""
        dtype = self.predictors[0].dtype
        base = np.where(state.context > EMPTY, self._log_widths, EMPTY).astype(np.float32)
        values: Array = self._values.astype(dtype)
        eta = [each[:, None].astype(dtype) for each in eta]

        def logits(codes: Array, sets: slice, rows: slice) -> Array:
            own = [each[sets, :, rows] if each.shape[2] > 1 else each[sets] for each in eta]
            widths = proposal.spread(base[sets, :, None], codes)
            return self.log_density(values.take(codes), own, state.shape[sets]) + widths

        return logits
