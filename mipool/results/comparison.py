"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mipool.errors import ArgumentError
from mipool.results.drawing import choose, forest
from mipool.results.pooled_results import PooledResults
from mipool.results.summary import Displayed, Summary, brief_table


class Comparison(Displayed):
    """Results side by side. `table` has a row for each term and result."""

    def __init__(
        self, tables: dict[str, pd.DataFrame], terms: list[str], chosen: bool, alpha: float
    ) -> None:
        self._tables, self._terms, self._chosen, self._alpha = tables, terms, chosen, alpha
        rows = {
            (t, label): each.loc[t]
            for t in terms
            for label, each in tables.items()
            if t in each.index
        }
        self.table = pd.DataFrame(rows).T.rename_axis(["term", "result"])

    def summary_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> Summary:
        """The table for reading, with `as_text`, `as_html` and `as_latex`."""
        rows = []
        for term, part in self.table.groupby("term", sort=False):
            header, cells = brief_table(part, self._alpha)
            rows.append([str(term), *[""] * len(header)])
            rows += [[f"  {label}", *row] for (_, label), row in zip(part.index, cells)]
        return Summary("Comparison", [], header, rows)

    def plot(
        self, terms: str | Sequence[str] | None = None, *, exp: bool = False, ax: Any = None
    ) -> Any:
        """A forest plot.

        Parameters
        ----------
        terms
            The terms to show; by default every coefficient but the intercept.
        exp
            Whether to show ratios.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        default = [
            term for term in self._terms if self._chosen or term != "Intercept"
        ] or self._terms
        ratio = "exp(coef)" if exp else None
        return forest(
            self._tables, choose(terms, self._terms, default, "term"), ax, ratio, self._alpha
        )

    plot_forest = plot


def compare(
    results: Mapping[str, PooledResults],
    terms: str | Sequence[str] | None = None,
    alpha: float = 0.05,
) -> Comparison:
    """Set results side by side, as a table or a forest plot.

    Parameters
    ----------
    results
        Results by label.
    terms
        The terms to show; by default all.
    alpha
        The intervals' level is 1 - alpha.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> rubin = mipool.ols("loginsindex ~ weight", data, seed=1)
    >>> boot = mipool.ols("loginsindex ~ weight", data, resample="boot", seed=1)
    >>> mipool.compare({"Rubin": rubin, "Bootstrap": boot}, "weight").table.index.tolist()
    [('weight', 'Rubin'), ('weight', 'Bootstrap')]
    """
    if (
        not isinstance(results, Mapping)
        or not results
        or not all(isinstance(each, PooledResults) for each in results.values())
    ):
        raise ArgumentError(
            "compare takes a dict of mipool's results, such as {'Rubin': a, 'Bootstrap': b}."
        )
    tables = {str(label): each._inference.table(alpha) for label, each in results.items()}
    known = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    return Comparison(tables, choose(terms, known, known, "term"), terms is not None, alpha)
