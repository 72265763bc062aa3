"""Degrees of freedom for a model whose information comes in clusters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mipool.analyses.models.mixed import MixedLM
from mipool.analyses.regression import Regression
from mipool.combiners import Estimates
from mipool.engine.job import Job
from mipool.imputers.clusters import is_constant_within
from mipool.kernels.linalg import Array

FEW = 20
"""With this many clusters, an analysis of complete data keeps statsmodels' normal quantiles."""


def _with_sandwich(regression: Regression, estimates: Estimates) -> Estimates:
    """A covariance from few clusters has one df less than them (Cameron and Miller 2015)."""
    model, design, cov_type = regression.model, regression.design, str(regression.options.cov_type)
    keys = ["cov_groups", "cov_groups 2"] if cov_type.startswith("cluster") else []
    keys += ["groups"] * (not isinstance(model, MixedLM) and cov_type != "naive")
    names = [model.columns[key] for key in keys if key in model.columns]
    counts = [len(np.unique(design.table[name].values[design.rows])) for name in names]
    if min(counts, default=FEW) >= FEW:
        return estimates
    df = max(min(counts) - 1.0, 1.0)
    return replace(estimates, df_complete=min(df, estimates.df_complete), df_sandwich=df)


def cap_df(job: Job, estimates: Estimates) -> Estimates:
    """Allow no more than the clusters, less the coefficients that do not vary within them.

    In a mixed model under Rubin's rules, that is for terms that rest on the clusters (Pinheiro and
    Bates 2000). Any other contrast has more, as less of its variance is shared with those.
    """
    analysis, table = job.analysis, job.source.table
    if isinstance(inner := getattr(analysis, "regression", analysis), Regression):
        estimates = estimates if estimates.resample else _with_sandwich(inner, estimates)
    if not isinstance(analysis, Regression) or not analysis.model.counts_clusters or table.survey:
        return estimates
    design, model, cluster = analysis.design, analysis.model, analysis.model.columns["groups"]
    count = len(np.unique(table[cluster].values[design.rows]))
    if count >= FEW and not estimates.draws and not estimates.resample:
        return estimates
    constant = {name for name in design.columns if is_constant_within(table, name, cluster)}

    def terms_within(names: set[str]) -> Array:
        mask = np.ones(len(estimates.names), bool)
        for term in design.terms:
            mask[term.span] = set(design.reads(term)) <= names
        return mask

    df = max(count - terms_within(constant)[: len(design.names)].sum(), 1.0)
    if estimates.resample:
        df = min(df, max(estimates.n_units - 1, 1))
    capped = replace(estimates, df_complete=min(df, estimates.df_complete), df_clusters=df)
    if estimates.resample or not analysis.n_extra or estimates.within is None:
        return capped
    random = [*model.designs.values(), *model.by_group.values()]
    between = terms_within(constant.union(*(each.columns for each in random)))
    cov = np.nan_to_num(estimates.within)
    sizes = np.sqrt(np.diag(cov))
    scaled = cov[between] / np.where(sizes > 0, sizes, 1)[between, None]
    inverse = np.linalg.pinv(scaled[:, between] / np.where(sizes > 0, sizes, 1)[between])
    return replace(capped, df_parts=np.array([cov, scaled.T @ inverse @ scaled * np.sqrt(2 / df)]))
