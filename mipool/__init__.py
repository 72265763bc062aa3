"""Valid, fast inference after multiple imputation, from a statsmodels-style formula."""

from mipool import simulation
from mipool.combiners import Estimates, Pooled, register_combiner
from mipool.data import Survey
from mipool.engine import Imputations, Options, impute
from mipool.errors import (
    ArgumentError,
    ColumnError,
    DataError,
    FitError,
    MipoolError,
    MipoolWarning,
    MissingExtraError,
    OptionError,
)
from mipool.imputers import (
    PMM,
    Causal,
    Censored,
    Chained,
    ColumnModel,
    Compatible,
    Delta,
    EventCounts,
    EventTimes,
    Forest,
    JointNormal,
    Logistic,
    Multinomial,
    Normal,
    Ordinal,
    ReferenceBased,
    Sample,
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
from mipool.postestimation.check import Check
from mipool.postestimation.chi_squares import combine_tests
from mipool.postestimation.hypotheses import Contrasts, WaldTest, WaldTests
from mipool.postestimation.prediction import Prediction
from mipool.postestimation.survival.kaplan_meier import kaplan_meier
from mipool.postestimation.survival.result import Survival
from mipool.postestimation.trial_table import TrialTable
from mipool.resamplers import Bootstrap, FullMechanism, ImputedBootstrap, Jackknife
from mipool.results import PooledResults, compare
from mipool.results.combine import combine
from mipool.results.comparison import Comparison
from mipool.results.description import Description, describe
from mipool.results.manuscript import ManuscriptTable
from mipool.results.missing_values import Missingness, missingness
from mipool.results.pooled_results import MarginalEffects, Margins
from mipool.results.regression_table import regression_table
from mipool.results.summary import Summary
from mipool.trials import TippingPoint, tipping_point
from mipool.trials.ancova import ancova
from mipool.trials.mmrm import mmrm
from mipool.trials.responders import responders

__version__ = "0.2.0"

__all__ = [
    "PMM",
    "ArgumentError",
    "Bootstrap",
    "Causal",
    "Censored",
    "Chained",
    "Check",
    "ColumnError",
    "ColumnModel",
    "Comparison",
    "Compatible",
    "Contrasts",
    "DataError",
    "Delta",
    "Description",
    "Estimates",
    "EventCounts",
    "EventTimes",
    "FitError",
    "Forest",
    "FullMechanism",
    "Imputations",
    "ImputedBootstrap",
    "Jackknife",
    "JointNormal",
    "Logistic",
    "ManuscriptTable",
    "MarginalEffects",
    "Margins",
    "MipoolError",
    "MipoolWarning",
    "MissingExtraError",
    "Missingness",
    "Multinomial",
    "Normal",
    "OptionError",
    "Options",
    "Ordinal",
    "Pooled",
    "PooledResults",
    "Prediction",
    "ReferenceBased",
    "Sample",
    "Summary",
    "Survey",
    "Survival",
    "TippingPoint",
    "TrialTable",
    "WaldTest",
    "WaldTests",
    "ancova",
    "combine",
    "combine_tests",
    "compare",
    "describe",
    "estimate",
    "gee",
    "glm",
    "impute",
    "kaplan_meier",
    "logit",
    "missingness",
    "mixedlm",
    "mmrm",
    "mnlogit",
    "negativebinomial",
    "ols",
    "ordinal",
    "phreg",
    "poisson",
    "probit",
    "quantreg",
    "register_combiner",
    "regression_table",
    "responders",
    "rlm",
    "simulation",
    "tipping_point",
    "wls",
]
