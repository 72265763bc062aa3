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

    def facts(self, congenial: bool) -> list[tuple[str, str]]:
        """What the imputer and the analysis want in the summary, above the table."""
        return [
            (label, text if isinstance(text, str) else text[not congenial])
            for label, text in self.source.table.facts.items()
        ]
