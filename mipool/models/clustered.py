"""Regressions for rows in groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from mipool.analyses.models.gee import GEE
from mipool.analyses.models.mixed import MixedLM
from mipool.engine import Options
from mipool.errors import ArgumentError
from mipool.models.fitting import model_function, regression
from mipool.results import PooledResults


def _required(name: str, value: Any) -> Any:
    if value is None:
        raise ArgumentError(f"This model needs {name}=, the name of a column.")
    return value


@model_function
def gee(
    formula: str,
    data: Any,
    *,
    groups: Any = None,
    family: Any = None,
    cov_struct: Any = None,
    time: Any = None,
    offset: Any = None,
    exposure: Any = None,
    weights: Any = None,
    dep_data: Any = None,
    **options: Unpack[Options],
) -> PooledResults:
    """Generalised estimating equations. Resampling takes whole groups.

    Parameters
    ----------
    groups
        The clusters.
    family, cov_struct, time, offset, exposure, weights, dep_data
        As in statsmodels.

    References
    ----------
    Liang and Zeger (1986), Biometrika 73, 13-22.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.trial(n=60, seed=1)
    >>> res = mipool.gee("change ~ week", data, groups="subject", n_imputations=5)
    >>> list(res.params.index)
    ['Intercept', 'week']
    """
    per_row = {"time": time, "offset": offset, "exposure": exposure, "weights": weights}
    model = GEE(
        family, cov_struct, groups=_required("groups", groups), dep_data=dep_data, **per_row
    )
    return regression(model, formula, data, Options(**options))


@model_function
def mixedlm(
    formula: str,
    data: Any,
    *,
    groups: Any = None,
    re_formula: str | None = None,
    vc_formula: Mapping[str, str] | None = None,
    reml: bool = True,
    **options: Unpack[Options],
) -> PooledResults:
    """A linear mixed model. Resampling takes whole groups; variances are pooled on a log scale.

    Parameters
    ----------
    groups
        The clusters.
    re_formula, vc_formula, reml
        As in statsmodels; by default a random intercept.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.trial(n=60, seed=1)
    >>> res = mipool.mixedlm("change ~ week", data, groups="subject", n_imputations=3)
    >>> list(res.params.index)
    ['Intercept', 'week', 'subject Var']
    """
    model = MixedLM(_required("groups", groups), re_formula, vc_formula, reml)
    return regression(model, formula, data, Options(**options))
