"""Whether a result's imputations can be trusted, in a few lines and one figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mipool.errors import listing
from mipool.results.drawing import GUIDE, IMPUTED, OBSERVED, axes, plain
from mipool.results.summary import Displayed, Summary, number

BIAS, CONVERGENCE, COVERAGE = "bias", "convergence", "coverage"
OTHER, COMPLETE = "other imputer", "complete cases"
COLUMNS = ["check", "name", "value", "limit", "flagged", "mcse"]


class Check(Displayed):
    """What `PooledResults.check` found. Print it for the verdict.

    Attributes
    ----------
    bias
        Each term's estimated bias, in its standard errors; NaN if it could not be estimated.
    table
        A row for each `check` and `name`, with its `value`, its Monte Carlo error `mcse`, and the
        `limit` beyond which it is `flagged`, or NaN for none. The values are the biases; the
        iterations that chains need; how many standard errors each estimate moves under the other
        imputer, and with complete cases; and the share of observed values that lie in the 90%
        interval of their own imputations.
    flagged
        Whether any row is.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(n=300, seed=1)
    >>> mipool.ols("loginsindex ~ weight", data, seed=1).check().flagged
    False
    """

    def __init__(
        self, rows: list[tuple[Any, ...]], terms: Sequence[str], other: str, skipped: dict[str, str]
    ) -> None:
        self.table = pd.DataFrame(rows, columns=COLUMNS).astype({"flagged": bool})
        self.flagged = bool(self.table["flagged"].any())
        bias = self._part(BIAS)["value"] if BIAS not in skipped else np.nan
        self.bias = pd.Series(np.asarray(bias, float), list(terms), name=BIAS)
        self._other, self._skipped = other, skipped

    def _part(self, check: str) -> pd.DataFrame:
        return self.table[self.table["check"] == check].set_index("name")

    def _advice(self) -> list[str]:
        names = {
            check: listing(part.index[part["flagged"]])
            for check in (BIAS, CONVERGENCE, OTHER, COVERAGE)
            if (part := self._part(check))["flagged"].any()
        }
        advice = {
            BIAS: f"The estimates of {names.get(BIAS)} move when more values are deleted and "
            "imputed, so the imputer is biased for this analysis. Use the default imputer, with "
            "any other predictors in auxiliary=. If this is the default, compare complete_cases().",
            CONVERGENCE: "The chains had not converged. Raise iterations=, or drop a column that "
            "is nearly all missing or that repeats others.",
            OTHER: f"The estimates of {names.get(OTHER)} depend on the imputer. Prefer the "
            "default, which follows the analysis, with any other predictors in auxiliary=. Report "
            "both.",
            COVERAGE: f"The imputations of {names.get(COVERAGE)} miss too many observed values, "
            "so that model is too sure of itself. Look at plot_imputed(), and try another.",
        }
        return [advice[check] for check in names]

    def summary(self) -> Summary:
        """The verdict, and the worst finding of each check.

        Returns
        -------
        Summary
        """
        labels = {
            BIAS: "Largest estimated bias, in SEs",
            CONVERGENCE: "Iterations that the chains need",
            OTHER: f"SEs that an estimate moves, {self._other}",
            COMPLETE: "SEs that an estimate moves, complete cases",
            COVERAGE: "Lowest coverage of 90% intervals",
        }
        rows = []
        for check, label in labels.items():
            if (part := self._part(check)).empty:
                continue
            badness = -part["value"] if check == COVERAGE else part["value"].abs()
            order = np.lexsort((badness.fillna(-1), part["flagged"]))
            name, (_, value, limit, flagged, _) = part.index[order[-1]], part.iloc[order[-1]]
            places = 0 if check == CONVERGENCE else 2
            verdict = "FLAGGED" if flagged else "" if np.isnan(limit) else "ok"
            text = label if check == CONVERGENCE else f"{label}: {name}"
            rows.append([text, number(value, places), number(limit, places), verdict])
        notes = [*self._advice(), *(f"No check of {k}: {v}." for k, v in self._skipped.items())]
        verdict = "Do not trust the imputations yet" if self.flagged else "No problem was found"
        if not self.flagged and BIAS in self._skipped:
            verdict += ", but the bias could not be estimated"
        scope = "no check can show that data are MAR, and complete cases may well differ"
        facts = [("Verdict", verdict), ("Caution", scope)]
        return Summary("Check of the imputations", facts, ["value", "limit", ""], rows, notes)

    def plot(self, *, ax: Any = None) -> Any:
        """Each estimate's bias and shifts, and the coverage of each imputed column.

        Parameters
        ----------
        ax
            Two axes to draw on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shifts, coverage = axes(ax, 2)
        terms, biases = list(self.bias.index), self._part(BIAS)
        hollow = {"markerfacecolor": "none"}
        for check, label, colour in ((OTHER, self._other, IMPUTED), (COMPLETE, COMPLETE, OBSERVED)):
            part = self._part(check)
            shifts.plot(
                part["value"], [*map(terms.index, part.index)], "o", c=colour, label=label, **hollow
            )
        if len(biases):
            bars = {"xerr": 2 * biases["mcse"], "label": "bias, ± 2 Monte Carlo errors"}
            shifts.errorbar(biases["value"], range(len(terms)), fmt="s", color="black", **bars)
        shifts.axvspan(-0.5, 0.5, color=GUIDE, alpha=0.15, linewidth=0)
        shifts.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
        columns = self._part(COVERAGE)
        coverage.hlines(range(len(columns)), columns["limit"], 0.9, GUIDE, alpha=0.3, linewidth=8)
        coverage.plot(columns["value"], range(len(columns)), "o", color=IMPUTED)
        coverage.axvline(0.9, color=GUIDE, linewidth=0.8, linestyle="--")
        shifts.set(xlabel="standard errors")
        coverage.set(xlabel="observed values covered")
        for panel, names in ((shifts, terms), (coverage, list(columns.index))):
            panel.set_yticks(range(len(names)), list(map(plain, names)))
            panel.set_ylim(max(len(names), 1) - 0.5, -0.5)
        return shifts.figure
