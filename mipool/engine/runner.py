"""Fit every data set of a job, and gather the estimates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mipool.analyses import Analysis, Fits
from mipool.combiners import Estimates, Needs, as_combiner
from mipool.data import Block, Fills, Scope, Table
from mipool.engine.influence import influence
from mipool.engine.job import Job
from mipool.engine.parallel import in_order, one_thread
from mipool.engine.planner import warning_on_error
from mipool.engine.progress import progress_bar
from mipool.engine.record import Record
from mipool.engine.source import JACKKNIFED, ORIGINAL, RESAMPLED, Task, split
from mipool.engine.subset import Subset
from mipool.errors import FitError, Notes, listing
from mipool.kernels.linalg import Array

MAX_FAILED = 0.05

_ACCELERATION_GROUPS = 200


@dataclass
class Run:
    """A finished job. `fills` and `traces` are those of the original data's imputations.

    It can be rebuilt from a freshly planned job and the stored values of its other fields.
    """

    job: Job
    estimates: Estimates
    fills: Fills
    traces: dict[str, Array]
    nobs: float
    scale: float
    notes: Notes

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
        """The M imputations of the original data; with `subset`, only analysed rows are live."""
        for _, block in self.job.source.originals(self.fills):
            yield self.job.subset(block) if subset else block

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
        return run(job, self)


@dataclass
class _Part:
    """What is kept of one block."""

    params: Array
    cov_sum: Array
    cov_count: Array
    failures: dict[int, str]
    notes: Notes
    fits: Fits | None = None
    fills: Fills = field(default_factory=dict)
    traces: dict[str, Array] = field(default_factory=dict)


def run(job: Job, earlier: Run | None = None) -> Run:
    """The original data first, since they give the starting values, and then the resamples."""
    source, notes = job.source, Notes(earlier.notes if earlier else job.source.table.notes)
    m = source.n_imputations
    bar = progress_bar((source.n_resamples + 1) * m, job.settings.progress)
    with warning_on_error(source.table), one_thread(), bar:
        parts = list(
            _stage(job, source.tasks(ORIGINAL), earlier.fills if earlier else {}, None, notes, bar)
        )
        fits = [part.fits for part in parts if part.fits]
        original, cov, df, nobs, scale = (
            np.concatenate([getattr(each, name) for each in fits])
            for name in ("params", "cov", "df", "nobs", "scale")
        )
        _check_original(job, parts, original)
        fills = {name: np.vstack([part.fills[name] for part in parts]) for name in parts[0].fills}
        traces = {
            name: np.vstack([part.traces[name] for part in parts]) for name in parts[0].traces
        }
        start = original.mean(axis=0)
        params, within, jackknife = original[None], cov.mean(axis=0), None
        if source.n_resamples:
            params, within = _resampled(job, fills, start, notes, bar)
        if source.resampler.accelerates:
            tasks = split(JACKKNIFED, min(source.units.count, _ACCELERATION_GROUPS), source.size)
            jackknife = np.vstack([part.params for part in _stage(job, tasks, fills, start, notes)])
        has_variance = job.analysis.has_variance
        estimates = Estimates(
            tuple(job.analysis.names or ()),
            params,
            original,
            cov if has_variance else None,
            within if has_variance else None,
            float(df.mean()),
            source.resampler.name,
            source.filler.draws,
            source.units.count,
            source.sampler.n_deleted,
            source.sampler.left_out is not None,
            jackknife,
            influence(job, fills, start) if Needs.of(job.combiner).influence else None,
        )
    traces = earlier.traces if earlier else traces
    return Run(job, estimates, fills, traces, float(nobs.mean()), float(scale.mean()), notes)


def _stage(
    job: Job, tasks: list[Task], fills: Fills, start: Array | None, notes: Notes, bar: Any = None
) -> Iterator[_Part]:
    """The parts in order, with their failures numbered from the start of the stage."""
    # A few imputations are not worth sending the data to workers for.
    few = job.source.n_resamples and tasks[0].stage == ORIGINAL and len(tasks) <= 2
    done = 0
    for parts in in_order(
        partial(_work, job, fills, start), tasks, 1 if few else job.settings.n_jobs
    ):
        for part in parts:
            part.failures = {done + index: why for index, why in sorted(part.failures.items())}
            done += len(part.params)
            notes.update(part.notes)
            if bar is not None:
                bar.update(len(part.params))
            yield part


def _work(job: Job, fills: Fills, start: Array | None, task: Task) -> list[_Part]:
    blocks = (
        _jackknifed(job, task, fills)
        if task.stage == JACKKNIFED
        else job.source.blocks(task, fills)
    )
    return [_fit(job, block, start, task.stage == ORIGINAL) for block in blocks]


def _fit(job: Job, block: Block, start: Array | None, original: bool) -> _Part:
    fits = job.analysis.fit(
        job.subset(block), job.settings.twins and job.source.n_resamples > 0, start
    )
    failures = fits.failures | block.failures
    for index in failures:
        fits.params[index] = fits.cov[index] = np.nan
    known = ~np.isnan(fits.cov)
    part = _Part(
        fits.params,
        np.where(known, fits.cov, 0).sum(axis=0),
        known.sum(axis=0),
        failures,
        block.notes,
    )
    if original:
        part.fits = fits
        part.fills = {c: block.filled(c).reshape(len(block), -1) for c in job.source.filler.columns}
        part.traces = {name: np.column_stack(means) for name, means in (block.traces or {}).items()}
    return part


def _jackknifed(job: Job, task: Task, fills: Fills) -> Iterator[Block]:
    """The first completed data set, without each of some groups of units in turn."""
    units = job.source.units
    group = units.of_row % min(units.count, _ACCELERATION_GROUPS)
    block = Block.of(units.table, len(task.which)).restore(
        fills, np.zeros(len(task.which), np.intp)
    )
    yield block.restrict(group != np.array(task.which)[:, None])


def _check_original(job: Job, parts: list[_Part], original: Array) -> None:
    for part in parts:
        for index, why in part.failures.items():
            where = f" (imputation {index + 1})" if job.source.filler.columns else ""
            raise FitError(
                f"The analysis failed on the original data{where}: {why}. Check the options, "
                "simplify the model, or merge rare levels."
            )
    lost = np.isnan(original).any(axis=0)
    if lost.any():
        raise FitError(
            f"The terms {listing(np.array(job.analysis.names)[lost])} cannot be estimated in some "
            "imputations of the original data: they are collinear, undefined, or of an absent "
            "level. Drop them, or merge rare levels."
        )


def _resampled(job: Job, fills: Fills, start: Array, notes: Notes, bar: Any) -> tuple[Array, Array]:
    """The (B, M, k) estimates, and their mean complete-data covariance."""
    source, k = job.source, len(start)
    b, m = source.n_resamples, source.n_imputations
    pieces, cov_sum, cov_count = [], np.zeros((k, k)), np.zeros((k, k))
    failures: dict[int, str] = {}
    for part in _stage(job, source.tasks(RESAMPLED), fills, start, notes, bar):
        pieces.append(part.params)
        cov_sum, cov_count = cov_sum + part.cov_sum, cov_count + part.cov_count
        failures |= part.failures
        _check_failures(job, failures)
    params = np.vstack(pieces).reshape(b, m, k)
    if failures:
        notes.warn(
            f"{len(failures)} of {b * m} fits to resamples failed, and were left out. "
            f"The first cause: {next(iter(failures.values()))}."
        )
    lost = np.isnan(params)
    lost.reshape(-1, k)[list(failures)] = False
    counts = lost.any(axis=1).sum(axis=0)
    if counts.any():
        terms = [
            f"{name} ({count})" for name, count in zip(job.analysis.names or (), counts) if count
        ]
        notes.warn(
            f"Some terms could not be estimated in this many of the {b} resamples, usually as a "
            f"rare level was absent, and are pooled over the others: {', '.join(terms)}. Merge "
            "rare levels, or resample within them with strata=."
        )
    return params, cov_sum / np.where(cov_count > 0, cov_count, np.nan)


def _check_failures(job: Job, failures: dict[int, str]) -> None:
    if not failures:
        return
    source, (index, why) = job.source, next(iter(failures.items()))
    if source.sampler.left_out is not None:
        unit = source.units.describe(source.sampler.left_out[index // source.n_imputations])
        raise FitError(
            f"The analysis failed without {unit}: {why}. The delete-one jackknife needs every fit; "
            "simplify the model, or use resample='boot'."
        )
    if len(failures) > MAX_FAILED * source.n_resamples * source.n_imputations:
        raise FitError(
            f"More than {MAX_FAILED:.0%} of the fits to resamples failed, so the rest would "
            f"mislead. The first cause: {why}. Simplify the model, merge rare levels, or use "
            "strata=."
        )
