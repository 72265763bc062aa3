"""A finished run's analysis of only the rows that need no imputation."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from mipool.combiners import Needs, as_combiner
from mipool.data import Block, Fills, Scope
from mipool.engine.runner import Run, run
from mipool.engine.source import Fresh, Source
from mipool.engine.storage.stored import Stored
from mipool.errors import DataError, FitError, Notes, OptionError, listing
from mipool.imputers.base import Filler
from mipool.resamplers import Bootstrap, Sampler, Setting, Traits

COMPLETE_CASES = "complete cases"
# The summary's other facts are of the imputer, or count all the rows.
_STILL_TRUE = ("Design", "Model", "Outcome", "Terms", "Weights")


class _Unfilled(Filler):
    """Leaves every cell as it is."""

    takes_case_weights = True

    def __init__(self) -> None:
        self.imputer, self.label, self.columns = None, COMPLETE_CASES, []
        self.draws = frozenset()

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        return


def complete_cases(finished: Run) -> Run:
    """Fit the same terms, with the same clusters, design and kind of resamples, to complete rows.

    The other rows stay in the table as rows outside a subset, so a survey keeps all its units.
    """
    job, source = finished.job, finished.job.source
    subset, table = copy(job.subset), copy(finished.table)
    columns = job.analysis.roles.columns
    used = list(dict.fromkeys([*(columns or source.filler.columns), *subset.columns]))
    used += [name for name in job.analysis.roles.outcome if columns and name not in used]
    used += filter(None, [table.survey and table.survey.weights, *sorted(table.varying)])
    if isinstance(source, Stored) and (
        recomputed := [name for name in used if name in source.stack.recomputed]
    ):
        raise OptionError(
            f"No case is complete in {listing(recomputed)}, which every imputation computes anew. "
            "Compute that from the complete rows, and fit the model to those."
        )
    # Cells that an imputer replaces, such as follow-up that was cut short, were still observed.
    missing = {name: np.isnan(table[name].values) for name in used}
    missing |= {name: table[name].missing for name in table.varying}
    wanted = np.ones(table.n, bool) if subset.rows is None else subset.rows
    rows = wanted & ~np.any([~wanted, *missing.values()], axis=0)
    subset.partial = [name for name in used if missing[name].any()]
    if not rows.any():
        raise DataError(f"No row is complete in {listing(subset.partial)}. Use fewer of them.")
    subset.text = COMPLETE_CASES if subset.rows is None else f"{COMPLETE_CASES} of {subset.text}"
    subset.rows, subset.condition, subset.columns = rows, None, []
    table.notes, table.facts = Notes(), {k: v for k, v in table.facts.items() if k in _STILL_TRUE}

    traits, sampler = _resampling(source)
    parts = source.grouping, source.units, traits, sampler, _Unfilled()
    unfilled = Fresh(table, *parts, source.n_resamples, 1, source.seed or 0)
    sandwich = Needs.of(job.combiner).influence
    combiner = job.combiner if sandwich else as_combiner(traits.combiners[True])
    try:
        return run(replace(job, source=unfilled, subset=subset, combiner=combiner))
    except FitError as error:
        raise FitError(f"Only {rows.sum():,} cases are complete. {error}") from error


def _resampling(source: Source) -> tuple[Traits, Sampler]:
    """The source's own resamples, with nothing imputed in them."""
    traits, sampler = source.traits, source.sampler
    # Deleting many units, like redrawing missing cells, serves only to allow for the imputer.
    if traits.redraws_missing or (
        traits.deletes and sampler.left_out is None and not sampler.weighted
    ):
        setting = Setting(source.units, Scope("patsy", {}), [], {}, True, True, None, 1)
        traits, sampler = Bootstrap.traits, Bootstrap().prepare(setting)
    elif isinstance(source, Stored) and source.n_resamples:
        sampler = replace(sampler, draw=partial(_stored_rows, source))
    return traits, sampler


def _stored_rows(source: Stored, which: range, rng: np.random.Generator, fills: Fills) -> Block:
    m = source.n_imputations
    firsts = range(m * (which.start + 1), m * (which.stop + 1), m)
    block = source.stack.block(source.table, firsts, source.units.cluster)
    return replace(block, cells={}, masks={})
