"""Warn of structure in the analysis that its imputer does not model."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mipool.analyses import Regression
from mipool.data import Block, Design, Table
from mipool.engine.job import Job
from mipool.errors import DataError, listing
from mipool.kernels.clusters import Clusters

_SMALL_STRATUM = 10
_SEE_BIAS = "check() estimates that bias, and complete_cases() may have less."


def review_structure(job: Job) -> None:
    """Each of these is biased even when values are missing completely at random."""
    analysis, filler, table = job.analysis, job.source.filler, job.source.table
    drawn = [name for name in filler.columns if name not in filler.copied]
    if not isinstance(analysis, Regression) or not drawn:
        return
    roles, notes = analysis.roles, table.notes
    covariates = [name for name in analysis.design.columns if name in drawn]
    cluster = next((c for c in job.source.grouping.clusters if c in filler.modelled), None)
    if terms := _terms_across_rows(analysis.design, covariates, cluster):
        notes.warn(
            f"{listing(terms)} puts one row's imputed value in another row, and the imputer does "
            "not use that row's outcome, which biases the estimates. Make the term a column of "
            "the incomplete data, so that it is imputed in its own right."
        )
    strata = roles.per_row.get("strata")
    if covariates and strata and table.n < _SMALL_STRATUM * len(table[strata].support):
        notes.warn(
            f"The strata of {strata!r} are as small as matched sets, and the imputer does not "
            f"model their conditional likelihood, which biases the estimates. {_SEE_BIAS}"
        )
    if levels := [name for name, design in analysis.model.by_group.items() if design.groups]:
        notes.warn(
            f"The imputer has one level of clusters, and not the further ones of vc_formula "
            f"{listing(levels)}, so their variance is understated. {_SEE_BIAS}"
        )
    if covariates and analysis.cluster and _splits_follow_up(analysis, analysis.cluster):
        notes.warn(
            f"The rows of each {analysis.cluster!r} split its time to one event, and the imputer "
            "takes them for repeated counts, which biases the estimates. Use phreg with entry= "
            "and groups=, or impute before you split."
        )
    if analysis.cluster:
        _review_cluster_means(table, analysis.design, covariates, analysis.cluster)


def _splits_follow_up(analysis: Regression, cluster: str) -> bool:
    """Whether a rate's clusters have several rows, and never more than one event."""
    table, roles = analysis.design.table, analysis.roles
    if "exposure" not in roles.per_row or roles.computed or len(table[cluster].support) == table.n:
        return False
    events = np.nan_to_num(table[roles.outcome[0]].values)
    return bool(np.bincount(table[cluster].codes(table[cluster].values), events).max() <= 1)


def _terms_across_rows(design: Design, imputed: list[str], cluster: str | None) -> list[str]:
    """The terms that change in a complete row when the others' imputed values are shuffled.

    That leaves a mean or a rank alone, and with `cluster` a cluster's mean too.
    """
    if design.rowwise or not imputed:
        return []
    table, rng = design.table, np.random.default_rng(0)
    block = Block.of(table, 2).restrict(np.tile(design.rows, (2, 1)))
    groups = np.zeros(table.n) if cluster is None else table[cluster].values
    groups = np.where(design.rows, groups, -np.inf)
    for name in design.incomplete:
        column = table[name]
        values, own = rng.choice(column.observed, column.n_missing), groups[column.missing]
        shuffled = values.copy()
        shuffled[np.argsort(own, kind="stable")] = values[np.lexsort((rng.random(len(own)), own))]
        block.fill(name, np.append(values, shuffled))
    complete = design.rows & ~table.incomplete_rows(design.columns)
    with suppress(DataError):  # undefined at these arbitrary values
        first, second = design.matrix(block)[..., complete]
        moved = np.abs(first - second).max(axis=1, initial=0) > 0.2 * first.std(axis=1) + 1e-9
        return [term.name for term in design.terms if moved[term.span].any()]
    return []


def _review_cluster_means(table: Table, design: Design, imputed: list[str], cluster: str) -> None:
    """Warn of cluster means, and values centred on them, that came from the observed values."""
    clusters, stale = Clusters(Block.of(table).codes(cluster)), []
    numbers = [name for name in design.columns if table[name].kind == "number"]
    for name in set(imputed) & set(numbers):
        column = table[name]
        seen = ~column.missing
        means = clusters.mean(np.nan_to_num(column.values)[None], seen[None])[0]
        tolerance = 0.005 * column.observed.std()
        partly_seen = seen & (clusters.mean(column.missing[None], np.ones((1, table.n)))[0] > 0)
        if not partly_seen.any() or np.abs(column.values - means)[seen].max() <= tolerance:
            continue
        if np.abs(means[seen]).max() <= tolerance:
            stale.append(name)
        stale += [c for c in numbers if np.abs(table[c].values - means)[seen].max() <= tolerance]
    if stale:
        table.notes.warn(
            f"{listing(sorted(stale))} came from the means of the observed values in each "
            f"{cluster!r}, and did not follow the imputed ones, which biases the "
            f"estimates. Use impute(cluster={cluster!r}) without them, and then add them to the "
            "imputations with assign()."
        )
