"""Note where dependent rows are imputed, analysed or resampled as independent."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mipool.data.misread import count_copies
from mipool.data.stacked import repetitions
from mipool.engine.job import Job
from mipool.errors import listing
from mipool.kernels.linalg import Array


def review_grouping(job: Job) -> None:
    """Compare the call's grouping with what each part of the job allows for."""
    _review_independence(job)
    _review_nested_labels(job)
    _review_clusters(job)
    _review_copies(job)


def _review_independence(job: Job) -> None:
    table, rows = job.source.table, job.subset.rows
    subject = job.source.grouping.subject
    if (
        not subject
        or not job.analysis.roles.design
        or job.analysis.cluster
        or job.source.n_resamples
    ):
        return
    subjects = table[subject].values if rows is None else table[subject].values[rows]
    if len(np.unique(subjects)) < len(subjects):
        table.notes.warn(
            f"The model takes several rows of each {subject} as independent, so its standard "
            "errors are too small. Use subset= for one visit, ancova, gee or mixedlm."
        )


def _review_clusters(job: Job) -> None:
    source, table, filler = job.source, job.source.table, job.source.filler
    drawn = [name for name in filler.columns if name not in filler.copied]
    modelled = [*filler.modelled, *filter(None, [source.grouping.subject])]
    ignored = [
        name
        for name in (source.grouping.clusters if drawn else ())
        if len(table[name].support) < table.n
        and name not in table.varying  # such sets were formed after imputation
        and not any(
            each in table and table.is_nested(name, each) and table.is_nested(each, name)
            for each in modelled
        )
    ]
    # Effects for the inner clusters take up what the outer ones share.
    if not ignored or source.grouping.clusters[0] in modelled:
        return
    foreign = filler.imputer is None and source.seed is None
    subject = "Unless it was a multilevel one, the imputer" if foreign else "The imputer"
    repeated = " For repeated measures use ReferenceBased(strategy='mar'), or impute wide data."
    repeated *= not job.source.grouping.subject
    serious = job.analysis.splits_clusters and job.analysis.cluster in ignored
    (table.notes.warn if serious and not foreign else table.notes.note)(
        f"{subject} treats rows as unrelated, though they are grouped by {ignored[0]!r}. "
        "Imputing them as independent understates variation between groups, and can bias "
        f"estimates. Impute with Compatible or Chained and cluster={ignored[0]!r}, or for large "
        f"groups add them to each imputation model with C().{repeated}"
    )


def _review_copies(job: Job) -> None:
    """Warn of data that look like stacked imputations with no telling name for their number."""
    table, grouping, roles = job.source.table, job.source.grouping, job.analysis.roles
    used = {*(roles.columns or ()), *roles.per_row.values()} & table.keys.keys()
    rows = table.source if job.subset.rows is None else table.source[job.subset.rows]
    clustered = bool(grouping.analysed if table.survey else grouping.clusters)
    for found in () if grouping.subject else repetitions(rows, used):
        if found.distinctive or (used and not clustered):
            table.notes.warn(
                f"Column {found.counter!r} seems to number {found.copies} versions of the same "
                "rows, which are analysed as if they were different ones. If they are imputations, "
                f"pass mipool.Imputations.from_frame(data, imputation={found.counter!r}). If they "
                "are repeated measures, model them with gee or mixedlm."
            )
            return
    if not roles.columns or clustered:
        return
    if copies := count_copies([table[name].values for name in roles.columns]):
        table.notes.warn(
            f"The data look like {copies} copies of the same {table.n // copies:,} rows, so the "
            "standard errors are too small. If they are imputations, number them in a column "
            "called .imp, and pass mipool.Imputations.from_frame(data)."
        )


def _review_nested_labels(job: Job) -> None:
    """Warn of identifiers within clusters, which repeat when a cluster is drawn twice."""
    source, table, units = job.source, job.source.table, job.source.units
    redrawn = units.cluster and source.n_resamples and not source.sampler.n_deleted
    if not redrawn or source.sampler.weighted or job.analysis.roles.design:
        return
    nested = [
        name
        for name, key in table.keys.items()
        if name != job.source.grouping.subject and _labels_within(table.source[key], units.of_row)
    ]
    if nested:
        table.notes.warn(
            f"Columns {listing(nested)} look like identifiers within {units.cluster!r}. They keep "
            f"their values in a cluster that is drawn twice, so if the function groups by them, "
            f"it must group by {units.cluster!r} as well."
        )


def _labels_within(column: pd.Series, cluster: Array) -> bool:
    if pd.api.types.infer_dtype(column) not in ("integer", "string", "categorical"):
        return False
    spans = pd.Series(cluster).groupby(pd.factorize(column)[0]).nunique()
    return bool((spans == 1).all() and cluster.max() + 1 < len(spans) < len(column))
