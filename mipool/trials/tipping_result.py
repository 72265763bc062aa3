"""The result of a tipping-point analysis, and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.results.drawing import GUIDE, IMPUTED, OBSERVED, axes, plain
from mipool.results.summary import NOT_EXPONENTIATED, Displayed, Summary, as_ratios, brief_table

_MOST_ROWS = 30


@dataclass(frozen=True, eq=False, repr=False)
class TippingPoint(Displayed):
    """One term over a grid of deltas.

    Attributes
    ----------
    table
        A row for each combination: a column for each arm, then `estimate se pvalue lower upper`.
    boundary
        The first arm's delta at which success is lost, for each delta of the second arm, and which
        confidence `limit` is at `margin` there. It is exact for a linear analysis, and otherwise
        interpolated between grid points. It is empty if nothing tips within the grid.
    scales
        Lines for the summary: what the deltas were added to, and whether the term is a log ratio.
    ratio
        What the term is called once exponentiated; None if it is not a coefficient.
    better
        "lower" or "higher": the side of `margin` that counts as success.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.prepost(n=2000, seed=1)
    >>> res = mipool.ols("y ~ baseline + treatment", data, imputer="normal", seed=1)
    >>> grid = mipool.tipping_point(res, "treatment", {1: [0, -0.4]}, group="treatment")
    >>> grid.boundary["limit"].tolist()
    ['lower']
    """

    term: str
    alpha: float
    table: pd.DataFrame
    boundary: pd.DataFrame
    margin: float = 0.0
    scales: tuple[tuple[str, str], ...] = ()
    ratio: str | None = "exp(coef)"
    better: str | None = None

    @property
    def _sign(self) -> int:
        """1 if higher is better, and else -1. Older pickles take it from the least shift."""
        if self.better is not None:
            return 1 if self.better == "higher" else -1
        least = self.table.iloc[:, : len(self.arms)].abs().sum(axis=1).idxmin()
        return 1 if (-self.margin or self.table["estimate"][least]) > 0 else -1

    @property
    def conclusion(self) -> pd.Series:
        """For each row of `table`: "success", "inconclusive", or "harm" if significantly worse."""
        favourable = self._sign * (self.table["estimate"] - self.margin) > 0
        side = pd.Series(np.where(favourable, "success", "harm"), self.table.index)
        return side.where(self.table["pvalue"] < self.alpha, "inconclusive").rename("conclusion")

    @property
    def _varied(self) -> list[Any]:
        return [arm for arm in self.arms if self.table[arm].nunique() > 1] or self.arms[:1]

    @property
    def arms(self) -> list[Any]:
        """The arms that are shifted."""
        return list(self.boundary.columns[:-1])

    def summary(self, exp: bool = False) -> Summary:
        """The grid for reading, with `as_text`, `as_html` and `as_latex`. `exp` shows ratios."""
        shown, ratio = self.table.iloc[:_MOST_ROWS], self.ratio if exp else None
        values = shown.iloc[:, len(self.arms) :]
        header, cells = brief_table(as_ratios(values) if ratio else values, self.alpha)
        header[0], margin = (ratio, np.exp(self.margin)) if ratio else (header[0], self.margin)
        points = shown.iloc[:, : len(self.arms)].to_numpy()
        rows = [[", ".join(f"{d:g}" for d in point), *row] for point, row in zip(points, cells)]
        conclusion = self.conclusion
        rows = [[*row, each] for row, each in zip(rows, conclusion)]
        success, harm = ((conclusion == each).sum() for each in ("success", "harm"))
        significant = f"{success} of {len(self.table)} points, at {self.alpha:g}"
        significant += ", on the better side" + " of the margin" * bool(self.margin)
        tips = [", ".join(f"{d:.4g}" for d in row[:-1]) for row in self.boundary.to_numpy()]
        facts = [
            ("Deltas for", ", ".join(map(str, self.arms))),
            *(line for line in self.scales if not (ratio and line[0] == "Scale")),
            ("Significant", significant),
            *[("Harm", f"{harm} significant on the worse side")] * bool(harm),
            ("Tips at", "; ".join(tips) or f"no delta for {self._varied[0]} within the grid"),
        ]
        facts += [("Margin", f"p-values are against {margin:g}")] * bool(self.margin)
        notes = [f"The first {_MOST_ROWS} points are shown; .table has all."]
        notes *= len(self.table) > _MOST_ROWS
        notes += [NOT_EXPONENTIATED] * (exp and not ratio)
        return Summary(f"Tipping point: {self.term}", facts, [*header, "conclusion"], rows, notes)

    def plot(self, ax: Any = None) -> Any:
        """For one arm the estimate and its interval, and for two a map. Returns the figure."""
        varied = self._varied
        (ax,) = axes(ax, size=(6.4, 4.8 if len(varied) == 2 else 3.6))
        (self._map if len(varied) == 2 else self._curve)(ax, *varied)
        ax.set_xlabel(self._axis_label(varied[0]))
        ax.set_title(plain(self.term), loc="left")
        return ax.figure

    def _axis_label(self, arm: Any) -> str:
        shifted = dict(self.scales).get("Added to", "values")
        return plain(f"Delta added to {shifted}, if imputed: {arm}")

    def _curve(self, ax: Any, arm: Any) -> None:
        table = self.table.sort_values(arm)
        label = f"{100 * (1 - self.alpha):g}% interval"
        ax.fill_between(
            table[arm], table["lower"], table["upper"], color=OBSERVED, alpha=0.2, lw=0, label=label
        )
        ax.plot(table[arm], table["estimate"], "o-", color=OBSERVED, ms=4, label="Estimate")
        ax.axhline(self.margin, color=GUIDE, lw=0.8)
        for delta in self.boundary[arm]:
            ax.axvline(delta, color=IMPUTED, ls="--", label=f"Tips at {delta:.3g}")
        ax.set_ylabel("Estimate")
        ax.legend(frameon=False)

    def _map(self, ax: Any, across: Any, up: Any) -> None:
        from matplotlib.colors import BoundaryNorm, ListedColormap

        # Points on the worse side run on from 1 to 2, so harm never has the colour of success.
        worse = self._sign * (self.table["estimate"] - self.margin) < 0
        table = self.table.assign(pvalue=self.table["pvalue"].mask(worse, 2 - self.table["pvalue"]))
        grid, alpha = table.set_index([up, across]).unstack(), self.alpha
        p, middle = grid["pvalue"], alpha + (1 - alpha) / 19
        edges = [0, alpha / 50, alpha / 5, alpha, middle, 1, 2 - alpha, 2]
        colours = ["#4393C3", "#92C5DE", "#D1E5F0", "#FDDBC7", "#F4A582", "#D6604D", "#67001F"]
        norm = BoundaryNorm(edges, len(colours))
        mesh = ax.pcolormesh(p.columns, p.index, p, cmap=ListedColormap(colours), norm=norm)
        bar = ax.figure.colorbar(mesh, ax=ax, label="p-value", ticks=edges)
        bar.set_ticklabels([f"{e:.2g}" if e <= 1 else f"{2 - e:.2g}, harm" for e in edges])
        limit = grid["lower" if self._sign > 0 else "upper"] - self.margin
        if limit.min(axis=None) < 0 < limit.max(axis=None):
            line = ax.contour(p.columns, p.index, limit, [0], colors="black")
            ax.clabel(line, fmt={0: f"p = {alpha:g}"})
        ax.set_ylabel(self._axis_label(up))
