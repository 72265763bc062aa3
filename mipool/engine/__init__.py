"""The one engine: plan a run, work through its blocks, and gather the estimates."""

from mipool.engine.imputations import Imputations
from mipool.engine.job import Job
from mipool.engine.keeping import impute
from mipool.engine.options import Options, Settings
from mipool.engine.plan import Build, plan
from mipool.engine.runner import Run, run

__all__ = ["Build", "Imputations", "Job", "Options", "Run", "Settings", "impute", "plan", "run"]
