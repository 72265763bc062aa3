"""What the methods after a fit share: the way back to the run and its data."""

from __future__ import annotations

from mipool.analyses import Regression
from mipool.engine import Run
from mipool.errors import OptionError
from mipool.results.coefficients import Coefficients


class Unavailable(OptionError, AttributeError):
    """A property that this result lacks, so that `hasattr` and table packages can ask for it."""


class AfterFit(Coefficients):
    """A result that can go back to its run."""

    notes: list[str]

    @property
    def _run(self) -> Run | None:
        return self._origin.run if self._origin else None

    def _regression(self, what: str) -> tuple[Run, Regression]:
        """The run and its analysis, for a statistic that only regressions have."""
        run = self._run
        if run is None or not isinstance(run.analysis, Regression):
            raise OptionError(f"{what} needs the result of a model function, such as ols or logit.")
        return run, run.analysis
