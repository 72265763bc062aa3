"""What statsmodels' working correlations lack: unequal gaps in time, and clusters' weights."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq
from statsmodels.genmod.cov_struct import CovStruct

from mipool.kernels.linalg import Array


class ContinuousAutoregressive(CovStruct):
    """Rows d steps apart have correlation ρ^d. They must be in order of time.

    ρ is the moment estimate from neighbouring rows: with no gaps, that of `Autoregressive`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.dep_params = 0.0

    def update(self, params: Array) -> None:
        model, products, lags, squares = self.model, 0.0, [], []
        for y, (mean, _), time in zip(model.endog_li, model.cached_means, model.time_li):
            if len(y) > 1:
                residual = (y - mean) / np.sqrt(model.family.variance(mean))
                products += np.mean(residual[1:] * residual[:-1])
                lags.append(np.diff(time[:, 0]))
                squares.append(np.full(len(y) - 1, np.mean(residual**2) / (len(y) - 1)))
        lag, square, most = np.concatenate(lags), np.concatenate(squares), 1 - 1e-6
        target = np.clip(products, 0, square @ most**lag)
        self.dep_params = brentq(lambda rho: square @ rho**lag - target, 0, most)

    def covariance_matrix(self, endog_expval: Array, index: int) -> tuple[Array, bool]:
        time = self.model.time_li[index]
        return self.dep_params ** np.abs(time - time.T), True


class ClusterWeighted:
    """A GEE as its working correlation must see it: that takes `weights[i]` for cluster i's."""

    def __init__(self, model: Any) -> None:
        self._model, self.weights = model, np.array([each.mean() for each in model.weights_li])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)
