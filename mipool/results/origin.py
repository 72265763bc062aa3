"""What a result knows of the run behind it, as plain values."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mipool.analyses import Analysis, Regression
from mipool.analyses.models.least_squares import LeastSquares
from mipool.analyses.models.mixed import MixedLM
from mipool.combiners import Estimates
from mipool.data import Fills
from mipool.data.formula.backends import FactorLevels
from mipool.engine import Job, Record, Run
from mipool.errors import Notes, OptionError, listing
from mipool.kernels.linalg import Array
from mipool.results.call import Call


@dataclass(frozen=True)
class Terms:
    """How a result's terms are pooled and labelled.

    Attributes
    ----------
    title, description, outcome
        The kind of analysis, its formula, and the formula's left side.
    positive
        The positions of the variances, which are pooled on a log scale.
    equations, columns
        A multinomial model's equations, and the design columns that each one has.
    ratio, n_extra
        What exponentiated coefficients are called, and how many other terms follow them.
    least_squares
        Whether there is an R².
    relative, intercept_variance
        Whether the other terms are relative to the residual variance, and the position of the one
        from which an intraclass correlation follows.
    levels
        Those of each factor in the formula, for a table's reference rows.
    margins
        If the terms are margins, what they are of and how they are adjusted.
    references
        What a methods paragraph cites for the model.
    """

    title: str = "Pooled estimates"
    description: str | None = None
    positive: tuple[int, ...] = ()
    outcome: str = "estimate"
    equations: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    ratio: str = "exp(coef)"
    n_extra: int = 0
    least_squares: bool = False
    relative: bool = False
    intercept_variance: int | None = None
    levels: FactorLevels = field(default_factory=dict)
    margins: dict[str, Any] = field(default_factory=dict)
    references: tuple[str, ...] = ()

    @classmethod
    def of(cls, analysis: Analysis) -> Terms:
        """Describe an analysis."""
        terms = cls(analysis.title, analysis.description, analysis.positive)
        if not isinstance(analysis, Regression):
            ratio, n_extra = getattr(analysis, "ratio", cls.ratio), getattr(analysis, "n_extra", 0)
            margins = getattr(analysis, "margins", {})
            return replace(terms, ratio=ratio, n_extra=n_extra, margins=margins)
        return replace(
            terms,
            outcome=analysis.outcome.text,
            equations=analysis.model.equations,
            columns=tuple(analysis.design.names),
            levels=analysis.design.evaluator.factor_levels(),
            ratio=analysis.model.ratio,
            references=analysis.model.references,
            n_extra=analysis.n_extra,
            least_squares=isinstance(analysis.model, LeastSquares),
            relative=isinstance(analysis.model, MixedLM),
            intercept_variance=analysis.model.intercept_variance,
        )


@dataclass
class Origin:
    """All that a pickle keeps of a run. A field that is added later needs a default.

    `caveats` are the further notes under a combiner that assumes congeniality (True), and under
    any other. The fields that `Run` also has mean the same.
    """

    record: Record
    terms: Terms
    estimates: Estimates
    fills: Fills
    traces: dict[str, Array]
    nobs: float
    scale: float
    notes: dict[str, bool]
    caveats: dict[bool, dict[str, bool]]
    failures: dict[int, str] = field(default_factory=dict)
    call: Call | None = None
    rsquared: tuple[float, float] | None = None

    @classmethod
    def of(cls, run: Run) -> Origin:
        """Describe a run, and keep it at hand."""
        origin = cls(
            replace(run.record, facts=(*run.record.facts, *_variance_facts(run))),
            Terms.of(run.analysis),
            run.estimates,
            run.fills,
            run.traces,
            run.nobs,
            run.scale,
            dict(run.notes),
            {True: {**run.caveats(True), **_doubts(run)}, False: dict(run.caveats(False))},
            run.failures,
        )
        origin.run = run
        return origin

    @cached_property
    def run(self) -> Run:
        """The run itself. After unpickling, its job is planned again on first use."""
        if self.call is None:
            raise OptionError("This result cannot go back to its data. Run the analysis again.")
        return self.call.repeat(self.resumed)

    def resumed(self, job: Job) -> Run:
        """The finished run of a job that was planned again."""
        kept = self.estimates, self.fills, self.traces, self.nobs, self.scale
        job.source.extended_from = self.record.extended_from
        run = Run(job, *kept, Notes(self.notes), self.failures)
        if dict(run.record.missing) != dict(self.record.missing):
            raise OptionError(
                "This version of mipool would impute other cells than the one that made this "
                "result. Run the analysis again."
            )
        return run


def _doubts(run: Run) -> Notes:
    """Why Rubin's rules may not suit the analysis."""
    found = Notes()
    if imputed := run.record.subset_imputed:
        found.warn(
            f"The subset depends on imputed values of {listing(imputed)}, so it differs between "
            "data sets. Rubin's rules are not valid then; resample='boot' and Robins-Wang are."
        )
    if run.estimates.resample is None and (doubt := run.analysis.doubt_covariance()):
        found.warn(doubt)
    return found


def _variance_facts(run: Run) -> list[tuple[str, str, str]]:
    positive, estimates, lines = run.analysis.positive, run.estimates, {}
    if positive and not np.isnan(run.scale):
        lines["Scale"] = (
            "as in statsmodels' params, the table's Var and Cov terms are relative to the "
            f"residual variance, {run.scale:.4g}"
        )
    if positive and (estimates.draws or estimates.resample):
        names = ", ".join(estimates.names[i] for i in positive)
        lines["Pooled"] = f"on a log scale, and transformed back: {names}"
    return [(label, text, text) for label, text in lines.items()]
