"""Refuse a job whose analysis does not suit its other parts, and note what may mislead."""

from __future__ import annotations

from typing import Any

from mipool.analyses.base import Piloted
from mipool.combiners import Needs
from mipool.data import Block
from mipool.engine.checks.clustering import review_grouping
from mipool.engine.checks.combinations import check_combiner, check_supplements, check_weighted
from mipool.engine.checks.structure import review_structure
from mipool.engine.checks.survey import check_design_combiner, review_domain
from mipool.engine.checks.trial_model import review_trial_model
from mipool.engine.job import Job
from mipool.engine.source import PILOT, Task
from mipool.engine.storage.stored import Stored
from mipool.errors import FitError, OptionError, listing


def check_job(job: Job, options: Any) -> None:
    """Make every check, cheapest first. An analysis that has no names yet learns them here."""
    source, analysis = job.source, job.analysis
    _check_filled(job)
    if design := source.table.survey:
        check_design_combiner(job.combiner, source.replicate_scales is not None)
        review_domain(design, ~source.table.excluded)
    if "mean" in source.filler.draws:
        _check_conditional_means(job)
    check_weighted(source.sampler, analysis.takes_case_weights, analysis.title)
    check_supplements(job.combiner, analysis, source.filler, job.subset.condition)
    parts = job.combiner, source.traits.name, source.filler.draws, source.n_imputations
    check_combiner(*parts, has_variance=True)
    if isinstance(analysis, Piloted) and analysis.names is None:
        analysis.learn(_pilot(job))
        check_combiner(*parts, has_variance=analysis.has_variance)
    _review_resampling(job, options)
    review_grouping(job)
    review_structure(job)
    review_trial_model(job, options)


def _check_filled(job: Job) -> None:
    source, subset, table = job.source, job.subset, job.source.table
    groups = table.varying - set(table.survey.columns if table.survey else ())
    used = table.incomplete([*(job.analysis.roles.columns or ()), *sorted(groups)])
    subset.partial = [name for name in used if source.unfilled(name).any()]
    rows = slice(None) if subset.rows is None else subset.rows
    unfilled = [name for name in subset.partial if source.unfilled(name)[rows].any()]
    # A subset that differs between stored imputations is checked in each of them.
    unfilled = [name for name in unfilled if not (subset.columns and name in table.supplied)]
    if unfilled and isinstance(source, Stored):
        name = unfilled[0] if unfilled[0].isidentifier() else f"`{unfilled[0]}`"
        impute = " Or impute them, with mipool.impute(imputations)." * (unfilled[0] not in groups)
        raise OptionError(
            f"The analysis uses {listing(unfilled)}, which the stored imputation does not fill "
            f"in every row. Analyse the other rows with subset='{name}.notna()'.{impute}"
        )
    if unfilled:
        raise OptionError(
            f"The analysis uses {listing(unfilled)}, whose missing values the imputer does not "
            "fill. Have it impute them, or leave them out. After where=, give otherwise=, or "
            "analyse only those rows with subset=."
        )


def _check_conditional_means(job: Job) -> None:
    """Refuse or warn of conditional means, except for an outcome of a linear analysis."""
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


def _pilot(job: Job) -> Block:
    block = next(job.source.blocks(Task(PILOT, range(1)), {}))
    if block.failures:
        raise FitError(f"The data could not be imputed: {block.failures[0]}.")
    return job.subset(block)


def _review_resampling(job: Job, options: Any) -> None:
    source, smooth, notes = job.source, job.analysis.smooth, job.source.table.notes
    ignored = [name for name in ("strata", "cluster") if options.get(name) is not None]
    by_units = source.traits.name is not None or Needs.of(job.combiner).influence
    if ignored and not by_units:
        where = " on the variance" * (source.grouping.cluster in source.filler.modelled)
        notes.warn(
            f"{' and '.join(ignored)}= had no effect{where}, since nothing is resampled. Add "
            "resample='boot', or for clustered standard errors cov_type='cluster'."
        )
    if by_units and not source.table.survey:
        source.units.check_enough()
    cov_type = str(job.analysis.options and job.analysis.options.cov_type)
    if by_units and not source.units.cluster and cov_type.lower().startswith(("hac", "nw")):
        notes.warn(
            f"This method takes the rows as independent, so its standard errors ignore cov_type="
            f"{cov_type!r}. Name blocks of dependent rows in cluster=, or use Rubin's rules."
        )
    one_by_one = source.sampler.n_deleted == 1 or (source.traits.deletes and source.table.survey)
    if one_by_one and not smooth:
        (notes.note if smooth is None else notes.warn)(
            "The delete-one jackknife is not valid for quantiles. For those, use resample='boot'."
        )
