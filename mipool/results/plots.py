"""Plots of a result. Each takes `ax=` and returns the figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipool.errors import ColumnError, OptionError, require, suggestion
from mipool.kernels.linalg import Array

if TYPE_CHECKING:
    from mipool.engine import Run
    from mipool.results.inference import Inference

OBSERVED, IMPUTED, GUIDE = "#0072B2", "#D55E00", "0.4"

_MAX_PATTERNS = 25


def axes(ax: Any, count: int = 1, size: tuple[float, float] = (6.4, 3.6)) -> list[Any]:
    """The caller's axes, or `count` new panels in rows of three."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) < count:
            raise OptionError(
                f"This plot has {count} panels. Pass that many axes, or name one column or term."
            )
        return given[:count]
    pyplot, across = require("matplotlib.pyplot", "plot"), min(count, 3)
    down = -(-count // across)
    figure = pyplot.figure(
        figsize=size if count == 1 else (3.6 * across, 2.8 * down), layout="constrained"
    )
    panels = [figure.add_subplot(down, across, i + 1) for i in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def plain(text: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def choose(
    wanted: str | Sequence[str] | None, known: Sequence[str], default: Sequence[str], what: str
) -> list[str]:
    """The wanted names, checked against the known ones."""
    names = (
        list(default) if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    )
    for name in names:
        if name not in known:
            raise ColumnError(f"There is no {what} {name!r}. {suggestion(name, known)}")
    if not names:
        raise OptionError(f"There is no {what} to show.")
    return names


def forest(
    tables: Mapping[str, pd.DataFrame], terms: list[str], ax: Any, ratio: str | None, alpha: float
) -> Any:
    """Intervals, a row for each term and result. Tables have `estimate`, `lower` and `upper`."""
    by_result = len(terms) == 1 and len(tables) > 1
    (ax,) = axes(
        ax, size=(6.4, 1.3 + 0.16 * len(terms) * (len(tables) + 1 + by_result * len(tables)))
    )
    for i, (label, table) in enumerate(tables.items()):
        values = table.reindex(terms)[["estimate", "lower", "upper"]].to_numpy().T
        estimate, low, high = np.exp(values) if ratio else values
        y = (
            np.array([i])
            if by_result
            else np.arange(len(terms)) + 0.7 * ((i + 0.5) / len(tables) - 0.5)
        )
        colour = OBSERVED if by_result or len(tables) == 1 else f"C{i}"
        ax.hlines(y, low, high, color=colour)
        ax.plot(estimate, y, "o", color=colour, label=plain(label), markersize=5)
    labels = list(tables) if by_result else terms
    ax.set_yticks(range(len(labels)), list(map(plain, labels)))
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(1 if ratio else 0, color=GUIDE, linewidth=0.8, linestyle="--")
    if ratio:
        ax.set_xscale("log")
        ticker = require("matplotlib.ticker", "plot")
        narrow = ax.get_xlim()[1] / ax.get_xlim()[0] < 8
        ax.xaxis.set_major_locator(
            ticker.AutoLocator() if narrow else ticker.LogLocator(subs=(1, 2, 5))
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    ax.set_xlabel(
        f"{plain(terms[0]) if by_result else ratio or 'estimate'}, with {100 * (1 - alpha):g}% "
        "interval"
    )
    if len(tables) > 1 and not by_result:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax.figure


def rhat(chains: Array) -> float:
    """Gelman and Rubin's (1992) statistic, over the second half of (M, iterations) values."""
    late = chains[:, chains.shape[1] // 2 :]
    if min(late.shape) < 2 or not late.var(axis=1).any():
        return np.nan
    within = late.var(axis=1, ddof=1).mean()
    return float(np.sqrt(1 - 1 / late.shape[1] + late.mean(axis=1).var(ddof=1) / within))


class Plots:
    """The plotting methods of `PooledResults`."""

    _inference: Inference
    _run: Run | None

    def _ratios(self, exp: bool) -> tuple[str | None, Array]:
        raise NotImplementedError

    def _imputed(self) -> Run:
        if self._run is None or not self._run.fills:
            raise OptionError("This result has no imputed values to plot.")
        return self._run

    def _terms(self, terms: str | Sequence[str] | None, exp: bool = False) -> list[str]:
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
        """Estimates and intervals; by default of every coefficient but the intercept."""
        from mipool.results.hypotheses import table_of

        return forest(
            {"": table_of(self._inference, alpha)},
            self._terms(terms, exp),
            ax,
            self._ratios(exp)[0],
            alpha,
        )

    def plot_replicates(self, terms: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """The estimates from every data set, with the pooled estimate and 95% interval."""
        inference, names = self._inference, self._terms(terms)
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
        panels[0].legend(
            frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2
        )
        return panels[0].figure

    def plot_missing(self, *, ax: Any = None) -> Any:
        """The patterns of missing values in the imputed columns, with the commonest first."""
        table, names = self._imputed().job.source.table, list(self._imputed().fills)
        gaps = np.column_stack([table[name].missing for name in names])
        patterns, counts = np.unique(gaps, axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")[:_MAX_PATTERNS]
        (ax,) = axes(ax, size=(2.4 + 0.7 * len(names), 1.6 + 0.22 * len(order)))
        colours = require("matplotlib.colors", "plot").ListedColormap(["#CFE3F0", IMPUTED])
        ax.pcolormesh(
            patterns[order], cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1
        )
        labels = [f"{plain(name)} ({share:.0%})" for name, share in zip(names, gaps.mean(axis=0))]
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
        """The distribution of each column's observed values against its imputed ones."""
        run = self._imputed()
        names = choose(columns, list(run.fills), list(run.fills), "imputed column")
        panels = axes(ax, len(names))
        for panel, name in zip(panels, names):
            column = run.job.source.table[name]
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
        panels[0].legend(
            frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2
        )
        return panels[0].figure

    def plot_trace(self, columns: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Each chain's mean imputed value by iteration, with R-hat. They should show no trend."""
        traces = self._imputed().traces
        if not traces:
            raise OptionError(
                "There are no chains to plot: this imputer did not iterate, or its imputations "
                "were stored."
            )
        names = choose(columns, list(traces), list(traces), "iterated column")
        panels = axes(ax, len(names))
        for panel, name in zip(panels, names):
            chains, column = traces[name], self._imputed().job.source.table[name]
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
