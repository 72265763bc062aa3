"""Valid, fast inference after multiple imputation, from a statsmodels-style formula."""

from mipool import simulation
from mipool.combiners import Estimates, Pooled, register_combiner
from mipool.engine import Imputations, impute
from mipool.errors import MipoolError, MipoolWarning
from mipool.imputers import (
    PMM,
    Chained,
    Compatible,
    Delta,
    JointNormal,
    Logistic,
    Multinomial,
    Normal,
    Ordinal,
    ReferenceBased,
)
from mipool.models import (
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
from mipool.resamplers import Bootstrap, FullMechanism, ImputedBootstrap, Jackknife
from mipool.results import PooledResults, compare
from mipool.results.combine import combine
from mipool.trials import TippingPoint, tipping_point
from mipool.trials.ancova import ancova

__version__ = "0.1.0"

__all__ = [
    "PMM",
    "Bootstrap",
    "Chained",
    "Compatible",
    "Delta",
    "Estimates",
    "FullMechanism",
    "Imputations",
    "ImputedBootstrap",
    "Jackknife",
    "JointNormal",
    "Logistic",
    "MipoolError",
    "MipoolWarning",
    "Multinomial",
    "Normal",
    "Ordinal",
    "Pooled",
    "PooledResults",
    "ReferenceBased",
    "TippingPoint",
    "ancova",
    "combine",
    "compare",
    "estimate",
    "gee",
    "glm",
    "impute",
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
    "register_combiner",
    "rlm",
    "simulation",
    "tipping_point",
    "wls",
]
