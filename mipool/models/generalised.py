"""Generalised linear models, and regressions for counts and levels."""

from __future__ import annotations

from typing import Any, Unpack

from mipool.analyses.models import discrete
from mipool.analyses.models.glm import GLM, Logit, Poisson, Probit
from mipool.analyses.per_row import expanded
from mipool.engine import Options
from mipool.models.fitting import model_function, regression
from mipool.results import PooledResults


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
        How many subjects each row stands for. Rows are repeated that often.

    Examples
    --------
    >>> import mipool
    >>> from statsmodels.genmod.families import Binomial
    >>> data = mipool.simulation.insulin(n=200, seed=1)
    >>> res = mipool.glm("sex ~ weight", data, family=Binomial())
    >>> list(res.params.index)
    ['Intercept', 'weight']
    """
    per_row = {"offset": offset, "exposure": exposure, "var_weights": var_weights}
    shared: Any = Options(**options)
    if freq_weights is not None:
        data, shared = expanded(data, freq_weights, per_row | shared)
        per_row = {name: shared.pop(name) for name in per_row}
    return regression(GLM(family, **per_row), formula, data, shared)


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
    return regression(Logit(offset=offset), formula, data, Options(**options))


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
    return regression(Probit(offset=offset), formula, data, Options(**options))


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
    return regression(Poisson(offset=offset, exposure=exposure), formula, data, Options(**options))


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
    return regression(model, formula, data, Options(**options))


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
    return regression(discrete.MNLogit(), formula, data, Options(**options))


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
    return regression(discrete.Ordered(distr, offset=offset), formula, data, Options(**options))
