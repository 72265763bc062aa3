"""Impute without an analysis, and keep every completed data set."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from mipool.combiners import FOR_SCORES
from mipool.data import Block
from mipool.engine.account import account
from mipool.engine.loop import Loop
from mipool.engine.options import ImputeOptions, as_seed, shows_options
from mipool.engine.planner import plan_imputations
from mipool.engine.storage.imputations import Imputations, stored_table
from mipool.engine.storage.layouts import suits_rubin
from mipool.engine.storage.long_table import blanked
from mipool.engine.storage.stored import Method, Stack
from mipool.errors import FitError, OptionError, listing
from mipool.imputers import Scores


@shows_options(ImputeOptions)
def impute(
    data: Any, columns: Iterable[str] | None = None, **options: Unpack[ImputeOptions]
) -> Imputations:
    """Impute, and resample if asked, without an analysis.

    Parameters
    ----------
    data
        A frame; or `Imputations` that leave some columns incomplete, as plausible values do. Each
        of their data sets is then imputed once.
    columns
        The columns that analyses will use. By default all but identifiers, dates and free text.
    **options
        Those of `Options` that concern imputing and resampling. `pool` sets the default combiner,
        and what the imputations must suit.

    Returns
    -------
    Imputations
        The completed data sets, to pass to a model function or to write to a file.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> imps = mipool.impute(data, resample="boot", n_resamples=50, seed=1)
    >>> len(imps), mipool.ols("loginsindex ~ weight", imps).n_resamples
    (100, 50)
    """
    if isinstance(data, Imputations):
        return _impute_each(data, columns, options)
    source, settings = plan_imputations(data, columns, ImputeOptions(**options))
    table, filler, scores = source.table, source.filler, None
    loop, keep = Loop(source, settings, table.notes), partial(_cells, filler.columns)
    with loop.running():
        pieces = [*loop.originals(keep), *loop.resamples(keep)]
        if filler.draws == {"ml"} and not source.n_resamples and not filler.score_obstacle():
            parts = list(source.scores(loop.fills))
            scores = Scores(parts[0].influence, np.concatenate([part.imputed for part in parts]))
    unused = ["strata"] + ["cluster"] * (source.grouping.cluster not in filler.modelled)
    if not source.n_resamples and not scores:
        for name in (name for name in unused if options.get(name) is not None):
            table.notes.warn(
                f"{name}= had no effect on these imputations, since nothing is resampled. Add "
                "resample='boot', or give the imputer by= or cluster=."
            )
    table.notes.emit()
    pool = options.get("pool") or (FOR_SCORES if scores else None)
    method = Method.of(source, pool if isinstance(pool, str) else None, options.get("strata"))
    clustered = method.cluster is not None and source.n_resamples > 0
    stack = Stack(
        sizes=np.concatenate([piece.sizes for piece in pieces]),
        rows=np.concatenate([piece.rows for piece in pieces]),
        repeats=np.hstack([np.asarray(piece.repeats) for piece in pieces]) if clustered else None,
        cells={c: np.concatenate([piece.cells[c] for piece in pieces]) for c in filler.columns},
        scores=scores,
        weights=np.hstack([_weights(piece) for piece in pieces]) if method.weighted else None,
    )
    method = replace(method, account=account(filler, table))
    return Imputations(table.source, stack, method, filler.imputer, loop.traces)


def _impute_each(given: Imputations, columns: Iterable[str] | None, options: Any) -> Imputations:
    """One imputation of each data set, so that Rubin's rules cover both kinds of missing value."""
    m, columns = given.n_imputations, None if columns is None else list(columns)
    fixed = [name for name in ("resample", "n_resamples", "pool") if options.get(name) is not None]
    fixed += ["n_imputations"] * (options.get("n_imputations") not in (None, m))
    if fixed:
        raise OptionError(
            f"Each of the {m} stored data sets is imputed once, for Rubin's rules. Leave out "
            f"{listing(fixed)}."
        )
    if not suits_rubin(given._method):
        raise OptionError(
            "Resamples and improper imputations cannot be imputed further. Impute every column "
            "in one call, from the incomplete data."
        )
    seed = as_seed(options.get("seed"))
    options = {"design": given.design, **options, "n_imputations": 1}
    seeds = np.random.SeedSequence(seed).generate_state(m).tolist()
    parts = [impute(frame, columns, **options | {"seed": s}) for frame, s in zip(given, seeds)]
    table = stored_table(given)
    original = table.source.copy()
    for name in table.supplied:
        original[table.keys[name]] = blanked(original[table.keys[name]], table[name].missing)
    joined = Imputations.from_frames([part[0] for part in parts], original)
    before, after = given._method, parts[0]._method
    method = replace(
        after,
        n_imputations=m,
        seed=seed,
        imputer_label=f"{before.imputer_label}, and then {after.imputer_label}",
        draws=after.draws or before.draws,
        notes={k: v for each in (given, *parts) for k, v in each._method.notes.items()},
        derived=(*before.derived, *after.derived),
        replaced=(),
        scales={},
        account={},
    )
    return Imputations(joined._frame, joined._stack, method)


def _cells(columns: list[str], block: Block) -> Stack:
    for why in block.failures.values():
        raise FitError(f"A data set could not be imputed: {why}. Every one must be, to be stored.")
    live = block.weight > 0
    repeats = np.zeros(live.sum(), np.intp) if block.repeats is None else block.repeats[live]
    cells = {name: block.values(name)[live] for name in columns}
    weights = None if block.case_weights is None else block.weight[live]
    return Stack(live.sum(axis=1), block.rows[live], repeats, cells, weights=weights)


def _weights(piece: Stack) -> np.ndarray:
    return np.ones(len(piece.rows)) if piece.weights is None else piece.weights
