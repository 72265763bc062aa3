"""Table 1: the data's variables, by group, observed or imputed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Column, as_names, inspect
from mipool.errors import DataError, Notes, OptionError, listing
from mipool.kernels.linalg import Array
from mipool.results.described import Described, groups_of
from mipool.results.descriptive_statistics import (
    group_weights,
    standardised_difference,
    statistic_names,
    summarise,
)
from mipool.results.manuscript import INDENT, Labels, ManuscriptTable
from mipool.results.summary import number


class Description(ManuscriptTable):
    """A Table 1, with the numbers behind it.

    Attributes
    ----------
    table
        A row for each variable, level and statistic, and a column for each group.
    smd
        Each variable's absolute standardised difference, averaged over the pairs of groups.
    """

    table: pd.DataFrame
    smd: pd.Series


def describe(
    data: Any,
    by: str | None = None,
    *,
    columns: Iterable[str] | None = None,
    categorical: Iterable[str] = (),
    median: Iterable[str] = (),
    design: Any = None,
    labels: Mapping[str, str] | None = None,
    caption: str = "",
) -> Description:
    """A paper's Table 1: means or percentages by group, with standardised differences.

    Parameters
    ----------
    data
        A frame, for the observed values. Or `Imputations` or a result, for averages over the
        imputations of the original data.
    by
        The column of the groups, which may be imputed.
    columns
        Those to describe. By default a result's own, or all but identifiers, dates and free text.
    categorical, median
        Number columns to show as levels, and by their median and quartiles.
    design
        A `Survey`, whose weights then apply. Imputations and results use their own.
    labels
        Words for variables by name, and for levels by "name=level".
    caption
        The text above the table.

    Returns
    -------
    Description

    References
    ----------
    Austin (2009), Statistics in Medicine 28, 3083-3107.
    Yang and Dalton (2012), SAS Global Forum, paper 335, for variables with several levels.

    Examples
    --------
    >>> import mipool
    >>> table = mipool.describe(mipool.simulation.insulin(seed=1), by="sex", columns=["weight"])
    >>> table.frame.index.tolist()
    ['N', 'weight, mean (SD)', '  Missing, n (%)']
    """
    source = Described.of(data, design)
    return described(source, by, columns, categorical, median, Labels(labels), caption)


def described(
    source: Described,
    by: str | None,
    columns: Iterable[str] | None,
    categorical: Iterable[str],
    median: Iterable[str],
    words: Labels,
    caption: str,
) -> Description:
    """`describe`, for data that are already read."""
    if "mean" in source.draws:
        raise OptionError(
            "Conditional means vary less than the data do. Describe the observed data, or impute "
            "with random draws."
        )
    table, found = source.table, Notes()
    categorical, median = (
        {table[n].name for n in as_names(each)} for each in (categorical, median)
    )
    categorical |= set(source.discrete) - median
    names = source.usable(source.columns) if columns is None else as_names(columns)
    chosen = [table[name] for name in dict.fromkeys(names) if name != str(by)]
    for column in chosen:
        inspect(column, found, column.name in categorical)
    levels = {c.name: _levels(c, c.name in categorical, c.name in median) for c in chosen}
    groups, titles = groups_of(table, by, words)
    source.warn(found)

    gathered: dict[str | None, list[Any]] = defaultdict(list)
    for block in source.blocks:
        for i in range(len(block)):
            weights = group_weights(block, i, by, groups)
            gathered[None].append((weights > 0).sum(axis=1))
            for c in chosen:
                values = block.values(c.name)[i]
                gathered[c.name].append([summarise(c, values, w, levels[c.name]) for w in weights])
    means = {
        name: np.ma.masked_invalid(each).mean(axis=0).filled(np.nan)
        for name, each in gathered.items()
    }

    sizes, rows, smd = means[None], [("N", [f"{n:,.0f}" for n in means[None]], np.nan)], {}
    numbers = {("N", "", "n"): sizes}
    for c in chosen:
        own, values = levels[c.name], means[c.name].T
        smd[c.name] = standardised_difference(values[1:, 1:], own is not None)
        numbers |= dict(zip(statistic_names(c, own), values))
        shown = _rows(c, own, values[1:], c.name in median, words)
        rows += [(*row, np.nan if i else smd[c.name]) for i, row in enumerate(shown)]
        if values[0].any():
            with np.errstate(invalid="ignore"):
                rows.append(
                    (f"{INDENT}Missing, n (%)", _counts(values[0], 100 * values[0] / sizes), np.nan)
                )
    frame = pd.DataFrame([row[1] for row in rows], [row[0] for row in rows], titles)
    if len(groups) > 1:
        frame.insert(len(titles), "SMD", [number(row[2], 2) for row in rows], allow_duplicates=True)
    left_out = source.unusable(names) if columns is None else []
    result = Description(frame, caption, _notes(source, by, sizes, len(groups), left_out, words))
    if any(levels[name] is not None and means[name][0, 0] for name in levels):
        result.notes.insert(0, "Percentages of a level are of the observed values.")
    result.table = pd.DataFrame(numbers, titles).T.rename_axis(["variable", "level", "statistic"])
    result.smd = pd.Series(smd, dtype=float)
    return result


def _levels(column: Column, categorical: bool, median: bool) -> Array | None:
    """The encoded levels in the order shown, or None for a number."""
    if column.labels and median:
        raise DataError(f"Column {column.name!r} is not a number. Leave it out of median=.")
    if column.labels:
        return np.array(column.display, float)
    return column.support if categorical or (column.is_indicator and not median) else None


def _rows(
    column: Column, levels: Array | None, values: Array, median: bool, words: Labels
) -> list[tuple[str, list[str]]]:
    name = words.variable(column.name)
    if levels is None:
        scale = (values[4, 0] - values[3, 0] if median else 0) or values[1, 0]
        places = int(max(1 - np.floor(np.log10(scale)), scale < 100)) if scale > 0 else 1
        shown = values[2:] if median else values[:2]
        figures = [[number(value, places) for value in group] for group in shown.T]
        cells = [first + f" ({', '.join(rest)})" * all(rest) for first, *rest in figures]
        return [(f"{name}, {'median (Q1, Q3)' if median else 'mean (SD)'}", cells)]
    counts = [_counts(*each) for each in zip(values[: len(levels)], values[len(levels) :])]
    texts = [words.level(column.name, column.label(level)) for level in levels]
    if texts in (["0", "1"], ["False", "True"]):
        return [(f"{name}, n (%)", counts[1])]
    blank = [""] * values.shape[1]
    return [
        (f"{name}, n (%)", blank),
        *((INDENT + text, each) for text, each in zip(texts, counts)),
    ]


def _counts(counts: Array, percentages: Array) -> list[str]:
    return [f"{n:,.0f}" + f" ({p:.1f})" * bool(np.isfinite(p)) for n, p in zip(counts, percentages)]


def _notes(
    source: Described,
    by: str | None,
    sizes: Array,
    n_groups: int,
    left_out: list[str],
    words: Labels,
) -> list[str]:
    notes = [f"Averages over {source.n_imputations} imputations."] * bool(source.draws)
    if source.table.survey:
        notes.append("Counts are unweighted; means, quartiles and percentages are weighted.")
    if by is not None and (ungrouped := round(sizes[0] - sizes[1:].sum())):
        notes.append(
            f"{words.variable(str(by))} is missing in {ungrouped:,}, counted only overall."
        )
    if n_groups > 1:
        pairs = ", averaged over pairs of groups" * (n_groups > 2)
        notes.append(f"SMD, absolute standardised mean difference{pairs}.")
    return notes + [f"Not shown: {listing(left_out)}."] * bool(left_out)
