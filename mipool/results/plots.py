"""Plots of a result. Each takes `ax=` and returns the figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mipool.engine import Run
from mipool.errors import OptionError, require
from mipool.kernels.linalg import Array
from mipool.results.coefficients import Coefficients
from mipool.results.drawing import IMPUTED, OBSERVED, axes, choose, forest, plain

_MAX_PATTERNS = 25


def rhat(chains: Array) -> float:
    """Gelman and Rubin's (1992) statistic, over the second half of (M, iterations) values."""
    late = chains[:, chains.shape[1] // 2 :]
    if min(late.shape) < 2 or not late.var(axis=1).any():
        return np.nan
    within = late.var(axis=1, ddof=1).mean()
    return float(np.sqrt(1 - 1 / late.shape[1] + late.mean(axis=1).var(ddof=1) / within))


def _legend_above(ax: Any) -> None:
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


class Plots(Coefficients):
    """The plotting methods of `PooledResults`."""

    def _imputed(self) -> Run:
        if self._origin is None or not self._origin.fills:
            raise OptionError("This result has no imputed values to plot.")
        return self._origin.run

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
        _legend_above(panels[0])
        return panels[0].figure

    def plot_missing(self, *, ax: Any = None) -> Any:
        """The patterns of missing values in the imputed columns, with the commonest first.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table, names = self._imputed().table, list(self._imputed().fills)
        missing = np.column_stack([table[name].missing for name in names])
        patterns, counts = np.unique(missing, axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")[:_MAX_PATTERNS]
        (ax,) = axes(ax, size=(2.4 + 0.7 * len(names), 1.6 + 0.22 * len(order)))
        colours = require("matplotlib.colors", "plot").ListedColormap(["#CFE3F0", IMPUTED])
        ax.pcolormesh(
            patterns[order], cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1
        )
        labels = [
            f"{plain(name)} ({share:.0%})" for name, share in zip(names, missing.mean(axis=0))
        ]
        ax.set_xticks(
            np.arange(len(names)) + 0.5, labels, rotation=35, ha="right", rotation_mode="anchor"
        )
        ax.set_yticks(np.arange(len(order)) + 0.5, counts[order])
        ax.set_ylim(len(order), 0)
        rest = counts.sum() - counts[order].sum()
        ax.set(
            ylabel="rows" + f" ({rest} more have rarer patterns)" * bool(rest),
            title="Missing values, in orange",
        )
        return ax.figure

    def plot_imputed(self, columns: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """The distribution of each column's observed values against its imputed ones.

        Parameters
        ----------
        columns
            The imputed columns to show; by default all.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        run = self._imputed()
        names = choose(columns, list(run.fills), list(run.fills), "imputed column")
        panels = axes(ax, len(names))
        for panel, name in zip(panels, names):
            column = run.table[name]
            samples = {"observed": column.observed, "imputed": run.fills[name].ravel()}
            values = (
                np.array(column.display, float)
                if column.labels
                else np.unique(np.concatenate(list(samples.values())))
            )
            edges = np.histogram_bin_edges(
                values, int(np.clip(np.sqrt(len(column.observed)), 8, 30))
            )
            for (label, sample), colour, side in zip(
                samples.items(), (OBSERVED, IMPUTED), (-0.2, 0.2)
            ):
                if column.labels or len(values) <= 8:
                    shares = [np.mean(sample == value) for value in values]
                    panel.bar(np.arange(len(values)) + side, shares, 0.4, color=colour, label=label)
                    panel.set_xticks(
                        range(len(values)), [plain(column.label(value)) for value in values]
                    )
                else:
                    panel.stairs(
                        np.histogram(sample, edges)[0] / len(sample),
                        edges,
                        color=colour,
                        label=label,
                        linewidth=1.5,
                    )
            panel.set(xlabel=plain(name), ylabel="share")
        _legend_above(panels[0])
        return panels[0].figure

    def plot_trace(self, columns: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Each chain's mean imputed value by iteration, with R-hat. They should show no trend.

        Parameters
        ----------
        columns
            The imputed columns to show; by default all.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        traces = self._imputed().traces
        if not traces:
            raise OptionError(
                "There are no chains to plot: this imputer did not iterate, or its imputations "
                "were stored."
            )
        names = choose(columns, list(traces), list(traces), "iterated column")
        panels = axes(ax, len(names))
        for panel, name in zip(panels, names):
            chains, column = traces[name], self._imputed().table[name]
            level = column.labels and f"share imputed as {plain(column.labels[column.display[-1]])}"
            steps = np.arange(1, chains.shape[1] + 1)
            panel.plot(steps, chains[:20].T, color=OBSERVED, linewidth=0.7, alpha=0.5)
            panel.plot(steps, chains.mean(axis=0), color="black", linewidth=1.5)
            panel.set(
                xlabel="iteration",
                ylabel=level or "mean imputed value",
                title=f"{plain(name)}: R-hat {rhat(chains):.2f}",
            )
            panel.xaxis.get_major_locator().set_params(integer=True)
        return panels[0].figure
