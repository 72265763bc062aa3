"""Ways to fill missing cells."""

from mipool.imputers.base import Filler, Filling, Imputer, Request, Scores
from mipool.imputers.chained.imputer import Chained
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.categorical import Logistic, Multinomial, Ordinal
from mipool.imputers.columns.censored import Censored
from mipool.imputers.columns.forest import Forest
from mipool.imputers.columns.normal import Normal
from mipool.imputers.columns.pmm import PMM
from mipool.imputers.columns.sample import Sample
from mipool.imputers.compatible.imputer import Compatible
from mipool.imputers.delta import Delta
from mipool.imputers.follow_up.counts import EventCounts
from mipool.imputers.follow_up.times import EventTimes
from mipool.imputers.interpret import as_imputer
from mipool.imputers.joint.normal import JointNormal
from mipool.imputers.reference_based import Causal, ReferenceBased

__all__ = [
    "PMM",
    "Causal",
    "Censored",
    "Chained",
    "ColumnModel",
    "Compatible",
    "Delta",
    "EventCounts",
    "EventTimes",
    "Filler",
    "Filling",
    "Forest",
    "Imputer",
    "JointNormal",
    "Logistic",
    "Multinomial",
    "Normal",
    "Ordinal",
    "ReferenceBased",
    "Request",
    "Sample",
    "Scores",
    "as_imputer",
]
