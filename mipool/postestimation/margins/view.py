"""What a result of margins has besides its numbers: the grid, and a plot."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mipool.postestimation.margins.variables import label
from mipool.results.coefficients import Coefficients
from mipool.results.drawing import GUIDE, OBSERVED, axes, forest, plain


class MarginsView(Coefficients):
    """The further members of `Margins`."""

    @property
    def grid(self) -> pd.DataFrame:
        """The values that each term is for, with a column for each variable."""
        return pd.DataFrame(self._terms.margins["grid"], self._index)

    def plot(self, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw the margins with their intervals. Ratios are shown as ratios.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        about, table, grid = self._terms.margins, self._inference.table(alpha), self.grid
        varying = [name for name in grid if grid[name].nunique() > 1]
        if about["contrast"] or not varying:
            ratio = self._terms.ratio if about["contrast"] in ("ratio", "odds-ratio") else None
            figure = forest({"": table}, list(table.index), ax, ratio, alpha)
            quantity = about["quantity"].removeprefix("log ")
            (figure.axes[0] if ax is None else np.ravel(ax)[0]).set_xlabel(plain(quantity))
            return figure
        curves = [name for name in varying if _is_scale(grid[name])]
        across, (ax,) = (curves or varying)[0], axes(ax)
        others, ticks = [name for name in varying if name != across], list(grid[across].unique())
        keys = [label(dict(zip(others, row))) for row in grid[others].to_numpy(object)]
        lines = table.assign(x=grid[across]).groupby(np.array(keys), sort=False)
        for i, (name, part) in enumerate(lines):
            colour = f"C{i}" if others else OBSERVED
            if curves:
                part = part.sort_values("x")
                ax.fill_between(
                    part["x"], part["lower"], part["upper"], color=colour, alpha=0.2, lw=0
                )
                ax.plot(part["x"], part["estimate"], color=colour, label=plain(name))
                continue
            x = np.array(list(map(ticks.index, part["x"]))) + 0.5 * ((i + 0.5) / len(lines) - 0.5)
            ax.vlines(x, part["lower"], part["upper"], color=colour)
            ax.plot(x, part["estimate"], "o", color=colour, label=plain(name))
            ax.set_xticks(range(len(ticks)), list(map(plain, ticks)))
            ax.set_xlim(-0.5, len(ticks) - 0.5)
        if about["quantity"].startswith("slope"):
            ax.axhline(0, color=GUIDE, linewidth=0.8, linestyle="--")
        ax.set(xlabel=plain(across), ylabel=plain(about["quantity"]))
        if others:
            title = plain(others[0]) if len(others) == 1 else None
            ax.legend(frameon=False, title=title, loc="upper left", bbox_to_anchor=(1, 1))
        return ax.figure


def _is_scale(values: pd.Series) -> bool:
    """Whether there are enough numbers to join with a line."""
    return values.nunique() > 3 and all(isinstance(each, Real) for each in values)
