"""Generate incomplete data, and measure how a method's intervals cover a known truth.

Each generator returns a DataFrame whose ``attrs["truth"]`` maps the terms of its analysis to their
true values.
"""

from mipool.simulation.adam_trial import adam
from mipool.simulation.amputation import ampute
from mipool.simulation.endpoints import event_counts, event_times, responses
from mipool.simulation.performance import CoverageResults
from mipool.simulation.regression import buker, insulin, schomaker, vink
from mipool.simulation.study import coverage
from mipool.simulation.trials import prepost, trial

__all__ = [
    "CoverageResults",
    "adam",
    "ampute",
    "buker",
    "coverage",
    "event_counts",
    "event_times",
    "insulin",
    "prepost",
    "responses",
    "schomaker",
    "trial",
    "vink",
]
