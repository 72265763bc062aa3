"""From a call's options to a job that is known to be valid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mipool.analyses import Analysis, Context, FitOptions
from mipool.combiners import as_combiner
from mipool.data import Scope, Table, as_frame
from mipool.engine.checks.suitability import vet
from mipool.engine.job import Job
from mipool.engine.options import check
from mipool.engine.source import Fresh, Source
from mipool.engine.storage.imputations import Imputations, stored_source, stored_table
from mipool.engine.subset import Subset
from mipool.errors import MipoolError
from mipool.imputers import as_imputer

Build = Callable[[Context], Analysis]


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
        table.excluded = subset.excluded
        fit_options = FitOptions(
            options.get("cov_type"), options.get("cov_kwds") or {}, options.get("fit_kwds") or {}
        )
        imputer_used, rows_vary = data.imputer if stored else imputer, bool(subset.imputable)
        analysis = build(Context(table, scope, subset.rows, fit_options, imputer_used, rows_vary))
        roles = replace(analysis.roles, restricted=subset.rows is not None)
        if roles.columns is not None:
            columns = dict.fromkeys([*roles.columns, *subset.predictors()])
            roles = replace(roles, columns=tuple(columns))
        source: Source
        if stored:
            source = stored_source(data, table, options, analysis.cluster)
        else:
            source = Fresh.plan(table, imputer, roles, scope, options, analysis.cluster)
        subset.settle(source.filler)
        pool = options.get("pool")
        combiner = as_combiner(source.default_pool if pool is None else pool)
        job = Job(source, analysis, subset, combiner, settings)
        vet(job, options)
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
