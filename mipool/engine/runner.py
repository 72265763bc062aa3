"""Fit every data set of a job, and gather the estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mipool.analyses import Analysis, Fits
from mipool.combiners import Completed, Estimates, as_combiner, supplements
from mipool.data import Block, Fills, Scope, Table
from mipool.engine.checks.combinations import check_size, check_supplements, check_weighted
from mipool.engine.checks.failures import check_failures, check_original, review_resamples
from mipool.engine.checks.survey import check_design_analysis
from mipool.engine.design_variance import fit_with_design
from mipool.engine.few_clusters import cap_df
from mipool.engine.job import Job
from mipool.engine.loop import Loop
from mipool.engine.record import Record
from mipool.engine.source import Fresh
from mipool.engine.subset import Subset
from mipool.errors import Notes, OptionError
from mipool.imputers import Filling
from mipool.kernels.linalg import Array


@dataclass
class Run:
    """A finished job. `fills` and `traces` are those of the original data's imputations.

    `failures` says why fits to resamples failed, by position. A run can be rebuilt from a freshly
    planned job and the stored values of its other fields.
    """

    job: Job
    estimates: Estimates
    fills: Fills
    traces: dict[str, Array]
    nobs: float
    scale: float
    notes: Notes
    failures: dict[int, str] = field(default_factory=dict)

    @property
    def analysis(self) -> Analysis:
        """What was fitted to each data set."""
        return self.job.analysis

    @property
    def table(self) -> Table:
        """The data before imputation."""
        return self.job.source.table

    @cached_property
    def record(self) -> Record:
        """How it was made."""
        return Record.of(self.job)

    def caveats(self, congenial: bool) -> Notes:
        """What the imputer has to say under a combiner that assumes congeniality, or not."""
        return Notes(self.job.source.filler.caveats(congenial))

    def completed(self, subset: bool = True) -> Iterator[Block]:
        """The M imputations of the original data; with `subset`, only analysed rows are live.

        A survey's weights are their case weights.
        """
        design = self.table.survey
        for block in self.job.source.originals(self.fills):
            yield self.job.subset(block) if subset else design.weigh(block) if design else block

    @property
    def filling(self) -> Filling:
        """How the missing cells were filled."""
        return self.job.source.filler

    @property
    def subset(self) -> Subset:
        """Restricts a block to the analysed rows."""
        return self.job.subset

    def fit(self, block: Block) -> Array:
        """The analysis' (R, k) estimates in other completed data sets; NaN where a fit fails."""
        # With a start, a survey's design variance is not computed.
        start = self.estimates.original.mean(axis=0) if self.table.survey else None
        return _fit(self.job, start, block).params

    def extended(self, count: int) -> Run:
        """The run with `count` resamples, or without resampling imputations, keeping its own."""
        source = self.job.source
        if not isinstance(source, Fresh):
            raise OptionError("Stored imputations cannot be extended. Call impute() for more.")
        source = source.extended(count)
        check_size(source.n_resamples, source.n_imputations)
        return run(replace(self.job, source=source), self)

    def again(self, analysis: Analysis, combiner: Any = None, subset: bool = True) -> Run:
        """Fit another analysis to the same imputations and resamples.

        `combiner` is the one to gather for, by default the run's own. Without `subset`, the
        analysis is given every row.
        """
        job = replace(self.job, analysis=analysis)
        if combiner is not None:
            job = replace(job, combiner=as_combiner(combiner))
        if not subset:
            job = replace(job, subset=Subset(None, self.table, Scope("patsy", {})))
        check_design_analysis(self.table.survey, analysis)
        check_weighted(job.source.sampler, analysis.takes_case_weights, analysis.title)
        check_supplements(job.combiner, analysis, self.filling, job.subset.condition)
        return run(job, self)


def run(job: Job, earlier: Run | None = None) -> Run:
    """Fit the original data, which give the starting values, and then the resamples.

    The imputations of an `earlier` run are used again. So are its fits to resamples, if this job
    extends it.
    """
    loop = Loop(job.source, job.settings, Notes(job.source.table.notes))
    kept = None
    if earlier is not None:
        loop.fills, loop.traces, loop.notes = earlier.fills, earlier.traces, Notes(earlier.notes)
        for text in review_resamples(earlier.estimates, earlier.failures):
            loop.notes.pop(text, None)
        kept = earlier if 0 < earlier.job.source.n_resamples < job.source.n_resamples else None
    with loop.running(kept.job.source.n_resamples if kept else 0):
        fits = Fits.joined(loop.originals(partial(_fit, job, None)))
        check_original(job, fits)
        estimates, failures = cap_df(job, _from_original(job, fits)), dict[int, str]()
        if job.source.n_resamples:
            estimates, failures = _with_resamples(job, loop, estimates, kept)
            loop.notes.update(review_resamples(estimates, failures))
        estimates = _with_supplements(job, loop, estimates)
    nobs, scale = float(fits.nobs.mean()), float(fits.scale.mean())
    return Run(job, estimates, loop.fills, loop.traces, nobs, scale, loop.notes, failures)


def _fit(job: Job, start: Array | None, block: Block) -> Fits:
    if (design := job.source.table.survey) and start is None:
        fits = fit_with_design(job.analysis, job.subset(block), design)
    else:
        fits = job.analysis.fit(job.subset(block), job.batched, start)
    fits.failures = dict(sorted((fits.failures | block.failures).items()))
    for index in fits.failures:
        fits.params[index] = fits.cov[index] = np.nan
    return fits


def _fit_and_sum(job: Job, start: Array, block: Block) -> tuple[Array, Array, dict[int, str]]:
    """The estimates, the sums and counts of their covariances, and the failures."""
    fits = _fit(job, start, block)
    known = ~np.isnan(fits.cov)
    sums = np.array([np.where(known, fits.cov, 0).sum(axis=0), known.sum(axis=0)])
    return fits.params, sums, fits.failures


def _from_original(job: Job, fits: Fits) -> Estimates:
    source, has_variance = job.source, job.analysis.has_variance
    return Estimates(
        names=tuple(job.analysis.names or ()),
        params=fits.params[None],
        original=fits.params,
        cov=fits.cov if has_variance else None,
        within=fits.cov.mean(axis=0) if has_variance else None,
        df_complete=float(fits.df.mean()),
        df_parts=None if fits.df_parts is None else fits.df_parts.mean(axis=0),
        tables=fits.tables,
        kenward_roger=job.analysis.kenward_roger,
        visit_of_term=job.analysis.visit_of_term,
        resample=source.traits.name,
        draws=source.filler.draws,
        n_units=source.units.count,
        n_deleted=source.sampler.n_deleted,
        exhaustive=source.sampler.left_out is not None or source.replicate_scales is not None,
        df_design=float(fits.df.mean()) if source.table.survey else np.inf,
        replicate_scales=source.replicate_scales,
    )


def _with_resamples(
    job: Job, loop: Loop, estimates: Estimates, kept: Run | None
) -> tuple[Estimates, dict[int, str]]:
    m, k = estimates.original.shape
    side = 1 if estimates.cov is None else k  # a curve has too many terms for a needless matrix
    pieces, sums, failures = [np.empty((0, k))], np.zeros((2, side, side)), {}
    if kept:
        pieces, failures = [kept.estimates.params.reshape(-1, k)], dict(kept.failures)
        if kept.estimates.within is not None:
            known = 1.0 * ~np.isnan(pieces[0])
            sums[:] = np.nan_to_num(kept.estimates.within) * (known.T @ known), known.T @ known
    done = len(pieces[0])
    work = partial(_fit_and_sum, job, estimates.original.mean(axis=0))
    for params, more, failed in loop.resamples(work, done // m):
        failures |= {done + index: why for index, why in failed.items()}
        check_failures(job, failures)
        pieces.append(params)
        sums, done = sums + more, done + len(params)
    within = None if estimates.cov is None else sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
    if job.source.table.survey:  # a replicate's own covariance is not the design's
        within = estimates.within
    return replace(estimates, params=np.vstack(pieces).reshape(-1, m, k), within=within), failures


def _with_supplements(job: Job, loop: Loop, estimates: Estimates) -> Estimates:
    source, start = job.source, estimates.original.mean(axis=0)

    def refit(keep: Callable[[range], Array], count: int) -> Array:
        parts = loop.parts(partial(_fit_and_sum, job, start), keep, count)
        return np.vstack([params for params, _, _ in parts])

    completed = Completed(
        job.analysis,
        source.units,
        lambda: map(job.subset, source.originals(loop.fills)),
        partial(source.scores, loop.fills) if source.filler.columns else None,
        refit,
    )
    wanted = supplements(job.combiner, source.traits)
    found: dict[str, Any] = {each.field: each.gather(completed, start) for each in wanted}
    return replace(estimates, **found)
