"""Generate incomplete data, and measure how a method's intervals cover a known truth.

Each generator returns a DataFrame whose ``attrs["truth"]`` maps the terms of its analysis to their
true values.
"""

from mipool.simulation.amputation import ampute
from mipool.simulation.performance import CoverageResults
from mipool.simulation.regression import buker, insulin, schomaker, vink
from mipool.simulation.study import coverage
from mipool.simulation.trials import prepost, trial

__all__ = [
    "CoverageResults",
    "ampute",
    "buker",
    "coverage",
    "insulin",
    "prepost",
    "schomaker",
    "trial",
    "vink",
]
