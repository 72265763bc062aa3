"""The model functions."""

from mipool.models.functions import (
    estimate,
    gee,
    glm,
    logit,
    mixedlm,
    mnlogit,
    negativebinomial,
    ols,
    ordinal,
    phreg,
    poisson,
    probit,
    quantreg,
    rlm,
    wls,
)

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
