"""The model functions. Each names a model, and hands it to the one engine.

`model_function` adds what they share to each docstring. An argument that has a value for each
row takes a column's name, or an array.
"""

from mipool.models.any_statistic import estimate
from mipool.models.clustered import gee, mixedlm
from mipool.models.generalised import (
    glm,
    logit,
    mnlogit,
    negativebinomial,
    ordinal,
    poisson,
    probit,
)
from mipool.models.linear import ols, quantreg, rlm, wls
from mipool.models.survival import phreg

__all__ = [
    "estimate",
    "gee",
    "glm",
    "logit",
    "mixedlm",
    "mnlogit",
    "negativebinomial",
    "ols",
    "ordinal",
    "phreg",
    "poisson",
    "probit",
    "quantreg",
    "rlm",
    "wls",
]
