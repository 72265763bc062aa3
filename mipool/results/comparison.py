"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mipool.results.drawing import choose, forest
from mipool.results.fitted import Fitted, read_fits
from mipool.results.summary import NOT_EXPONENTIATED, Displayed, Summary, brief_table, pvalue


class Comparison(Displayed):
    """Results side by side. `table` has a row for each term and result."""

    def __init__(
        self,
        tables: Mapping[str, Fitted | pd.DataFrame],
        terms: list[str],
        chosen: bool,
        alpha: float,
        exp: bool = False,
    ) -> None:
        self._fits = {
            label: each if isinstance(each, Fitted) else Fitted(each, np.ones(len(each), bool))
            for label, each in tables.items()
        }
        self._terms, self._chosen, self._alpha, self._exp = terms, chosen, alpha, exp
        self.table = self.summary_frame()

    @property
    def _ratio(self) -> str:
        names = {fit.ratio for fit in self._fits.values()}
        return names.pop() if len(names) == 1 else "exp(coef)"

    @property
    def _extras(self) -> set[str]:
        return {name for fit in self._fits.values() for name in fit.table.index[~fit.coefficient]}

    def summary_frame(self, exp: bool = False) -> pd.DataFrame:
        """The table as numbers.

        Parameters
        ----------
        exp
            Whether to give ratios, even if `compare` was not told to.

        Returns
        -------
        DataFrame
        """
        exp = exp or self._exp
        tables = {label: fit.scaled(exp) for label, fit in self._fits.items()}
        rows = {
            (term, label): each.loc[term]
            for term in self._terms
            for label, each in tables.items()
            if term in each.index
        }
        return pd.DataFrame(rows).T.rename_axis(["term", "result"])

    def summary(self, exp: bool = False) -> Summary:
        """The table for reading.

        Parameters
        ----------
        exp
            Whether to give ratios, even if `compare` was not told to.

        Returns
        -------
        Summary
        """
        exp, rows = exp or self._exp, []
        for term, part in self.summary_frame(exp).groupby("term", sort=False):
            header, cells = brief_table(part, self._alpha)
            rows.append([str(term), *[""] * len(header)])
            for (_, label), row, p in zip(part.index, cells, part["pvalue"]):
                rows.append([f"  {label}", *row[:-1], pvalue(p, self._fits[label].floor)])
        notes = [NOT_EXPONENTIATED] * bool(exp and self._extras & set(self._terms))
        return Summary("Comparison", [], [self._ratio, *header[1:]] if exp else header, rows, notes)

    def plot(
        self, terms: str | Sequence[str] | None = None, *, exp: bool = False, ax: Any = None
    ) -> Any:
        """A forest plot.

        Parameters
        ----------
        terms
            The terms to show; by default every coefficient but the intercept.
        exp
            Whether to show ratios, even if `compare` was not told to.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        exp = exp or self._exp
        hidden = self._extras if exp else set()
        default = [
            term
            for term in self._terms
            if self._chosen or not (term.endswith("Intercept") or term in hidden)
        ]
        tables = {label: fit.table for label, fit in self._fits.items()}
        chosen = choose(terms, self._terms, default or self._terms, "term")
        return forest(tables, chosen, ax, self._ratio if exp else None, self._alpha)

    plot_forest = plot


def compare(
    results: Mapping[str, Any],
    terms: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    exp: bool = False,
) -> Comparison:
    """Set results side by side, as a table or a forest plot. For a paper, see `regression_table`.

    Parameters
    ----------
    results
        Results by label: mipool's, or fits of statsmodels.
    terms
        The terms to show; by default all.
    alpha
        The intervals' level is 1 - alpha.
    exp
        Whether to give ratios.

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
    fits = read_fits(results, alpha)
    known = list(dict.fromkeys(term for fit in fits.values() for term in fit.table.index))
    return Comparison(fits, choose(terms, known, known, "term"), terms is not None, alpha, exp)
