"""The model functions. Each names a model, and hands it to the one engine.

`model_function` adds what they share to each docstring. An argument that has a value for each
row takes a column's name, or an array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Unpack

import pandas as pd

from mipool.analyses import Regression, Statistic
from mipool.analyses.models import cox, discrete, robust
from mipool.analyses.models.base import Model
from mipool.analyses.models.gee import GEE
from mipool.analyses.models.glm import GLM, Logit, Poisson, Probit
from mipool.analyses.models.least_squares import LeastSquares
from mipool.analyses.models.mixed import MixedLM
from mipool.analyses.per_row import expanded
from mipool.engine import Options
from mipool.errors import ArgumentError
from mipool.models.fitting import model_function, pooled
from mipool.results import PooledResults


def _fit(model: Model, formula: str, data: Any, options: Options) -> PooledResults:
    return pooled(partial(Regression, formula, model), data, options)


def _required(name: str, value: Any) -> Any:
    if value is None:
        raise ArgumentError(f"This model needs {name}=, the name of a column.")
    return value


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
    return _fit(LeastSquares(), formula, data, Options(**options))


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
    return _fit(LeastSquares(weights), formula, data, Options(**options))


@model_function
def glm(
    formula: str,
    data: Any,
    *,
    family: Any = None,
    offset: Any = None,
    exposure: Any = None,
    var_weights: Any = None,
    freq_weights: Any = None,
    **options: Unpack[Options],
) -> PooledResults:
    """A generalised linear model.

    Parameters
    ----------
    family
        A statsmodels family; by default Gaussian.
    offset, exposure
        Added to the linear predictor: as it is, and as its log.
    var_weights
        Inverse variances, or the numbers of trials behind proportions. For sampling weights,
        resample or use a robust `cov_type`.
    freq_weights
        How many subjects each row stands for. Rows are repeated that often, so give other per-row
        arguments as columns.

    Examples
    --------
    >>> import mipool
    >>> from statsmodels.genmod.families import Binomial
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.glm("sex ~ weight", data, family=Binomial())
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    model = GLM(family, offset=offset, exposure=exposure, var_weights=var_weights)
    data = data if freq_weights is None else expanded(data, freq_weights)
    return _fit(model, formula, data, Options(**options))


@model_function
def logit(
    formula: str, data: Any, *, offset: Any = None, **options: Unpack[Options]
) -> PooledResults:
    """Logistic regression. The outcome is 0 or 1, a condition, or the second of two levels.

    Parameters
    ----------
    offset
        Added to the linear predictor.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.logit("I(loginsindex > 5) ~ weight", data)
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return _fit(Logit(offset=offset), formula, data, Options(**options))


@model_function
def probit(
    formula: str, data: Any, *, offset: Any = None, **options: Unpack[Options]
) -> PooledResults:
    """Probit regression, with the outcomes that `logit` takes.

    Parameters
    ----------
    offset
        Added to the linear predictor.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.probit("sex ~ weight", data)
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return _fit(Probit(offset=offset), formula, data, Options(**options))


@model_function
def poisson(
    formula: str, data: Any, *, offset: Any = None, exposure: Any = None, **options: Unpack[Options]
) -> PooledResults:
    """Poisson regression.

    Parameters
    ----------
    offset, exposure
        Added to the linear predictor: as it is, and as its log.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> data["visits"] = (2 ** data["loginsindex"]).round()
    >>> res = mipool.poisson("visits ~ weight", data, exposure="age")
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return _fit(Poisson(offset=offset, exposure=exposure), formula, data, Options(**options))


@model_function
def negativebinomial(
    formula: str,
    data: Any,
    *,
    loglike_method: str = "nb2",
    offset: Any = None,
    exposure: Any = None,
    **options: Unpack[Options],
) -> PooledResults:
    """Negative binomial regression. The dispersion, `alpha`, is pooled on a log scale.

    Parameters
    ----------
    loglike_method
        "nb2", "nb1" or "geometric".
    offset, exposure
        Added to the linear predictor: as it is, and as its log.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> data["visits"] = (2 ** data["loginsindex"]).round()
    >>> res = mipool.negativebinomial("visits ~ weight", data, n_imputations=5)
    >>> list(res.params.index)
    ['Intercept', 'weight', 'alpha']
    """
    model = discrete.NegativeBinomial(loglike_method, offset=offset, exposure=exposure)
    return _fit(model, formula, data, Options(**options))


@model_function
def mnlogit(formula: str, data: Any, **options: Unpack[Options]) -> PooledResults:
    """Multinomial logistic regression. `params` has a column for each level after the first.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> data["grade"] = data["loginsindex"].round().clip(4, 6).astype(int)
    >>> res = mipool.mnlogit("grade ~ weight", data, n_imputations=5)
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    return _fit(discrete.MNLogit(), formula, data, Options(**options))


@model_function
def ordinal(
    formula: str,
    data: Any,
    *,
    distr: str = "probit",
    offset: Any = None,
    **options: Unpack[Options],
) -> PooledResults:
    """A cumulative-link model for numbers or ordered levels: statsmodels' `OrderedModel`.

    Parameters
    ----------
    distr
        "probit", as in statsmodels, or "logit" for proportional odds.
    offset
        Added to the linear predictor.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> data["grade"] = data["loginsindex"].round().clip(4, 6).astype(int)
    >>> res = mipool.ordinal("grade ~ weight", data, distr="logit", n_imputations=5)
    >>> list(res.params.index)
    ['weight', '4/5', '5/6']
    """
    return _fit(discrete.Ordered(distr, offset=offset), formula, data, Options(**options))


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
    return _fit(robust.QuantReg(q), formula, data, Options(**options))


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
    return _fit(robust.RLM(M), formula, data, Options(**options))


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
        When each row came under observation.
    offset
        Added to the linear predictor.
    groups
        Clusters, for a robust variance and for resampling.
    weights
        Sampling or inverse-probability weights. The variance is then robust, unless
        `cov_type="nonrobust"`; without weights, `cov_type="HC0"` makes it so.
    ties
        "breslow", as in statsmodels, or "efron", as in R.

    References
    ----------
    Cox (1972), Journal of the Royal Statistical Society B 34, 187-220.
    White and Royston (2009), Statistics in Medicine 28, 1982-1998, for the imputation model.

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
    return _fit(model, formula, data, Options(**options))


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
    return _fit(model, formula, data, Options(**options))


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
    return _fit(model, formula, data, Options(**options))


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
    return pooled(partial(Statistic, func, columns), data, Options(**options))
