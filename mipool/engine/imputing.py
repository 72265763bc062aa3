"""Impute without an analysis, and keep every completed data set."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from mipool.combiners import Needs, as_combiner
from mipool.data import Block, Fills, Roles, Scope, Table, as_frame
from mipool.data.frame import misplaced_header
from mipool.engine.checks.combinations import check_rule, check_scores
from mipool.engine.options import ImputeOptions, check
from mipool.engine.parallel import in_order, one_thread
from mipool.engine.progress import progress_bar
from mipool.engine.source import ORIGINAL, RESAMPLED, Fresh, Task
from mipool.engine.storage.imputations import Imputations
from mipool.engine.storage.stored import Method, Stack
from mipool.errors import DataError, FitError, Notes, OptionError
from mipool.imputers import Scores, as_imputer

MAX_STORED_ROWS = 200_000_000


def impute(
    data: Any, columns: Iterable[str] | None = None, **options: Unpack[ImputeOptions]
) -> Imputations:
    """Impute, and resample if asked, without an analysis.

    Parameters
    ----------
    data
        A frame.
    columns
        The columns that analyses will use. By default all but identifiers, dates and free text.
    **options
        Those of `Options` that concern imputing and resampling. `pool` sets the default rule,
        and what the imputations must suit.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> imps = mipool.impute(data, resample="boot", n_resamples=50, seed=1)
    >>> len(imps), mipool.ols("loginsindex ~ weight", imps).n_resamples
    (100, 50)
    """
    settings = check(options, ImputeOptions.__annotations__)
    scope = Scope.capture(options.get("formula_engine"), options.get("eval_env"))
    imputer = as_imputer(options.get("imputer"))
    table = Table(as_frame(data), imputer.arrange)
    table.needs_frames, table.layout = True, imputer.layout
    try:
        if title := misplaced_header(table.source):
            raise DataError(title)
        imputer.extend(table, scope)
        for name in ("strata", "cluster"):
            given = options.get(name)
            if pd.api.types.is_list_like(given) and not table.lists_columns(given):
                raise OptionError(
                    f"To be stored with the imputations, {name} must be a column's name."
                )
        source = Fresh.plan(table, imputer, Roles.of_columns(table, columns), scope, options, None)
        pool, scored = _check_pool(source, options.get("pool"))
        table.detach()
        with one_thread():
            stack = _stack(source, settings, scored)
    finally:
        table.notes.emit()
    filler, sampler = source.filler, source.sampler
    strata: Any = options.get("strata")
    method = Method(
        n_imputations=source.n_imputations,
        n_resamples=source.n_resamples,
        resample=source.resampler.name,
        resample_label=sampler.label,
        pool=pool,
        imputer_label=filler.label,
        draws=tuple(sorted(filler.draws)),
        seed=source.seed,
        strata=list(strata) if table.lists_columns(strata) else source.units.strata,
        cluster=source.units.cluster,
        n_deleted=sampler.n_deleted,
        exhaustive=sampler.left_out is not None,
        notes=dict(table.notes),
        caveats={
            "congenial": dict(filler.caveats(True)),
            "frequentist": dict(filler.caveats(False)),
        },
        trial={
            key: list(value.items()) if isinstance(value, Mapping) else value
            for key, value in table.layout.items()
        },
        derived=tuple(filler.derived_from),
        copied=filler.copied,
        modelled=source.modelled,
        unknown_when_added=tuple(table.unknown_when_added),
        facts=table.facts,
    )
    return Imputations(table.source, stack, method, filler.imputer)


def _check_pool(source: Fresh, pool: Any) -> tuple[str | None, bool]:
    """The default rule's name, and whether to keep scores."""
    filler = source.filler
    if (source.n_resamples + 1) * source.n_imputations * source.table.n > MAX_STORED_ROWS:
        raise OptionError(
            f"That is more than {MAX_STORED_ROWS:,} rows to keep. Use fewer resamples, or call the "
            "model function on the data directly, which keeps none."
        )
    scored = filler.draws == {"ml"} and not source.n_resamples and not filler.score_obstacle()
    if pool is None:
        return "robinswang" if scored else None, scored
    combiner = as_combiner(pool)
    check_rule(combiner, source.resampler.name, filler.draws, source.n_imputations, True)
    needs = Needs.of(combiner)
    if needs.influence and filler.columns and not scored:
        check_scores(needs, str(filler.score_obstacle()))
    return pool if isinstance(pool, str) else None, scored


def _stack(source: Fresh, settings: Any, scored: bool) -> Stack:
    n, m, columns = source.table.n, source.n_imputations, source.filler.columns
    pieces: list[Stack] = []
    fills: Fills = {}
    with progress_bar((source.n_resamples + 1) * m, settings.progress) as bar:
        for stage in (ORIGINAL, RESAMPLED):
            for found in in_order(
                partial(_pieces, source, fills), source.tasks(stage), settings.n_jobs
            ):
                for piece, notes in found:
                    pieces.append(piece)
                    source.table.notes.update(notes)
                    bar.update(len(piece.sizes))
            if stage == ORIGINAL:
                whole = {
                    name: np.concatenate([p.cells[name] for p in pieces]).reshape(m, n)
                    for name in columns
                }
                fills = {
                    name: values[:, source.table[name].missing] for name, values in whole.items()
                }
    scores = None
    if scored:
        parts = [source.scores(*each) for each in source.originals(fills)]
        scores = Scores(parts[0].influence, np.concatenate([part.imputed for part in parts]))
    clustered = source.units.cluster is not None and source.n_resamples > 0
    return Stack(
        np.concatenate([piece.sizes for piece in pieces]),
        np.concatenate([piece.rows for piece in pieces]),
        np.concatenate([np.asarray(piece.repeats) for piece in pieces]) if clustered else None,
        {name: np.concatenate([piece.cells[name] for piece in pieces]) for name in columns},
        scores,
    )


def _pieces(source: Fresh, fills: Fills, task: Task) -> list[tuple[Stack, Notes]]:
    return [
        (_piece(block, source.filler.columns), block.notes) for block in source.blocks(task, fills)
    ]


def _piece(block: Block, columns: list[str]) -> Stack:
    for why in block.failures.values():
        raise FitError(f"A data set could not be imputed: {why}. Every one must be, to be stored.")
    live = block.weight > 0
    repeats = np.zeros(live.sum(), np.intp) if block.repeats is None else block.repeats[live]
    return Stack(
        live.sum(axis=1), block.rows[live], repeats, {c: block.values(c)[live] for c in columns}
    )
