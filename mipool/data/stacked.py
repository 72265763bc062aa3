"""Recognise imputations that are stacked in one table, by their names or by their repetition."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mipool.data.frame import level_codes
from mipool.errors import DataError
from mipool.kernels.linalg import Array

# As mice, Stata's mi and ice, SAS, SPSS and IVEware name it, also after R or Stata has renamed it.
_KNOWN_NAMES = re.compile(r"x?([._]imp|_mi_m|_mj|_?imputation_|_mult_)")
_LIKELY_NAMES = re.compile(
    r"(.*[\W_])?(imp|imput[a-z]*|implicate|mi)[._ ]?(n|no|nr|num|number|id|index)?([\W_].*)?"
)
_MOST_COPIES = 1000
_MANY_VALUES = 10  # with fewer, a column's values could repeat by chance or by design


class Repetition(NamedTuple):
    """A column that numbers versions of the same rows.

    `distinctive` says that they differ as imputations do, and as repeated measures seldom do.
    `row` identifies the rows, if the imputations have only the incomplete ones (Stata's mlong).
    """

    counter: Any
    copies: int
    distinctive: bool
    row: Any = None


def imputation_column(frame: pd.DataFrame) -> Any:
    """The column whose name, with any repetition that it needs, says that it counts imputations."""
    names = {key: str(key).strip().lower() for key in frame.columns}
    known = (key for key, name in names.items() if _KNOWN_NAMES.fullmatch(name))
    likely = (
        key
        for key, name in names.items()
        if _LIKELY_NAMES.fullmatch(name) and repetition(frame, key)
    )
    found = next(known, None)
    return next(likely, None) if found is None else found


def refuse_stacked(frame: pd.DataFrame) -> None:
    """Refuse a long table of imputations, whose rows would each be counted many times."""
    key = imputation_column(frame)
    if key is not None and frame[key].nunique() > 1:
        raise DataError(
            f"Column {key!r} shows that these data are several imputations stacked together. "
            "Pass mipool.Imputations.from_frame(data) instead."
        )


def repetitions(frame: pd.DataFrame, used: Collection[str] = ()) -> Iterator[Repetition]:
    """Those of any name. `used` are an analysis' columns, which must repeat and cannot count."""
    found = (repetition(frame, key, used) for key in frame.columns if str(key) not in used)
    return filter(None, found)


def repetition(frame: pd.DataFrame, counter: Any, used: Collection[str] = ()) -> Repetition | None:
    """Whether a column numbers versions of the same rows, in whatever order they are."""
    numbered = _parts(frame[counter])
    if numbered is None:
        return None
    first, parts = numbered
    codes = {
        key: each
        for key, column in frame.items()
        if key != counter and (each := level_codes(column)) is not None
    }
    if len(first) > parts.shape[1]:
        row = _incomplete_rows_id(codes, first, parts)
        return None if row is None else Repetition(counter, len(parts), True, row)
    fixed = [each for each in codes.values() if _same_values(each[parts])]
    if fixed:
        order = np.lexsort([each[parts] for each in fixed])
        parts = np.take_along_axis(parts, order, axis=1)
    versions = [
        each[parts]
        for key, each in codes.items()
        if (str(key) in used if used else each.max() + 1 < len(each))  # row numbers never repeat
        and np.ptp(each[parts[-1]])
    ]
    if not any(len(np.unique(each[parts[-1]])) > _MANY_VALUES for each in fixed) and not any(
        map(_is_partly_imputed, versions)
    ):
        return None
    kappas = np.array([_kappa(each) for each in versions])
    distinctive = len(parts) > 2 and any(map(_is_partly_imputed, versions))
    if used:
        repeats = len(kappas) > 0 and kappas.min() > (0.15 if distinctive else 0.5)
    else:  # a few may be computed anew in each, as weights and plausible values are
        repeats = len(kappas) > 0 and np.median(kappas) > 0.15
    return Repetition(counter, len(parts), distinctive) if repeats else None


def _parts(column: pd.Series) -> tuple[Array, Array] | None:
    """The positions of part 0, and the (M, n) positions of equal parts 1 to M, if it has those."""
    top = column.iloc[0]
    if isinstance(top, str):
        if not re.fullmatch(r"\D*\d{1,4}\D*", top) or column.nunique() > _MOST_COPIES:
            return None
        column = pd.to_numeric(column.astype(str).str.extract(r"(\d+)")[0])
    elif not isinstance(top, int | float | np.number) or top not in range(_MOST_COPIES + 1):
        return None
    numbers = pd.to_numeric(np.asarray(column), errors="coerce").astype(float)
    if not ((numbers >= 0) & (numbers <= _MOST_COPIES) & (numbers % 1 == 0)).all():
        return None
    first, *sizes = np.bincount(numbers.astype(np.intp))
    if len(sizes) < 2 or np.ptp(sizes) or 0 < first < sizes[0]:
        return None
    order = np.argsort(numbers, kind="stable")
    return order[:first], order[first:].reshape(len(sizes), -1)


def _same_values(versions: Array) -> bool:
    """Whether each version has the same values, in some order."""
    return not np.ptp(versions.sum(axis=1)) and not np.ptp(np.sort(versions), axis=0).any()


def _kappa(versions: Array) -> float:
    """Cohen's agreement beyond chance, of the last two versions."""
    shares = np.unique(versions[-1], return_counts=True)[1] / versions.shape[1]
    chance = shares @ shares
    return float(((versions[-1] == versions[-2]).mean() - chance) / max(1 - chance, 1e-12))


def _is_partly_imputed(versions: Array) -> bool:
    """Whether a measurement is the same throughout in some rows, and drawn afresh in the others."""
    same = (versions == versions[-1]).all(axis=0)
    if same.all() or same.mean() < 0.15 or len(np.unique(versions[-1, same])) <= _MANY_VALUES:
        return False
    return bool((versions[1:, ~same] == versions[:-1, ~same]).mean(axis=1).max() < 0.35)


def _incomplete_rows_id(codes: dict[Any, Array], original: Array, parts: Array) -> Any:
    """The identifier under which each part has some rows of the original, all incomplete there."""
    filled = [each < 0 for each in codes.values() if (each[parts] >= 0).any()]
    incomplete = np.any([np.zeros(len(original), bool), *(each[original] for each in filled)], 0)
    found = (
        key
        for key, each in codes.items()
        if len(np.unique(each[original])) == len(original)
        and _same_values(each[parts])
        and np.isin(each[parts[0]], each[original][incomplete]).all()
    )
    return min(found, key=lambda key: not str(key).lower().endswith("id"), default=None)


def matched_rows(frame: pd.DataFrame, parts: Array) -> Array:
    """For the (M, n) positions of data sets with no identifier, each row's place in the first.

    That is its position, unless the values show that the data sets were sorted differently.
    """
    found = (level_codes(column) for _, column in frame.items())
    versions = [each[parts] for each in found if each is not None]
    places = np.tile(np.arange(parts.shape[1]), (len(parts), 1))
    if len(parts) < 2 or not any(map(_is_misaligned, versions)):
        return places
    fixed = [each for each in versions if _same_values(each)]
    if any((v == v[0]).all() and len(np.unique(v[0])) > 0.9 * v.shape[1] for v in fixed):
        return places  # an identifier agrees with the positions
    imputed = [each for each in versions if not _same_values(each)]
    # Rows that agree in everything pair off first, then in all but one column, then in one.
    others = [imputed[:j] + imputed[j + 1 :] for j in range(min(len(imputed), 20))]
    singles = [[each] for each in sorted(imputed, key=lambda each: -each.max())[:20]]
    for m in range(1, len(parts)):
        free = np.tile(np.arange(parts.shape[1]), (2, 1))
        for columns in (imputed, *others, *singles, []):
            if free.size:
                keys = [np.append(v[0, free[0]], v[m, free[1]]) for v in (*fixed, *columns)]
                ours, theirs = _pairs(keys, free.shape[1])
                places[m, free[1, theirs]] = free[0, ours]
                free = np.array([np.delete(free[0], ours), np.delete(free[1], theirs)])
        places[m, free[1]] = free[0]
    return places


def _is_misaligned(versions: Array) -> bool:
    """Whether two data sets share a column's values far more than their positions do."""
    a, b = versions[-2:]
    many = len(np.unique(b)) > 2 * _MANY_VALUES
    if _same_values(versions):
        moved = (versions != b).any(axis=0).sum()
        return bool(moved > 0 if many else moved > 10 and _kappa(versions) < 0.8)
    shared = len(_pairs([np.append(a, b)], len(a))[0]) / len(a)
    return many and shared > 0.1 and _kappa(versions) < 0.1 * shared


def _pairs(keys: list[Array], n: int) -> tuple[Array, Array]:
    """Pair each of n rows with an equal one among the next n, while there is one to spare."""
    rows = pd.DataFrame(np.transpose([np.zeros(2 * n, np.intp), *keys]))
    kind = rows.groupby(list(rows), sort=False).ngroup()
    turn = kind.groupby([kind, np.arange(2 * n) >= n]).cumcount()
    labels = (kind * n + turn).to_numpy()
    return np.intersect1d(labels[:n], labels[n:], assume_unique=True, return_indices=True)[1:]
