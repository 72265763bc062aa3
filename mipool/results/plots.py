"""Plots of a result. Each takes `ax=` and returns the figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mipool.data.axes import legend_above
from mipool.data.diagnostics import Diagnostics, Imputed
from mipool.errors import OptionError
from mipool.results.coefficients import Coefficients
from mipool.results.drawing import IMPUTED, OBSERVED, axes, choose, forest, plain


class Plots(Coefficients, Diagnostics):
    """The plotting methods of `PooledResults`."""

    def _imputed(self) -> Imputed:
        if self._origin is None or not self._origin.fills:
            raise OptionError("This result has no imputed values to plot.")
        run = self._origin.run
        return Imputed(run.table, run.fills, run.traces)

    def _chosen(self, terms: str | Sequence[str] | None, exp: bool = False) -> list[str]:
        names, coefficient = self._inference.estimates.names, self._ratios(exp)[1]
        default = [
            name
            for name, kept in zip(names, coefficient)
            if kept and not name.endswith("Intercept")
        ]
        return choose(terms, names, default or names, "term")

    def plot_forest(
        self,
        terms: Sequence[str] | None = None,
        *,
        exp: bool = False,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Estimates and intervals.

        Parameters
        ----------
        terms
            The terms to show; by default every coefficient but the intercept.
        exp
            Whether to show ratios.
        alpha
            The intervals' level is 1 - alpha.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return forest(
            {"": self._inference.table(alpha)},
            self._chosen(terms, exp),
            ax,
            self._ratios(exp)[0],
            alpha,
        )

    def plot_replicates(self, terms: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """The estimates from every data set, with the pooled estimate and 95% interval.

        Parameters
        ----------
        terms
            The terms to show; by default every coefficient but the intercept.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        inference, names = self._inference, self._chosen(terms)
        panels, bounds = axes(ax, len(names)), inference.interval()
        replicates = inference.restore(inference.estimates.params).reshape(-1, len(bounds))
        for panel, name in zip(panels, names):
            j = inference.estimates.names.index(name)
            values = replicates[:, j][~np.isnan(replicates[:, j])]
            panel.hist(
                values, bins=int(np.clip(np.sqrt(len(values)), 5, 40)), color=OBSERVED, alpha=0.6
            )
            panel.axvline(inference.params[j], color="black", label="estimate")
            for side, label in zip(bounds[j], ("95% interval", None)):
                panel.axvline(side, color=IMPUTED, linestyle="--", label=label)
            panel.set(xlabel=plain(name), ylabel="data sets")
            panel.locator_params(axis="x", nbins=5)
        legend_above(panels[0])
        return panels[0].figure
