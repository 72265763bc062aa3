"""The zipper plot of a coverage study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipool.errors import OptionError, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COVERS, _MISSES = "#7fb0d5", "#d55e00"


def zipper(runs: pd.DataFrame, table: pd.DataFrame, alpha: float, ax: Any) -> Figure:
    """Draw one term's successful `runs`, with a panel for each method in `table`."""
    axes = _new_axes(len(table)) if ax is None else np.ravel(ax)
    if len(axes) != len(table):
        raise OptionError(f"ax must hold one Axes for each of the {len(table)} methods.")
    for panel, (method, figures) in zip(axes, table.iterrows()):
        _draw(panel, runs[runs["method"] == method])
        panel.axhline(100 * (1 - alpha), color="black", linewidth=0.8, linestyle="--")
        covered, mcse = 100 * figures[["coverage", "coverage_mcse"]]
        panel.set_title(f"{method}\ncovers {covered:.1f}% (MC error {mcse:.1f})", fontsize="medium")
        panel.set(xlabel=f"{runs['term'].iloc[0]}: interval − truth" if len(runs) else "")
    axes[0].set_ylabel("Rank by nearness to a miss (%)")
    return axes[0].figure


def _new_axes(count: int) -> np.ndarray:
    pyplot = require("matplotlib.pyplot", extra="plot")
    rows = -(-count // 4)
    columns = -(-count // rows)
    size = (0.6 + 2.8 * columns, 3.8 * rows)
    _, grid = pyplot.subplots(
        rows, columns, figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    for index in range(count, grid.size):
        grid.flat[index].remove()
        grid.flat[index - columns].tick_params(labelbottom=True)
    return grid.ravel()[:count]


def _draw(ax: Any, runs: pd.DataFrame) -> None:
    lower, upper = (runs[["lower", "upper"]].to_numpy() - runs[["truth"]].to_numpy()).T
    # Above 1 exactly when the interval misses, even if it is not symmetric about the estimate.
    distance = np.abs(lower + upper) / np.maximum(upper - lower, np.finfo(float).eps ** 2)
    order = np.argsort(distance)
    lower, upper = lower[order], upper[order]
    colours = np.where((lower <= 0) & (upper >= 0), _COVERS, _MISSES)
    height = 100 * (np.arange(len(order)) + 0.5) / max(len(order), 1)
    ax.hlines(height, lower, upper, colors=list(colours), linewidth=0.8)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_ylim(0, 100)
    ax.locator_params(axis="x", nbins=4)
    ax.spines[["top", "right"]].set_visible(False)
