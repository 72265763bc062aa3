"""A run that is ready to start."""

from __future__ import annotations

from dataclasses import dataclass

from mipool.analyses import Analysis
from mipool.combiners import Combiner
from mipool.engine.options import Settings
from mipool.engine.source import Source
from mipool.engine.subset import Subset


@dataclass(frozen=True)
class Job:
    """Everything that a run needs, and that a worker is sent."""

    source: Source
    analysis: Analysis
    subset: Subset
    combiner: Combiner
    settings: Settings
