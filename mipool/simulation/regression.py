"""The cross-sectional data of the published simulation studies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mipool.errors import check_choice
from mipool.simulation.amputation import ampute
from mipool.simulation.sampling import (
    Seed,
    begin,
    check_share,
    delete,
    exchangeable,
    normal_rows,
    with_truth,
)

_SEXES_DIFFER = {
    "subgroup": False,
    "heteroscedastic": True,
    "interaction": True,
    "moderate-nonnormal": False,
    "severe-nonnormal": False,
}


def insulin(
    scenario: str = "interaction", n: int = 1000, seed: Seed = None, *, missing: float = 0.6
) -> pd.DataFrame:
    """Insulin index and body size, with weight missing completely at random.

    The model is that of Hughes, Sterne and Tilling (2016), reused by Bartlett and Hughes (2020).
    The columns are ``sex`` (0 for men), ``age``, ``height``, ``weight`` and ``loginsindex``.
    The truth is for ``loginsindex ~ age + weight*sex`` and the models nested in it that hold.

    Parameters
    ----------
    scenario : str
        ``"interaction"``: the sexes differ in their means, and share the effect of weight.
        ``"heteroscedastic"``: the same, with errors twice as large in women. The papers print
        half as large, but their tables follow from twice.
        ``"subgroup"``: the sexes are alike, and only men's weights are missing.
        ``"moderate-nonnormal"``, ``"severe-nonnormal"``: the sexes are alike, and the errors are
        skewed or heavy-tailed.
    n : int
    seed : int or Generator, optional
    missing : float
        The probability that a weight is missing.

    Returns
    -------
    DataFrame

    References
    ----------
    Hughes, Sterne and Tilling (2016), Statistical Methods in Medical Research 25, 2541-2557.

    Examples
    --------
    >>> from mipool.simulation import insulin
    >>> data = insulin("subgroup", seed=1)
    >>> data.shape, data.attrs["truth"]["weight"]
    ((1000, 5), 0.01119)
    """
    check_choice("scenario", scenario, _SEXES_DIFFER)
    check_share("missing", missing)
    n, rng = begin(n, seed)
    differ = _SEXES_DIFFER[scenario]
    truth = {"Intercept": 1.854, "sex": 0.2908 * differ, "age": 0.08003, "weight": 0.01119}

    sex = rng.binomial(1, 0.4577, n)
    age, height = normal_rows(rng, n, [[0.5521, 0.001574], [0.001574, 0.003705]])
    age += 25.02 - 0.03616 * differ * sex
    height += 1.774 - 0.1336 * differ * sex
    errors = _insulin_errors(scenario, sex, rng)
    weight = -32.98 - 2.314 * differ * sex - 0.01566 * age + 65.38 * height + 12.29 * errors[0]
    mean = truth["Intercept"] + truth["sex"] * sex + truth["age"] * age + truth["weight"] * weight
    columns = {
        "sex": sex,
        "age": age,
        "height": height,
        "weight": delete(rng, weight, missing * (sex == 0) if scenario == "subgroup" else missing),
        "loginsindex": mean + 0.7887 * errors[1],
    }
    return with_truth(columns, truth | {"weight:sex": 0, "sex:weight": 0})


def _insulin_errors(scenario: str, sex: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The errors of weight and of the insulin index, with mean 0 and (in men) variance 1."""
    errors = rng.standard_normal((2, len(sex)))
    if scenario == "heteroscedastic":
        return errors * 2.0**sex
    if scenario == "moderate-nonnormal":
        return _standard_lognormal(errors, 0.25)
    if scenario == "severe-nonnormal":
        heavy = rng.standard_t(3, len(sex)) / np.sqrt(3)
        return np.stack([heavy, _standard_lognormal(errors[1], 1.0)])
    return errors


def _standard_lognormal(normal: np.ndarray, sigma: float) -> np.ndarray:
    return np.expm1(sigma * normal - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))


def schomaker(setting: int = 1, n: int = 1000, seed: Seed = None) -> pd.DataFrame:
    """The three settings of Schomaker and Heumann (2018), with covariates missing at random.

    Parameters
    ----------
    setting : {1, 2, 3}
        1: ``y ~ x1``. 2: ``y`` on ``x1`` to ``x6``, joined by a Clayton copula; the missingness of
        ``x1`` uses 0.075, which gives the paper's stated rate, where it prints 0.75.
        3: ``time`` and ``status`` under proportional hazards in ``np.log(x1) + np.log10(x2)``.
    n : int
    seed : int or Generator, optional

    Returns
    -------
    DataFrame

    References
    ----------
    Schomaker and Heumann (2018), Statistics in Medicine 37, 2252-2266.

    Examples
    --------
    >>> from mipool.simulation import schomaker
    >>> schomaker(3, seed=1).attrs["truth"]
    {'np.log(x1)': -0.3, 'np.log10(x2)': 0.3}
    """
    settings = {1: _one_covariate, 2: _six_covariates, 3: _survival}
    check_choice("setting", setting, settings)
    return settings[setting](*begin(n, seed))


def _one_covariate(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x = rng.standard_normal(n)
    y = rng.normal(0.4 * x, 2)
    return with_truth(
        {"y": y, "x1": delete(rng, x, _rising(0.25 * y))}, {"Intercept": 0, "x1": 0.4}
    )


def _six_covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    from scipy.special import ndtri

    uniform = _clayton(rng, 6, n)
    values = [*ndtri(uniform[:3]), *(uniform[3:] > 1 - np.array([[0.5], [0.7], [0.3]])).astype(int)]
    x = {f"x{j}": column for j, column in enumerate(values, start=1)}
    slopes = dict(zip(x, [-2, 0, 3, 0, -4, 0]))
    y = rng.normal(3 + sum(slopes[name] * x[name] for name in x), 2, n)
    x["x1"] = delete(rng, x["x1"], _rising(0.075 * y))
    x["x3"] = delete(rng, x["x3"], 1 - 1 / (0.25 * x["x4"] + 1.05))
    return with_truth({"y": y} | x, {"Intercept": 3} | slopes)


def _survival(n: int, rng: np.random.Generator) -> pd.DataFrame:
    from scipy.special import ndtri

    first, second = ndtri(_clayton(rng, 2, n))
    x1, x2 = np.exp(4.286 + 1.086 * first), np.exp(10.76 + 1.8086 * second)
    hazard = 0.1 * np.exp(-0.3 * np.log(x1) + 0.3 * np.log10(x2))
    event, censoring = rng.exponential(1 / hazard), rng.exponential(1 / 0.2, n)
    time = np.minimum(event, censoring)
    columns = {
        "time": time,
        "status": (event <= censoring).astype(int),
        "x1": delete(rng, x1, _rising(0.075 * time)),
        "x2": x2,
    }
    return with_truth(columns, {"np.log(x1)": -0.3, "np.log10(x2)": 0.3})


def _rising(value: np.ndarray) -> np.ndarray:
    """A probability that rises from 0 with the size of `value`."""
    return 1 - 1 / (value**2 + 1)


def _clayton(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    """Uniform columns under a Clayton copula with parameter 1, from a shared gamma frailty."""
    return 1 / (1 + rng.exponential(size=(size, n)) / rng.exponential(size=n))


def buker(n: int = 50, seed: Seed = None) -> pd.DataFrame:
    """Buker's small heteroscedastic regression, ``Y ~ V1 + V2 + V3``.

    The error's standard deviation is ``abs(V2)``, and 30% of ``Y`` is missing at random. The
    thesis does not state the mechanism: here it is logistic in the sum of the covariates.

    Parameters
    ----------
    n : int
    seed : int or Generator, optional

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from mipool.simulation import buker
    >>> buker(seed=1).attrs["truth"]
    {'Intercept': 0.0, 'V1': 2.0, 'V2': 5.0, 'V3': 8.0}
    """
    n, rng = begin(n, seed)
    slopes = {"V1": 2, "V2": 5, "V3": 8}
    v = dict(zip(slopes, 1 + normal_rows(rng, n, exchangeable(3, 0.5))))
    y = rng.normal(sum(slopes[name] * v[name] for name in v), np.abs(v["V2"]))
    return ampute(with_truth({"Y": y} | v, {"Intercept": 0} | slopes), "Y", 0.3, "mar", seed=rng)


def vink(n: int = 1000, seed: Seed = None, *, missing: float = 0.5) -> pd.DataFrame:
    """The finite population of Vink and van Buuren (2014).

    ``X`` is complete; ``Y1`` and ``Y2`` are each missing completely at random with probability
    `missing`. The truth is each column's mean in this population, before deletion.

    Parameters
    ----------
    n : int
    seed : int or Generator, optional
    missing : float

    Returns
    -------
    DataFrame

    References
    ----------
    Vink and van Buuren (2014), arXiv:1409.8542.

    Examples
    --------
    >>> from mipool.simulation import vink
    >>> data = vink(seed=1, missing=0.2)
    >>> print(abs(data.attrs["truth"]["X"] - data["X"].mean()) < 1e-12)
    True
    """
    check_share("missing", missing)
    n, rng = begin(n, seed)
    x, y1, y2 = normal_rows(rng, n, exchangeable(3, 0.1)) + np.array([[1], [2], [3]])
    columns = {"X": x, "Y1": delete(rng, y1, missing), "Y2": delete(rng, y2, missing)}
    return with_truth(columns, {"X": x.mean(), "Y1": y1.mean(), "Y2": y2.mean()})
