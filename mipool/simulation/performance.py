"""Performance measures of a simulation study, each with its Monte Carlo error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipool.errors import ColumnError, DataError, OptionError, listing, suggestion
from mipool.results.summary import Displayed, Summary, number
from mipool.simulation.zipper import zipper

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNKNOWN = (np.nan, np.nan)


@dataclass(frozen=True, repr=False, eq=False)
class CoverageResults(Displayed):
    """What `coverage` measured. Printing it shows the main figures.

    Attributes
    ----------
    runs : DataFrame
        A row per data set, method and term: ``truth``, ``estimate``, ``se``, ``lower``, ``upper``,
        and the text of any ``failure`` or ``warning``. To join the parts of a study, concatenate
        their runs and pass them to this class.
    alpha : float
    seed : int

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from mipool.simulation import coverage, prepost
    >>> def complete_cases(data, seed):
    ...     return smf.ols("y ~ baseline + treatment", data).fit()
    >>> study = coverage(prepost, {"Complete cases": complete_cases}, 20, seed=1)
    >>> print(study.table.loc[("Complete cases", "treatment"), "width"].round(2))
    0.27
    """

    runs: pd.DataFrame
    alpha: float = 0.05
    seed: int | None = None

    def __post_init__(self) -> None:
        if self.runs.duplicated(["dataset", "method", "term"]).any():
            raise DataError(
                "A data set appears twice in the runs. Give each part of a study its own range, "
                "as in n_datasets=range(400, 1000)."
            )

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per method and term, with a column ``*_mcse`` for each Monte Carlo error.

        ``bias`` and ``empirical_se`` are the mean and standard deviation of estimate less truth.
        ``estimated_se`` is the root mean square of the reported standard errors. ``width`` is the
        intervals' mean width, beside ``median_width``. These and ``coverage`` leave out failed
        fits. ``failures`` and ``warnings`` are shares of all ``datasets``.
        """
        groups = self.runs.assign(failed=self._failed).groupby(["method", "term"], sort=False)
        table = pd.DataFrame.from_dict({key: _measures(rows) for key, rows in groups}, "index")
        return table.rename_axis(["method", "term"])

    @property
    def _failed(self) -> pd.Series:
        return _has_text(self.runs["failure"])

    def failure_notes(self) -> list[str]:
        """A sentence for each method that failed on some data sets."""
        total = self.runs.groupby("method")["dataset"].nunique()
        return [
            f"{method} failed on {rows['dataset'].nunique()} of {total[method]} data sets, which "
            f"its figures leave out. The first said: {rows['failure'].iloc[0]}"
            for method, rows in self.runs[self._failed].groupby("method", sort=False)
        ]

    def plot_zipper(self, term: str | None = None, ax: Any = None) -> Figure:
        """Draw every interval, ranked by how nearly it misses the truth: a panel per method.

        Parameters
        ----------
        term : str, optional
            Needed where the study has several.
        ax : Axes or sequence of Axes, optional
            One for each method.

        Returns
        -------
        matplotlib.figure.Figure
        """
        terms = self.runs["term"].unique()
        if term is None and len(terms) > 1:
            raise OptionError(f"Say which term to draw: {listing(terms, 12)}.")
        term = terms[0] if term is None else term
        if term not in terms:
            raise ColumnError(f"The study has no term {term!r}. {suggestion(term, terms)}")
        runs = self.runs[(self.runs["term"] == term) & ~self._failed]
        return zipper(runs, self.table.xs(term, level="term"), self.alpha, ax)

    def summary(self) -> Summary:
        """The main figures for reading, with `as_text`, `as_html` and `as_latex`."""
        names = ["bias", "empirical_se", "estimated_se", "width"]
        rows = []
        for term, part in self.table.groupby("term", sort=False):
            rows.append([str(term), *[""] * 5])
            for (method, _), row in part.iterrows():
                covered, error = 100 * row[["coverage", "coverage_mcse"]]
                pairs = [_with_error(row[name], row[f"{name}_mcse"]) for name in names]
                values, errors = zip(*pairs, (f"{covered:.1f}", f"({error:.1f})"))
                rows += [[f"  {method}", *values], ["", *errors]]
        title = (
            f"{100 * (1 - self.alpha):g}% intervals on {self.runs['dataset'].nunique():,} data "
            "sets, with Monte Carlo errors in brackets"
        )
        header = ["bias", "emp. SE", "est. SE", "width", "coverage %"]
        return Summary(title, [], header, rows, self.failure_notes())


def _has_text(column: pd.Series) -> pd.Series:
    return column.notna() & (column != "")  # a CSV file turns empty text into NaN


def _measures(runs: pd.DataFrame) -> dict[str, float]:
    good = runs[~runs["failed"]]
    error = (good["estimate"] - good["truth"]).to_numpy()
    width = (good["upper"] - good["lower"]).to_numpy()
    pairs = {
        "bias": _mean(error),
        "empirical_se": _spread(error),
        "estimated_se": _root_mean(good["se"].to_numpy() ** 2),
        "width": _mean(width),
        "median_width": _median(width),
        "coverage": _share(good["truth"].between(good["lower"], good["upper"])),
        "failures": _share(runs["failed"]),
    }
    measures: dict[str, float] = {"datasets": len(runs)}
    for name, (value, mcse) in pairs.items():
        measures |= {name: value, f"{name}_mcse": mcse}
    return measures | {"warnings": _has_text(runs["warning"]).mean()}


def _mean(values: np.ndarray) -> tuple[float, float]:
    if len(values) < 2:
        return (values[0], np.nan) if len(values) else _UNKNOWN
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _root_mean(squares: np.ndarray) -> tuple[float, float]:
    """By the delta method."""
    mean, mcse = _mean(squares)
    return np.sqrt(mean), mcse / (2 * np.sqrt(mean)) if mean > 0 else mcse


def _spread(values: np.ndarray) -> tuple[float, float]:
    """The error comes from the fourth moment: estimates need not be normal."""
    n = len(values)
    return _root_mean((values - values.mean()) ** 2 * n / (n - 1)) if n > 1 else _UNKNOWN


def _median(values: np.ndarray) -> tuple[float, float]:
    """The error is a quarter of the span of the order statistics two errors either side."""
    if len(values) < 4:
        return (np.median(values), np.nan) if len(values) else _UNKNOWN
    low, middle, high = np.quantile(values, 0.5 + np.array([-1, 0, 1]) / np.sqrt(len(values)))
    return middle, (high - low) / 4


def _share(flags: pd.Series) -> tuple[float, float]:
    share = flags.mean()
    return (share, np.sqrt(share * (1 - share) / len(flags))) if len(flags) else _UNKNOWN


def _with_error(value: float, error: float) -> tuple[str, str]:
    """A value to the first digit of its error, and that error in brackets."""
    if not error > 0 or error < 1e-9 * abs(value):
        return f"{value:.3g}", ""
    places = max(0, -int(np.floor(np.log10(float(f"{error:.0e}")))))
    return number(round(value, places) + 0.0, places), f"({number(error, places)})"
