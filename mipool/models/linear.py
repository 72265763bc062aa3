"""Regressions for a number."""

from __future__ import annotations

from typing import Any, Unpack

from mipool.analyses.models import robust
from mipool.analyses.models.least_squares import LeastSquares
from mipool.engine import Options
from mipool.models.fitting import model_function, regression
from mipool.results import PooledResults


@model_function
def ols(formula: str, data: Any, **options: Unpack[Options]) -> PooledResults:
    """Ordinary least squares.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.ols("loginsindex ~ weight", data, resample="boot", pool="vonhippel")
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return regression(LeastSquares(), formula, data, Options(**options))


@model_function
def wls(
    formula: str, data: Any, *, weights: Any = None, **options: Unpack[Options]
) -> PooledResults:
    """Weighted least squares.

    Parameters
    ----------
    weights
        Inverse variances. For sampling weights, resample or use a robust `cov_type`.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.wls("loginsindex ~ weight", data, weights="height")
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return regression(LeastSquares(weights), formula, data, Options(**options))


@model_function
def quantreg(
    formula: str, data: Any, *, q: float = 0.5, **options: Unpack[Options]
) -> PooledResults:
    """Quantile regression.

    Parameters
    ----------
    q
        The quantile.

    References
    ----------
    Koenker and Bassett (1978), Econometrica 46, 33-50.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.quantreg("loginsindex ~ weight", data, q=0.75, n_imputations=5)
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return regression(robust.QuantReg(q), formula, data, Options(**options))


@model_function
def rlm(formula: str, data: Any, *, M: Any = None, **options: Unpack[Options]) -> PooledResults:
    """Robust linear regression.

    Parameters
    ----------
    M
        A statsmodels norm; by default Huber's. This is not the number of imputations.

    References
    ----------
    Huber (1973), Annals of Statistics 1, 799-821.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.rlm("loginsindex ~ weight", data, n_imputations=5)
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return regression(robust.RLM(M), formula, data, Options(**options))
