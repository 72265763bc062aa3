"""Regression for a time to an event."""

from __future__ import annotations

from typing import Any, Unpack

from mipool.analyses.models import cox
from mipool.engine import Options
from mipool.models.fitting import model_function, regression
from mipool.results import PooledResults


@model_function
def phreg(
    formula: str,
    data: Any,
    *,
    status: Any = None,
    entry: Any = None,
    offset: Any = None,
    groups: Any = None,
    weights: Any = None,
    ties: str = "breslow",
    **options: Unpack[Options],
) -> PooledResults:
    """Cox regression. The formula's outcome is the time, and `strata` gives separate baselines.

    Parameters
    ----------
    status
        1 for an event and 0 for censoring. Without it all are events, with a warning.
    entry
        When each row came under observation. As in R, it is at risk during (entry, time].
    offset
        Added to the linear predictor.
    groups
        Clusters, for a robust variance and for resampling; or the subjects of (start, stop] rows.
    weights
        Sampling or inverse-probability weights. The variance is then robust, unless
        `cov_type="nonrobust"`; without weights, `cov_type="HC0"` makes it so.
    ties
        "breslow", as in statsmodels, or "efron", as in R.

    References
    ----------
    Cox (1972), Journal of the Royal Statistical Society B 34, 187-220.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.phreg("loginsindex ~ weight", data, status="sex", n_imputations=5)
    >>> list(res.params.index)
    ['weight']
    """
    strata = options.pop("strata", None)
    per_row = {"entry": entry, "strata": strata, "offset": offset, "groups": groups}
    model = cox.Cox(ties, status=status, weights=weights, **per_row)
    return regression(model, formula, data, Options(**options))
