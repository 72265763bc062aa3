"""Kaplan-Meier curves, for groups that may be imputed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from mipool.analyses import Context, Regression
from mipool.analyses.models.cox import Cox
from mipool.data import Block, Design, quote, split_formula
from mipool.engine import Options, plan, run
from mipool.engine.options import shows_options
from mipool.errors import DataError, OptionError, listing
from mipool.postestimation.margins.variables import groups_in, shown
from mipool.postestimation.survival.curves import Curves
from mipool.postestimation.survival.data_set import Target
from mipool.postestimation.survival.result import Survival
from mipool.postestimation.survival.running import choose_times, pooled_curves


class _Times(Cox):
    """Never fitted: it checks the times and events, and tells the imputer of them."""

    title, absorbs_intercept = "Kaplan-Meier", False


@shows_options(Options)
def kaplan_meier(
    formula: str,
    data: Any,
    *,
    status: Any = None,
    entry: Any = None,
    weights: Any = None,
    groups: Any = None,
    times: Any = None,
    **options: Unpack[Options],
) -> Survival:
    """Kaplan-Meier curves. Missing groups are imputed as they would be for `phreg`.

    Parameters
    ----------
    formula
        The time, and the columns that form groups: "years ~ smoking", or "years ~ 1".
    data
        A pandas or polars frame, a dict of arrays, or `Imputations`.
    status, entry, weights, groups
        As in `phreg`. With weights or clusters, a robust variance replaces Greenwood's.
    times
        By default, the times of the events.

    Returns
    -------
    Survival

    References
    ----------
    Marshall, Altman, Holder and Royston (2009), BMC Medical Research Methodology 9, 57.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=200, seed=1).assign(died=1)
    >>> curves = mipool.kaplan_meier("age ~ sex", data, status="died", times=[25])
    >>> list(curves.summary_frame())
    ['sex', 'time', 'survival', 'lower', 'upper']
    """
    model = _Times("breslow", status=status, entry=entry, weights=weights, groups=groups)
    job = plan(partial(_curves, formula, model, times), data, Options(**options))
    finished, curves, table = run(job), job.analysis, job.source.table
    assert isinstance(curves, Curves)
    labels = [
        {name: shown(table[name], value) for name, value in (target.strata or {}).items()}
        for target in curves.targets
    ]
    return pooled_curves(finished, job.combiner, labels, model.title, times is not None)._warned()


def _curves(formula: str, model: _Times, times: Any, context: Context) -> Curves:
    """A curve for each combination of levels that is observed in the analysed rows."""
    table, (left, right) = context.table, split_formula(formula)
    design = Design(right, table, context.scope, context.rows)
    if computed := [text for text, code in design.factors.items() if not code.plain]:
        raise OptionError(
            f"Curves are grouped by columns. Make {computed[0]} a column of the data."
        )
    if context.options.cov_kwds or context.options.fit_kwds:
        raise OptionError("kaplan_meier takes no cov_kwds or fit_kwds. Name clusters in groups=.")
    names = tuple(design.columns)
    rows = Block.of(table).restrict(design.rows[None])
    # A stored imputation may have groups that are never observed.
    known = {c: table.supplied[c][:1] if c in table.supplied else rows.values(c) for c in names}
    present = ~np.any([np.zeros((1, table.n), bool), *map(np.isnan, known.values())], axis=0)
    groups = groups_in([replace(rows, cells=known).restrict(present)], names)
    if not groups:
        raise DataError(f"No row has all of {listing(names)} observed. Group by fewer columns.")
    factors = [quote(c) if table[c].labels else f"C({quote(c)})" for c in names]
    regression = Regression(f"{left} ~ {' + '.join(factors) or 1}", model, context)
    regression.description = formula
    grid = choose_times(regression, [rows], times, len(groups), costly=False)
    return Curves(regression, [Target({}, group, np.empty((0, 1))) for group in groups], grid, None)
