"""What is missing: by column, by pattern, and in whom."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Block, as_names
from mipool.data.diagnostics import plot_patterns
from mipool.data.frame import level_codes
from mipool.errors import OptionError
from mipool.kernels.linalg import Array
from mipool.results.described import Described, groups_of
from mipool.results.description import Description, described
from mipool.results.manuscript import Labels, ManuscriptTable

_SHOWN_PATTERNS = 10


class Missingness(ManuscriptTable):
    """A table of the missing values in each column. Printed, it shows the other two as well.

    Attributes
    ----------
    table
        For each column, the number `missing` and their `percent`; and the percentage in each group.
    patterns
        Which columns are missing together, with the number of `rows`, the commonest first.
    incomplete
        A `Description` of the complete rows beside the incomplete ones.
    """

    table: pd.DataFrame
    patterns: pd.DataFrame
    incomplete: Description
    _masks: dict[str, Array]
    _labels: Array

    def plot(self, *, ax: Any = None) -> Any:
        """The patterns, with the commonest first.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if not self._masks:
            raise OptionError("No value is missing, so there is nothing to plot.")
        return plot_patterns(self._masks, ax)

    def _others(self) -> list[ManuscriptTable]:
        if not self._masks:
            return []
        cells = self.patterns.to_numpy()
        names = [", ".join(self._labels[row[:-1] > 0]) or "none" for row in cells]
        counts = [f"{n:,} ({100 * n / cells[:, -1].sum():.1f})" for n in cells[:, -1]]
        frame = pd.DataFrame({"Rows, n (%)": counts}, names)[:_SHOWN_PATTERNS]
        rest = [f"{len(cells) - len(frame)} rarer patterns are not shown."] * (
            len(cells) > len(frame)
        )
        return [ManuscriptTable(frame, "Columns that are missing together", rest), self.incomplete]

    def __repr__(self) -> str:
        return "\n\n".join(each.as_text() for each in (self, *self._others()))

    def _repr_html_(self) -> str | None:
        own = super()._repr_html_()
        return own and own + "".join(each.as_html() for each in self._others())


def missingness(
    data: Any,
    by: str | None = None,
    *,
    columns: Iterable[str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Missingness:
    """Count the missing values by column and by pattern, and compare complete rows with the rest.

    Parameters
    ----------
    data
        A frame; or `Imputations` or a result, for their original data. Blank text is missing.
    by
        A column, in each of whose groups to count too.
    columns
        Those to look at. By default a result's own, or all.
    labels
        Words for variables by name, and for levels by "name=level".

    Returns
    -------
    Missingness

    Examples
    --------
    >>> import mipool
    >>> found = mipool.missingness({"x": [1.0, None, 3.0, 4.0], "y": [2.0, 1.0, 5.0, 3.0]})
    >>> found.table["percent"].to_dict()
    {'x': 25.0, 'y': 0.0}
    """
    source, words = Described.of(data), Labels(labels)
    table, rows = copy(source.table), source.rows
    names = source.columns if columns is None else list(dict.fromkeys(as_names(columns)))
    for name in names:
        if name not in table.keys:
            raise table.unknown(name)
    masks = {name: _missing(table.source[table.keys[name]]) for name in names}
    masks["Any of these"] = incomplete = np.any([np.zeros(table.n, bool), *masks.values()], axis=0)
    groups, titles = groups_of(table, by, words)
    members = np.array([rows, *(rows & (table[by].values == group) for group in groups)])
    counts = np.array([(mask & members).sum(axis=1) for mask in masks.values()])
    shares = 100 * counts / np.maximum(members.sum(axis=1), 1)
    cells = [[f"{n:,} ({p:.1f})" for n, p in zip(*each)] for each in zip(counts, shares)]
    sizes = [f"{n:,}" for n in members.sum(axis=1)]
    frame = pd.DataFrame([sizes, *cells], ["N", *map(words.variable, masks)], titles)

    result = Missingness(frame, "Missing values, n (%)")
    result.table = pd.DataFrame(shares[:-1], names, ["percent", *titles[1:]])
    result.table.insert(0, "missing", counts[:-1, 0], allow_duplicates=True)
    result._masks = {name: masks[name][rows] for name in names if masks[name][rows].any()}
    result._labels = np.array([*map(words.variable, result._masks)])
    matrix = np.column_stack([*result._masks.values(), np.zeros(rows.sum(), bool)])
    patterns, times = np.unique(matrix, axis=0, return_counts=True)
    order = np.argsort(-times, kind="stable")
    result.patterns = pd.DataFrame(patterns[order, :-1], columns=list(result._masks))
    result.patterns.insert(len(result._masks), "rows", times[order], allow_duplicates=True)

    shown = source.usable(names)
    table.columns, table.survey = dict(table.columns), None
    group = table.define("incomplete", 1.0 * incomplete)
    words.given |= {f"{group}=0": "Complete", f"{group}=1": "Incomplete"}
    observed = Described(
        table, [Block.of(table).restrict(rows[None])], rows, (), 1, source.analysed
    )
    result.incomplete = described(
        observed, group, shown, {*source.discrete} & {*shown}, (), words, "Who is incomplete"
    )
    return result


def _missing(series: pd.Series) -> Array:
    codes = level_codes(series)
    return series.isna().to_numpy() if codes is None else codes < 0
