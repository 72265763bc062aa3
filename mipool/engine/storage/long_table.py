"""The long table: the one stored format. See docs/stored-imputations.md for its layout."""

from __future__ import annotations

import json
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Table, as_frame
from mipool.data.frame import level_codes
from mipool.data.stacked import imputation_column, matched_rows
from mipool.engine.storage import column_types
from mipool.engine.storage.header import OURS, WHOLE, our_names, read_header, version_for
from mipool.engine.storage.layouts import as_long, unknown_layout
from mipool.engine.storage.stored import Method, Stack
from mipool.errors import DataError, Notes, listing
from mipool.imputers import Scores
from mipool.kernels.linalg import Array
from mipool.resamplers import as_resampler

_CANNOT_TIE = 10  # random draws of this many cells do not all come out the same
_ROW_IDS = {
    ".imp": ".id",
    "_imp": "_id",
    "_mi_m": "_mi_id",
    "x_mi_m": "x_mi_id",
    "_mj": "_mi",
}


def write(table: Table, stack: Stack, method: Method) -> pd.DataFrame:
    """The original data, and below them every completed data set."""
    if taken := [name for name in table.keys if OURS.fullmatch(name)]:
        raise DataError(f"The long table needs the column names {listing(taken)}. Rename yours.")
    n, m = table.n, method.n_imputations
    places = np.arange(len(stack.rows))[None]
    completed = stack.at(table, places, places >= 0, None).frame(0)
    types = {key: completed[key].dtype for key in completed}
    types |= {key: table.source[key].dtype for key in completed if str(key) in table.further}
    original, completed = table.source.astype(types), completed.astype(types)
    long = pd.concat([original, completed], ignore_index=True)
    described = column_types.describe(original)
    for part, entries in column_types.describe(
        long[[table.keys[c] for c in table.further]]
    ).items():
        described[part] |= entries
    # Some writers refuse objects that are True, False or missing.
    truths = [k for k in long if long[k].dtype == object and described["types"][str(k)] == "bool"]
    long = long.astype(dict.fromkeys(truths, "boolean"))
    number = np.concatenate([np.full(n, -1), np.repeat(np.arange(method.n_data_sets), stack.sizes)])
    front = {
        ".imp": np.where(number < 0, 0, number % m + 1),
        ".id": np.append(np.arange(n), stack.rows) + 1,
    }
    if method.n_resamples:
        front[".rep"] = np.maximum(number // m, 0)
    if stack.repeats is not None:
        front[".copy"] = np.append(np.zeros(n, int), stack.repeats)
    if stack.weights is not None:
        front[".case"] = np.append(np.ones(n), stack.weights)
    back: dict[str, Any] = {}
    if stack.scores is not None:
        scores = np.hstack([stack.scores.influence, *stack.scores.imputed])
        back = {f".score{j + 1}": values for j, values in enumerate(scores)}
    header = {
        "version": version_for(method.design),
        "rows": len(long),
        "scores": len(back),
        "complete": [str(key) for key, column in completed.items() if _is_complete(column)],
        **described,
        **asdict(method),
    }
    back[".mipool"] = [
        json.dumps(
            header,
            default=lambda value: value.item() if isinstance(value, np.generic) else str(value),
        ),
        *[f"v{header['version']}"] * (len(long) - 1),
    ]
    return pd.concat([pd.DataFrame(front), long, pd.DataFrame(back)], axis=1)


def _is_complete(column: pd.Series) -> bool:
    """Whether a file would give back a value in every cell. Empty text comes back as missing."""
    return not column.hasnans and (column.dtype.kind in "iufbmM" or not column.isin([""]).any())


def read(data: Any, imputation: Any = None, row: Any = None) -> tuple[pd.DataFrame, Stack, Method]:
    """The original data, the completed data sets, and how they were made."""
    long = as_long(our_names(as_frame(data).reset_index(drop=True)), imputation, row)
    lowered = {str(key).strip().lower(): key for key in long.columns}
    counter = imputation_column(long)
    if counter is None:
        raise unknown_layout(long)
    layout = str(counter).strip().lower(), _ROW_IDS.get(str(counter).strip().lower(), ".id")
    header = read_header(long)
    long = column_types.restore_names(long, header)
    imp = _whole_numbers(long, counter)
    known = {field.name for field in fields(Method)}
    method = (
        Method(**{k: v for k, v in header.items() if k in known})
        if header
        else Method(int(imp.max()))
    )
    ids = long[lowered[layout[1]]] if layout[1] in lowered else _row_numbers(long, imp)
    rep = _whole_numbers(long, ".rep") if method.n_resamples else 0
    number = np.where(imp == 0, -1, rep * method.n_imputations + imp - 1)
    if header:
        ids = pd.Series(_whole_numbers(long, ".id"))
    first = np.flatnonzero(number == number.min())
    first = first[np.argsort(ids.to_numpy()[first])] if header else first
    rows = _rows(ids, first, number, method)
    order = np.lexsort((rows * (rep == 0), number))
    original, order = order[: len(first)], order[len(first) * (number.min() < 0) :]

    labels = {
        key
        for name, key in lowered.items()
        if OURS.fullmatch(name) or name in (*layout, "_mi_miss", "x_mi_miss")
    }
    labels |= {
        key for key, column in long.items() if _numbers_rows(column) and method.n_data_sets > 1
    }
    lost = [
        key
        for key in long.columns
        if str(key) in header.get("complete", ()) and long[key].take(order).hasnans
    ]
    if lost:
        raise DataError(
            f"Columns {listing(lost)} were complete when written, and now have missing values. If "
            "a level is called 'NA' or 'None', read the file with keep_default_na=False, "
            "na_values=['']."
        )
    values = column_types.restore(long.drop(columns=list(labels)), header)
    frame, changing, recomputed = find_original(values, original, order, rows[order], method)
    if recomputed and len(changing) == frame.shape[1] and layout[1] not in lowered:
        raise DataError(
            f"Columns {listing(recomputed)} differ between imputations in every row, and none is "
            "the same in all, so the table's rows may be misaligned. Give each row a .id."
        )
    imputed = [key for key in changing if str(key) not in recomputed]
    if imputed and number.min() < 0 and not values[imputed].take(original).isna().any(axis=None):
        text = (
            f"Imputation 0 is taken as the original data, but has no missing values in "
            f"{listing(imputed)}. If it is an imputation, number them from 1."
        )
        Notes({text: not header}).emit()
    completed = values[changing].take(order)
    cells, further = encoded(frame, completed, method.n_imputations)
    stack = Stack(
        np.bincount(number[order]),
        rows[order],
        _whole_numbers(long, ".copy")[order] if method.cluster and method.n_resamples else None,
        cells,
        _scores(long, header.get("scores", 0), original, order),
        recomputed,
        _case_weights(long)[order] if method.weighted else None,
        further,
    )
    if not header:
        notes = _review_variation(frame, stack, method.n_imputations, number.min() < 0)
        notes.emit()
        method = replace(method, notes=dict(notes))
    return frame, stack, method


def _row_numbers(long: pd.DataFrame, imp: Array) -> pd.Series:
    """Identifiers for a table that has none."""
    ids, sizes = long.groupby(imp).cumcount(), np.unique(imp, return_counts=True)[1]
    if not np.ptp(sizes):
        parts = np.argsort(imp, kind="stable").reshape(len(sizes), -1)
        ids.iloc[parts.ravel()] = matched_rows(long, parts).ravel()
    return ids


def encoded(
    frame: pd.DataFrame, completed: pd.DataFrame, m: int
) -> tuple[dict[str, Array], dict[str, pd.Series]]:
    """A `Stack`'s cells and further levels, from the changing columns of its data sets."""
    further = {}
    for key, series in completed.items():
        new = series[series.notna() & ~series.isin(frame[key].dropna().unique())]
        if pd.api.types.is_float_dtype(new) and (new % 1).any():
            # Fractions are levels only if they recur, as doses do and draws do not.
            new = new if len(new) >= max(m, 5) * new.nunique() else new.iloc[:0]
        if len(new) or series.dtype != frame[key].dtype:
            further[str(key)] = new.drop_duplicates().reset_index(drop=True)
    table = Table(frame, keep_empty=True, further=further)
    return {str(key): table[key].encode(series) for key, series in completed.items()}, further


def _review_variation(frame: pd.DataFrame, stack: Stack, m: int, has_original: bool) -> Notes:
    """Refuse or warn of imputations that repeat, and so hide their uncertainty."""
    notes, n = Notes(), len(frame)
    cells = {name: np.nan_to_num(each).reshape(m, n) for name, each in stack.cells.items()}
    varying = {name: np.ptp(each, axis=0) > 0 for name, each in cells.items()}
    blank = {str(key): column.isna().to_numpy() for key, column in frame.items()}
    filled = {name: (blank[name] & ~np.isnan(stack.cells[name][:n])).sum() for name in cells}
    if m < 2:
        return notes
    if not any(each.any() for each in varying.values()):
        if not has_original or sum(filled.values()) >= _CANNOT_TIE:
            raise DataError(
                f"The {m} imputations are identical, so pooling them would ignore the uncertainty "
                "of the missing values. Draw each at random with its own seed, as mipool.impute "
                "does; or if nothing was missing, analyse one frame."
            )
        return notes
    if single := [
        name
        for name in cells
        if filled[name] >= _CANNOT_TIE
        and not varying[name].any()
        and len(np.unique(cells[name][0])) > _CANNOT_TIE
    ]:
        notes.warn(
            f"Columns {listing(single)} were filled with the same values in every imputation, so "
            "standard errors ignore their uncertainty. Unless those values are known, impute them "
            "at random."
        )
    drawn = np.hstack([cells[name][:, varying[name]] for name in cells])
    distinct = len({each.tobytes() for each in drawn})
    apart = (drawn != drawn[0]).sum(axis=1)
    if distinct < m and np.median(apart[apart > 0]) >= _CANNOT_TIE:
        notes.warn(
            f"Only {distinct} of the {m} imputations differ, so the intervals are too narrow. "
            "Drop the copies, or draw each with its own seed."
        )
    return notes


def blanked(series: pd.Series, mask: Array) -> pd.Series:
    """A column with some cells missing, in a dtype that allows it."""
    if not mask.any():
        return series
    if series.dtype == bool:
        series = series.astype("boolean")
    elif series.dtype.kind in "iu" and series.abs().max() >= 2**53:  # floats would lose digits
        series = series.convert_dtypes()
    return series.mask(mask)


def _case_weights(long: pd.DataFrame) -> Array:
    if ".case" not in long:
        raise DataError(f"The table has lost its .case column. {WHOLE}")
    return long[".case"].to_numpy(float)


def _numbers_rows(column: pd.Series) -> bool:
    """Whether a column is the row numbers that `to_csv` and R's `write.csv` add."""
    return pd.api.types.is_integer_dtype(column) and column.is_unique


def _whole_numbers(long: pd.DataFrame, key: Any) -> Array:
    if key not in long:
        raise DataError(f"The table has lost its {key} column. {WHOLE}")
    cells = long[key]
    if not pd.api.types.is_numeric_dtype(cells):  # SPSS labels imputation 0
        cells = cells.astype(object).mask(cells.astype(str).str.match("Original"), 0)
    values = pd.to_numeric(np.asarray(cells), errors="coerce").astype(float)
    if not ((values >= 0) & (values % 1 == 0)).all():
        raise DataError(
            f"Column {key} must hold whole numbers from 0; the table may be truncated. {WHOLE}"
        )
    return values.astype(np.intp)


def _rows(ids: pd.Series, first: Array, number: Array, method: Method) -> Array:
    """Each row's position in the original data, once every data set is known to be whole."""
    index = pd.Index(ids.take(first))
    if index.has_duplicates or method.n_imputations < 1:
        raise DataError(
            "The table must have imputations numbered from 1, each with every row id once."
        )
    rows, n, m = index.get_indexer(ids), len(first), method.n_imputations
    sizes = np.bincount(number + 1, minlength=method.n_data_sets + 1)[1:]
    whole = (number >= 0) & (number < m)
    expected = np.full(method.n_data_sets, n)
    expected[m:] = (
        np.maximum(sizes[m : len(expected)], 1)
        if method.cluster or method.weighted
        else n - method.n_deleted
    )
    balanced = (rows >= 0).all() and np.array_equal(sizes, expected)
    if not balanced or len(np.unique(number[whole] * n + rows[whole])) < n * m:
        raise DataError(
            f"The table is truncated or unbalanced: its {m} imputations do not all have the same "
            f"{n} rows (sizes run from {sizes.min()} to {sizes.max()}). {WHOLE}"
        )
    return rows


def find_original(
    values: pd.DataFrame, original: Array, order: Array, rows: Array, method: Method
) -> tuple[pd.DataFrame, list[Any], tuple[str, ...]]:
    """The original data, with every cell missing that an imputation changes.

    Also the columns that change, and the names of those that do so in every row.
    """
    frame, changing, recomputed = values.take(original).reset_index(drop=True), [], []
    for key, series in values.items():
        codes = level_codes(series)
        if codes is None:
            continue  # lists and the like are never imputed
        differs = codes[order] != codes[original][rows]
        if not differs.any():
            continue
        changing.append(key)
        if str(key) in method.replaced:
            continue
        # Such resamples impute observed cells too.
        redrawn = as_resampler(method.resample).traits.redraws_missing
        counted = len(frame) * method.n_imputations if redrawn else None
        changed = np.bincount(rows[:counted], differs[:counted], len(frame)) > 0
        if (changed | (codes[original] < 0)).all():
            frame[key] = series.take(order[: len(frame)]).reset_index(drop=True)
            recomputed.append(str(key))
            continue
        frame[key] = blanked(frame[key], changed)
    return frame, changing, tuple(recomputed)


def _scores(long: pd.DataFrame, count: int, original: Array, order: Array) -> Scores | None:
    keys = [f".score{j + 1}" for j in range(count)]
    if not keys or not set(keys) <= set(long.columns):
        return None
    scores = long[keys].to_numpy(float)
    return Scores(scores[original].T, scores[order].reshape(-1, len(original), count).mT)
