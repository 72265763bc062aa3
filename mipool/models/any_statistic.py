"""Pool a statistic that the user computes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Unpack

import pandas as pd

from mipool.analyses import Statistic
from mipool.engine import Options
from mipool.models.fitting import model_function, pooled
from mipool.results import PooledResults


@model_function
def estimate(
    func: Callable[[pd.DataFrame], Any],
    data: Any,
    *,
    columns: Iterable[str] | None = None,
    **options: Unpack[Options],
) -> PooledResults:
    """Pool any statistic.

    Parameters
    ----------
    func
        Takes a completed frame. Returns a number, a Series or dict, an `(estimates, covariance)`
        pair, or a fitted statsmodels result. Without a variance it needs resampling.
    columns
        The columns to impute and to predict from. By default all but identifiers, dates and
        free text.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.estimate(lambda d: d["weight"].median(), data, resample="boot", seed=1)
    >>> res.conf_int().shape
    (1, 2)
    """
    result = pooled(partial(Statistic, func, columns), data, Options(**options))
    assert result._run is not None and isinstance(result._run.analysis, Statistic)
    result._run.analysis.detach()
    return result
