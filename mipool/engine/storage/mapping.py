"""Apply a function to every stored data set, and store what it returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Table, as_frame
from mipool.data.frame import level_codes
from mipool.engine.storage.layouts import aligned, end_to_end
from mipool.engine.storage.long_table import blanked, encoded, find_original
from mipool.engine.storage.stored import Method, Stack
from mipool.errors import ArgumentError, DataError, OptionError, listing
from mipool.kernels.linalg import Array

Function = Callable[[pd.DataFrame], Any]

_RESORTED = (
    "map's function sorted the rows, and they were put back in their earlier order, which every "
    "data set must share. If an analysis depends on the order, sort the data before imputing."
)


def mapped(
    function: Function, table: Table, stack: Stack, method: Method
) -> tuple[pd.DataFrame, Stack, Method]:
    """The original data, the completed data sets and their method, after the function."""
    blocks = (stack.block(table, range(i, i + 1), method.cluster) for i in range(len(stack.sizes)))
    results, untouched, same_rows, resorted = _apply(
        function, (block.frame(0, distinct=True) for block in blocks), _rows_can_move(stack, method)
    )
    first = results[0]
    if not same_rows:
        _check_new_rows(results, stack, method)
        results, untouched = [aligned(each, first.index) for each in results], set()
        count, n = len(results), len(first)
        stack = Stack(np.full(count, n), np.tile(np.arange(n), count), None, {})
    check_grouping(table, method, untouched)

    touched = [key for key in first.columns if key not in untouched]
    kept = {str(key) for key in untouched}
    notes = method.notes | dict.fromkeys([_RESORTED] * resorted, False)
    method = replace(method, replaced=tuple(kept.intersection(method.replaced)), notes=notes)
    new = end_to_end([each[touched] for each in (first, *results)])
    order = np.arange(len(first), len(new))
    found, changing, recomputed = find_original(new, order[: len(first)], order, stack.rows, method)
    found.index = first.index
    frame = first.copy()
    for key in first.columns:
        frame[key] = table.source[key].set_axis(first.index) if key in untouched else found[key]
    imputed = [key for key in first if str(key) in kept & stack.cells.keys() or key in changing]
    unknown = _unknown(function, table, frame, imputed, touched, recomputed)
    for key, mask in unknown.items():
        frame[key] = blanked(frame[key], mask)
    if same_rows:
        frame.index = table.source.index
    stored = [key for key in touched if key in changing or key in unknown]
    cells, further = encoded(frame, new[stored].take(order), method.n_imputations)
    cells = {name: values for name, values in stack.cells.items() if name in kept} | cells
    stack = replace(
        stack,
        cells={str(key): cells[str(key)] for key in frame.columns if str(key) in cells},
        recomputed=(*(name for name in stack.recomputed if name in kept), *recomputed),
        further={name: each for name, each in stack.further.items() if name in kept} | further,
    )
    return frame, stack, _method_after(method, table, frame, stack, kept, same_rows)


def _rows_can_move(stack: Stack, method: Method) -> bool:
    return not (method.n_resamples or stack.scores is not None or method.design)


def _apply(
    function: Function, frames: Iterable[pd.DataFrame], can_move: bool
) -> tuple[list[pd.DataFrame], set[Any], bool, bool]:
    """What it returns, and the columns that it never changes.

    Also whether it keeps every row in its place, and whether a sorting had to be undone.
    """
    if not callable(function):
        raise ArgumentError("map takes a function of a frame, such as lambda f: f[f.age > 65].")
    results: list[pd.DataFrame] = []
    changed, same_rows, orders = set(), True, []
    resorted = False
    for frame in frames:
        returned = function(frame.copy())
        if returned is None or isinstance(returned, pd.Series):
            raise ArgumentError("map's function must return a frame. To add a column, use assign.")
        returned = as_frame(returned)
        result = aligned(returned, frame.index)
        orders.append(returned.index)
        resorted |= result is not returned
        if results and (odd := set(result.columns) ^ set(results[0].columns)):
            raise DataError(
                f"Only some data sets have the columns {listing(sorted(odd, key=str))} after map. "
                "Return the same ones from each."
            )
        same_rows &= result.index.equals(frame.index)
        if same_rows:
            differing = {k for k in result if k not in frame or not result[k].equals(frame[k])}
            # Sorting or merging may move the rows, and then number them afresh.
            same_rows = not any(_shuffled(result[k], frame[k]) for k in differing & set(frame))
            changed |= differing
        results.append(result)
    _check_storable(results, set(results[0].columns) - changed if same_rows else set(), can_move)
    if resorted and can_move and all(order.equals(orders[0]) for order in orders):
        return [each.reindex(orders[0]) for each in results], set(), False, False
    return results, set(results[0].columns) - changed, same_rows, resorted


def _check_storable(results: list[pd.DataFrame], untouched: set[Any], comparable: bool) -> None:
    """Refuse lists and the like that differ, of which only the first data set's could be kept."""
    first = results[0]
    for key in (key for key in first if key not in untouched and level_codes(first[key]) is None):
        if not comparable or not all(each[key].equals(first[key]) for each in results):
            raise DataError(
                f"Column {key!r} holds lists or other objects, which cannot be stored for each "
                "imputation. Return numbers or text, in a column for each part."
            )


def _shuffled(after: pd.Series, before: pd.Series) -> bool:
    codes = level_codes(pd.concat([after.astype(object), before.astype(object)]))
    if codes is None:
        return False
    a, b = codes.reshape(2, -1)
    # Reversing a balanced 0/1 column gives the same values too, but pairs each old with one new.
    recoded = len(set(zip(a, b))) == len(set(b)) <= 10
    return np.array_equal(np.sort(a), np.sort(b)) and not recoded


def _check_new_rows(results: list[pd.DataFrame], stack: Stack, method: Method) -> None:
    if not _rows_can_move(stack, method):
        tie = "a survey's design" if method.design else "resamples or scores"
        raise OptionError(
            f"These imputations have {tie}, so map cannot drop, add or move rows. To analyse "
            "some of them, use subset=. To reshape them, do so in a function for estimate."
        )
    index = results[0].index
    if not all(aligned(each, index).index.equals(index) for each in results):
        raise DataError(
            "map gave different rows in different imputations, as a filter on an imputed column "
            "does. Pass that condition to the model as subset= instead."
        )


def check_grouping(table: Table, method: Method, untouched: set[Any]) -> None:
    """Refuse a change to the columns by which rows were sampled or resampled."""
    if not method.n_resamples and not table.survey:
        return
    strata = method.strata if isinstance(method.strata, list) else [method.strata]
    names = [method.cluster, *strata, *(table.survey.columns if table.survey else ())]
    if lost := [
        n for n in dict.fromkeys(names) if n in table.keys and table.keys[n] not in untouched
    ]:
        raise OptionError(
            f"The design or the resamples depend on {listing(lost)}. Keep those columns as they "
            "are, and give new ones other names."
        )


def _unknown(
    function: Function,
    table: Table,
    frame: pd.DataFrame,
    imputed: list[Any],
    touched: list[Any],
    recomputed: tuple[str, ...],
) -> dict[Any, Array]:
    """The cells of new columns that rest on imputed values, even where the imputations agree.

    They are those that the function leaves missing in the original data. A comparison such as
    bmi > 30 leaves none, so it is taken to rest on the least incomplete column that explains it.
    """
    original = pd.DataFrame()
    with suppress(Exception), warnings.catch_warnings():  # it need not suit incomplete data
        warnings.simplefilter("ignore")
        original = aligned(as_frame(function(table.source.copy())), frame.index)
    comparable = len(original) == len(frame)
    masks = {}
    for key in touched:
        if comparable and key in original and str(key) not in recomputed:
            absent = original[key].isna().to_numpy()
            blank = frame[key].isna().to_numpy()
            if not absent.all() and (absent if key in imputed else absent & ~blank).any():
                masks[key] = absent | blank
    sources = [
        masks.get(key, frame[key].isna().to_numpy())
        for key in imputed
        if key in masks or key not in touched
    ]
    for key in imputed:
        if key in touched and key not in masks and str(key) not in recomputed:
            varies = frame[key].isna().to_numpy()
            covering = [
                each for each in (*sources, np.any(sources, axis=0)) if (each >= varies).all()
            ]
            masks[key] = min(covering, key=np.sum, default=varies)
    return {key: mask for key, mask in masks.items() if not mask.all()}


def _method_after(
    method: Method, table: Table, frame: pd.DataFrame, stack: Stack, kept: set[str], same_rows: bool
) -> Method:
    names = {str(key) for key in frame.columns}
    # A shift of an imputed column would have to reach whatever was computed from it.
    computed = [name for name in stack.cells if name not in (kept if same_rows else table.keys)]
    derived = [*method.derived, *computed * (len(stack.cells) > 1)]
    if computed and "mean" in method.draws:
        text = (
            f"{listing(computed)} were computed from conditional means, so must be linear in them."
        )
        method = replace(method, notes=method.notes | {text: False})
    layout = (method.trial.get(role) for role in ("subject", "visit", "group"))
    method = replace(
        method,
        derived=tuple(name for name in dict.fromkeys(derived) if name in names),
        trial=method.trial if names.issuperset(filter(None, layout)) else {},
        cluster=method.cluster if method.cluster in names else None,
        scales={
            name: scale for name, scale in method.scales.items() if name in kept or not same_rows
        },
    )
    if same_rows:
        return method
    # What was one row when it was imputed is a cluster that the imputer allowed for.
    subjects = [
        str(key)
        for key, column in frame.items()
        if (codes := level_codes(column)) is not None
        and codes.min() >= 0
        and (table.source[key].is_unique if key in table.source else codes.max() + 1 == table.n)
    ]
    facts = {label: texts for label, texts in method.facts.items() if not isinstance(texts, str)}
    return replace(method, modelled=(*method.modelled, *subjects), facts=facts)
