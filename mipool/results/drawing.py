"""The forest plot, and the axes and colours that plots of results share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.axes import GUIDE, IMPUTED, OBSERVED, axes, choose, plain
from mipool.errors import require

__all__ = ["GUIDE", "IMPUTED", "OBSERVED", "axes", "choose", "forest", "plain"]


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
