"""How a run was made, as plain values."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from mipool.engine.job import Job


@dataclass(frozen=True, kw_only=True)
class Record:
    """What summaries and methods paragraphs are written from.

    Attributes
    ----------
    resample, resample_label
        The resampler's name or None, and a phrase for it.
    n_resamples, n_imputations, seed
        B, which is 0 without resampling; M; and the seed, if it is known.
    extended_from
        The counts that the run had before each extension.
    n_rows, n_units, cluster, strata
        The rows of the data, the independent units that they form, and the columns behind those.
    imputer, imputer_label, draws
        The imputer with its defaults resolved, a phrase for it, and its kinds of draw.
    missing, n_incomplete
        Each filled column with its number of filled cells, and the rows that have any.
    subset, subset_imputed
        The text of `subset=` or None, and the imputed columns that it depends on.
    cov_type
        The covariance that was asked of each fit.
    design
        The `Survey`, or None.
    facts
        Further lines for the summary: a label, the text under a combiner that assumes
        congeniality, and the text under any other.
    """

    resample: str | None
    resample_label: str
    n_resamples: int
    n_imputations: int
    seed: int | None
    extended_from: tuple[int, ...]
    n_rows: int
    n_units: int
    cluster: str | None
    strata: str | None
    imputer: Any
    imputer_label: str
    draws: frozenset[str]
    missing: tuple[tuple[str, int], ...]
    n_incomplete: int
    subset: str | None
    subset_imputed: tuple[str, ...]
    cov_type: str | None
    facts: tuple[tuple[str, str, str], ...]
    design: Any = None

    @classmethod
    def of(cls, job: Job) -> Record:
        """Describe a job."""
        source, subset, options = job.source, job.subset, job.analysis.options
        table, filler = source.table, source.filler
        label = source.sampler.label
        texts = {k: [v] if isinstance(v, str) else v for k, v in table.facts.items()}
        return cls(
            resample=source.traits.name,
            resample_label=label
            if filler.columns
            else re.sub(", then impute|impute, then ", "", label),
            n_resamples=source.n_resamples,
            n_imputations=source.n_imputations,
            seed=source.seed,
            extended_from=source.extended_from,
            n_rows=table.n,
            n_units=source.units.count,
            cluster=source.units.cluster,
            strata=source.units.strata,
            imputer=filler.imputer,
            imputer_label=filler.label,
            draws=filler.draws,
            missing=tuple((name, table[name].n_missing) for name in filler.columns),
            n_incomplete=int(table.incomplete_rows(filler.columns).sum()),
            subset=None if subset.rows is None else subset.text,
            subset_imputed=tuple(subset.columns),
            cov_type=None if options is None else options.cov_type,
            design=table.survey and table.survey.description,
            facts=tuple((name, each[0], each[-1]) for name, each in texts.items()),
        )
