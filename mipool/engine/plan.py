"""From a call's options to a job that is known to be valid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipool.analyses import Analysis, Context, FitOptions
from mipool.combiners import Combiner, Needs, as_combiner
from mipool.data import Scope, Table, as_frame
from mipool.engine.imputations import Imputations, stored_source, stored_table
from mipool.engine.options import Settings, check
from mipool.engine.source import PILOT, Fresh, Source, Task
from mipool.engine.subset import Subset
from mipool.engine.validity import check_conditional_means, check_rule, check_scores
from mipool.errors import FitError, MipoolError, OptionError, listing
from mipool.imputers import as_imputer

Build = Callable[[Context], Analysis]


@dataclass(frozen=True)
class Job:
    """Everything that a run needs, and that a worker is sent."""

    source: Source
    analysis: Analysis
    subset: Subset
    combiner: Combiner
    settings: Settings


def plan(build: Build, data: Any, options: Any) -> Job:
    """Check the data and the options, resolve defaults, and refuse what is not valid."""
    settings = check(options)
    scope = Scope.capture(options.get("formula_engine"), options.get("eval_env"))
    stored = isinstance(data, Imputations)
    imputer = as_imputer(options.get("imputer"))
    table = stored_table(data) if stored else Table(as_frame(data), imputer.arrange)
    table.layout = table.layout or imputer.layout
    with warning_on_error(table):
        imputer.extend(table, scope)
        subset = Subset(options.get("subset"), table, scope)
        fit_options = FitOptions(
            options.get("cov_type"), options.get("cov_kwds") or {}, options.get("fit_kwds") or {}
        )
        analysis = build(
            Context(table, scope, subset.rows, fit_options, data.imputer if stored else imputer)
        )
        roles = replace(analysis.roles, restricted=subset.rows is not None)
        if roles.columns is not None:
            roles = replace(roles, columns=tuple(dict.fromkeys(roles.columns + subset.columns)))
        source: Source
        if stored:
            source = stored_source(data, table, options, analysis.cluster)
        else:
            source = Fresh.plan(table, imputer, roles, scope, options, analysis.cluster)
        pool = options.get("pool")
        combiner = as_combiner(source.default_pool if pool is None else pool)
        job = Job(source, analysis, subset, combiner, settings)
        _check(job, table.incomplete([*(roles.columns or ()), *subset.columns]), options)
    table.detach()
    return job


@contextmanager
def warning_on_error(table: Table) -> Iterator[None]:
    """Give the warnings so far if a call fails, since they often explain why."""
    try:
        yield
    except MipoolError:
        table.notes.emit()
        raise


def _check(job: Job, incomplete: list[str], options: Any) -> None:
    source, analysis, needs = job.source, job.analysis, Needs.of(job.combiner)
    filler, notes = source.filler, source.table.notes
    if unfilled := [name for name in incomplete if name not in filler.columns]:
        raise OptionError(
            f"The analysis uses {listing(unfilled)}, whose missing values the imputer does not "
            "fill. Have it impute them, or leave them out."
        )
    if "mean" in filler.draws:
        imputed = [name for name in filler.columns if name not in filler.copied]
        check_conditional_means(analysis, imputed, notes)
        if chosen := sorted(set(job.subset.columns) & set(imputed) & set(analysis.roles.outcome)):
            raise OptionError(
                f"subset depends on {listing(chosen)}, so the analysis is not linear in the values "
                "that conditional means fill in. Use random draws."
            )
    if needs.influence:
        obstacle = analysis.score_obstacle() or (
            filler.score_obstacle() if filler.columns else None
        )
        if job.subset.expression is not None and not job.subset.expression.rowwise:
            obstacle = "subset looks across rows"
        check_scores(needs, obstacle)
    rule = job.combiner, source.resampler.name, filler.draws, source.n_imputations
    check_rule(*rule, has_variance=True)
    if analysis.names is None:
        block = next(source.blocks(Task(PILOT, range(1)), {}))
        if block.failures:
            raise FitError(f"The data could not be imputed: {block.failures[0]}.")
        analysis.learn(job.subset(block))
        check_rule(*rule, has_variance=analysis.has_variance)
    ignored = [name for name in ("strata", "cluster") if options.get(name) is not None]
    if ignored and source.resampler.name is None and not needs.influence:
        notes.warn(
            f"{' and '.join(ignored)}= had no effect, since nothing is resampled. Add "
            "resample='boot', or for clustered standard errors cov_type='cluster'."
        )
    if source.sampler.n_deleted == 1 and not analysis.smooth:
        text = (
            "The delete-one jackknife is not valid for quantiles. For those, use resample='boot'."
        )
        notes[text] = analysis.smooth is not None
    _check_independence(job)
    if not filler.columns:
        notes.note("No value that the analysis uses is missing, so nothing was imputed.")


def _check_independence(job: Job) -> None:
    table, rows = job.source.table, job.subset.rows
    subject = table.layout.get("subject")
    if (
        subject
        and job.analysis.roles.design
        and not (job.analysis.cluster or job.source.n_resamples)
    ):
        subjects = table[subject].values if rows is None else table[subject].values[rows]
        if len(np.unique(subjects)) < len(subjects):
            table.notes.warn(
                f"The model takes several rows of each {subject} as independent, so its standard "
                "errors are too small. Use subset= for one visit, ancova, gee or mixedlm."
            )
