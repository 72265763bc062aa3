"""What every plot shares: colours, axes and labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mipool.errors import ColumnError, OptionError, require, suggestion

OBSERVED, IMPUTED, GUIDE = "#0072B2", "#D55E00", "0.4"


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


def legend_above(ax: Any) -> None:
    """A legend that hides no data."""
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
