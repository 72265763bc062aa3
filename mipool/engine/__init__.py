"""The one engine: plan a run, work through its blocks, and gather the estimates."""

from mipool.engine.imputing import impute
from mipool.engine.job import Job
from mipool.engine.options import Options, Settings
from mipool.engine.planner import Build, plan
from mipool.engine.record import Record
from mipool.engine.runner import Run, run
from mipool.engine.storage.imputations import Imputations

__all__ = [
    "Build",
    "Imputations",
    "Job",
    "Options",
    "Record",
    "Run",
    "Settings",
    "impute",
    "plan",
    "run",
]
