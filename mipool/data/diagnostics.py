"""Plots of missing and imputed values, which results and stored imputations both have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mipool.data.axes import IMPUTED, OBSERVED, axes, choose, legend_above, plain
from mipool.data.block import Fills
from mipool.data.table import Table
from mipool.errors import OptionError, require
from mipool.kernels.linalg import Array

_MAX_PATTERNS = 25


def rhat(chains: Array) -> float:
    """Gelman and Rubin's (1992) statistic, over the second half of (M, iterations) values."""
    late = chains[:, chains.shape[1] // 2 :]
    if min(late.shape) < 2 or not late.var(axis=1).any():
        return np.nan
    within = late.var(axis=1, ddof=1).mean()
    return float(np.sqrt(1 - 1 / late.shape[1] + late.mean(axis=1).var(ddof=1) / within))


class Imputed(NamedTuple):
    """The original data, their imputations, and the chains that led to those."""

    table: Table
    fills: Fills
    traces: dict[str, Array]


def plot_patterns(masks: Mapping[str, Array], ax: Any) -> Any:
    """Which columns go missing together, given the mask of each one's missing rows."""
    names, missing = list(masks), np.column_stack(list(masks.values()))
    patterns, counts = np.unique(missing, axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MAX_PATTERNS]
    (ax,) = axes(ax, size=(2.4 + 0.7 * len(names), 1.6 + 0.22 * len(order)))
    colours = require("matplotlib.colors", "plot").ListedColormap(["#CFE3F0", IMPUTED])
    ax.pcolormesh(patterns[order], cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1)
    labels = [f"{plain(name)} ({share:.0%})" for name, share in zip(names, missing.mean(axis=0))]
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


class Diagnostics:
    """Each plot takes `ax=` and returns the figure."""

    def _imputed(self) -> Imputed:
        raise NotImplementedError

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
        run = self._imputed()
        return plot_patterns({name: run.table[name].missing for name in run.fills}, ax)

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
            column, drawn = run.table[name], run.fills[name]
            samples = {"observed": column.observed, "imputed": drawn[~np.isnan(drawn)]}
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
        legend_above(panels[0])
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
                "were read from a file."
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
