"""Refuse a job whose analysis does not suit its other parts, and note what may mislead."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mipool.combiners import Needs
from mipool.data.misread import count_copies
from mipool.engine.checks.combinations import check_rule, check_scores
from mipool.engine.job import Job
from mipool.engine.source import PILOT, Task
from mipool.errors import FitError, OptionError, listing
from mipool.kernels.linalg import Array


def vet(job: Job, options: Any) -> None:
    """Make every check, cheapest first. An analysis that has no names yet learns them here."""
    source, needs = job.source, Needs.of(job.combiner)
    _check_filled(job)
    if "mean" in source.filler.draws:
        _check_conditional_means(job)
    if needs.influence:
        check_scores(needs, _score_obstacle(job))
    rule = job.combiner, source.resampler.name, source.filler.draws, source.n_imputations
    check_rule(*rule, has_variance=True)
    if job.analysis.names is None:
        _pilot(job)
        check_rule(*rule, has_variance=job.analysis.has_variance)
    _review_resampling(job, options)
    _review_independence(job)
    _review_nested_labels(job)
    _review_clusters(job)
    _review_copies(job)


def _check_filled(job: Job) -> None:
    source, subset = job.source, job.subset
    used = source.table.incomplete(job.analysis.roles.columns or ())
    subset.partial = [name for name in used if source.unfilled(name).any()]
    rows = slice(None) if subset.rows is None else subset.rows
    if unfilled := [name for name in subset.partial if source.unfilled(name)[rows].any()]:
        raise OptionError(
            f"The analysis uses {listing(unfilled)}, whose missing values the imputer does not "
            "fill. Have it impute them, or leave them out."
        )


def _check_conditional_means(job: Job) -> None:
    """They are unbiased only for an outcome, in an analysis that is linear in it."""
    analysis, filler, notes = job.analysis, job.source.filler, job.source.table.notes
    roles, imputed = analysis.roles, [name for name in filler.columns if name not in filler.copied]
    outcomes = set(imputed) & set(roles.outcome)
    if outcomes and not analysis.linear:
        raise OptionError(
            f"Imputing {listing(roles.outcome)} by conditional means suits only an analysis that "
            f"is linear in it, and {analysis.title} of {analysis.description!r} is not. Use "
            "random draws."
        )
    if chosen := sorted(outcomes & set(job.subset.columns)):
        raise OptionError(
            f"subset depends on {listing(chosen)}, so the analysis is not linear in the values "
            "that conditional means fill in. Use random draws."
        )
    if roles.design is None:
        notes.note(
            "Deterministic imputation is unbiased only for statistics that are linear in the "
            "imputed values."
        )
    elif covariates := [name for name in imputed if name in roles.design.columns]:
        notes.warn(
            f"Covariates {listing(covariates)} are imputed deterministically, which can bias the "
            "estimates; resampling corrects only their variance. Random draws avoid this."
        )


def _score_obstacle(job: Job) -> str | None:
    filler, condition = job.source.filler, job.subset.condition
    if condition is not None and not condition.rowwise:
        return "subset looks across rows"
    return job.analysis.score_obstacle() or (filler.score_obstacle() if filler.columns else None)


def _pilot(job: Job) -> None:
    block = next(job.source.blocks(Task(PILOT, range(1)), {}))
    if block.failures:
        raise FitError(f"The data could not be imputed: {block.failures[0]}.")
    job.analysis.learn(job.subset(block))


def _review_resampling(job: Job, options: Any) -> None:
    source, smooth, notes = job.source, job.analysis.smooth, job.source.table.notes
    ignored = [name for name in ("strata", "cluster") if options.get(name) is not None]
    by_units = source.resampler.name is not None or Needs.of(job.combiner).influence
    if ignored and not by_units:
        notes.warn(
            f"{' and '.join(ignored)}= had no effect, since nothing is resampled. Add "
            "resample='boot', or for clustered standard errors cov_type='cluster'."
        )
    if by_units:
        source.units.check_enough()
    cov_type = str(getattr(getattr(job.analysis, "options", None), "cov_type", None))
    if by_units and not source.units.cluster and cov_type.lower().startswith(("hac", "nw")):
        notes.warn(
            f"This method takes the rows as independent, so its standard errors ignore cov_type="
            f"{cov_type!r}. Name blocks of dependent rows in cluster=, or use Rubin's rules."
        )
    if source.sampler.n_deleted == 1 and not smooth:
        (notes.note if smooth is None else notes.warn)(
            "The delete-one jackknife is not valid for quantiles. For those, use resample='boot'."
        )


def _review_independence(job: Job) -> None:
    table, rows = job.source.table, job.subset.rows
    subject = table.layout.get("subject")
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
    clusters = dict.fromkeys(filter(None, (job.analysis.cluster, source.units.cluster)))
    ignored = [
        name
        for name in (clusters if drawn else ())
        if len(table[name].support) < table.n
        and not any(
            each in table and table.is_nested(name, each) and table.is_nested(each, name)
            for each in source.modelled
        )
    ]
    if not ignored:
        return
    foreign = filler.imputer is None and source.seed is None
    subject = "Unless it was a multilevel one, the imputer" if foreign else "The imputer"
    repeated = " For repeated measures use ReferenceBased(strategy='mar'), or impute wide data."
    repeated *= not table.layout.get("subject")
    # An analysis of each visit rests on a subject's other visits for all that is missing.
    by_visit = hasattr(job.analysis, "schedule") and job.analysis.cluster in ignored
    (table.notes.warn if by_visit and not foreign else table.notes.note)(
        f"{subject} treats rows as unrelated, though they are grouped by {ignored[0]!r}. "
        "Imputing them as independent understates variation between groups, and can bias "
        f"estimates. For large groups, add them to each imputation model with C().{repeated}"
    )


def _review_copies(job: Job) -> None:
    """Imputations that were concatenated, with no column that is known to number them."""
    table, columns = job.source.table, job.analysis.roles.columns
    if not columns or job.analysis.cluster or job.source.units.cluster:
        return
    if copies := count_copies([table[name].values for name in columns]):
        table.notes.warn(
            f"The data look like {copies} copies of the same {table.n // copies:,} rows, so the "
            "standard errors are too small. If they are imputations, number them in a column "
            "called .imp, and pass mipool.Imputations.from_frame(data)."
        )


def _review_nested_labels(job: Job) -> None:
    """Only the cluster's own column tells a user's function that a cluster was drawn twice."""
    source, table, units = job.source, job.source.table, job.source.units
    redrawn = units.cluster and source.n_resamples and not source.sampler.n_deleted
    if not redrawn or job.analysis.roles.design:
        return
    nested = [
        name
        for name, key in table.keys.items()
        if name != table.layout.get("subject") and _labels_within(table.source[key], units.of_row)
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
