"""Pooled survival curves, as a table and a plot."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.combiners import Combiner, Estimates, Pooled
from mipool.errors import Notes, check_fraction
from mipool.kernels.linalg import Array
from mipool.postestimation.margins.variables import label
from mipool.results import report
from mipool.results.drawing import OBSERVED, axes, plain
from mipool.results.inference import Inference
from mipool.results.origin import Origin
from mipool.results.summary import Displayed, Summary, number

_CHUNK = 64  # combiners form whole covariance matrices, so points are pooled a few at a time
_SHOWN = 12


class Survival(Displayed):
    """Survival curves with pointwise intervals, from `kaplan_meier` or a Cox model's `survival`.

    Attributes
    ----------
    notes
        Each warning that was given, and the method's caveats.
    nobs, n_imputations, n_resamples, seed
        As in `PooledResults`.
    """

    def __init__(
        self,
        origin: Origin,
        combiner: Combiner,
        curves: list[dict[str, Any]],
        times: Array,
        ends: Array,
        chosen: bool,
    ) -> None:
        """`curves` are labels, `ends` the last follow-up, and `chosen` times the user's."""
        self._curves, self._times, self._ends, self._chosen = curves, times, ends, chosen
        self._title = f"{origin.terms.title}: {origin.terms.description}"
        self._clock, size = origin.terms.outcome, len(curves) * len(times)
        parts = [
            _pool(origin.estimates, combiner, np.arange(size)[first : first + _CHUNK], size)
            for first in range(0, size, _CHUNK)
        ]
        self._pooled: list[tuple[Pooled, Array]] = [(each.pooled, logged) for each, logged in parts]
        # One part's remarks stand for all.
        worst = max((each for each, _ in parts), key=lambda each: len(each.pooled.notes))
        self._notes, self._facts = report.notes(worst, origin), report.facts(worst, origin)
        self.notes, record = list(self._notes), origin.record
        self.nobs = origin.nobs if origin.nobs % 1 else int(origin.nobs)
        self.n_imputations, self.n_resamples = record.n_imputations, record.n_resamples
        self.seed = record.seed

    def _warned(self, known: Any = ()) -> Survival:
        Notes({text: warn for text, warn in self._notes.items() if text not in known}).emit()
        return self

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each curve and time. After a curve's last follow-up, survival is NaN.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.

        Returns
        -------
        DataFrame
            The columns `time survival lower upper`, after any that tell the curves apart.
        """
        check_fraction("alpha", alpha)
        values = np.vstack([_bounded(*part, alpha) for part in self._pooled])
        frames = []
        for curve, end, own in zip(self._curves, self._ends, np.split(values, len(self._ends))):
            # Noise in the pooled points must not make a curve rise.
            own[:, 0] = np.minimum.accumulate(own[:, 0])
            beyond = (self._times > end) & (own[:, 0] > 0)
            own[beyond] = np.nan
            numbers = dict(zip(("time", "survival", "lower", "upper"), (self._times, *own.T)))
            names = {f"{k}_" if k in numbers else k: v for k, v in curve.items()}
            frame = pd.DataFrame(names | numbers)
            frames.append(frame if self._chosen else frame[~beyond])
        return pd.concat(frames, ignore_index=True)

    def _each(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        table = self.summary_frame(alpha)
        starts = np.flatnonzero(np.diff(table["time"], prepend=np.inf) <= 0)
        parts = (table.iloc[a:b] for a, b in zip(starts, [*starts[1:], None]))
        return [(label(part.iloc[0, :-4].to_dict()), part) for part in parts]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table for reading; of a whole curve, a dozen points.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.

        Returns
        -------
        Summary
        """
        rows, notes = [], list(self.notes)
        for name, part in self._each(alpha):
            if not self._chosen and len(part) > _SHOWN:
                part = part.iloc[np.linspace(0, len(part) - 1, _SHOWN).astype(int)]
                notes.append("Only some times are shown. Choose with times=, or use summary_frame.")
            for time, *values in part.iloc[:, -4:].to_numpy():
                rows.append([name, f"{time:g}", *(number(value, 3) for value in values)])
                name = ""
        header = ["time", "survival", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return Summary(self._title, self._facts, header, rows, list(dict.fromkeys(notes)))

    def plot(self, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw the curves with their bands; for chosen `times`, points with their intervals.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.figure.Figure
        """
        (ax,), curves = axes(ax), self._each(alpha)
        for i, (name, part) in enumerate(curves):
            colour, points = f"C{i}" if len(curves) > 1 else OBSERVED, part.iloc[:, -4:].to_numpy()
            if self._chosen and len(points) <= _SHOWN:
                ax.vlines(*points.T[[0, 2, 3]], color=colour)
                ax.plot(*points.T[:2], "o:", color=colour, label=plain(name))
                continue
            time, survival, low, high = (
                points if self._chosen else np.vstack([(0, 1, 1, 1), points])
            ).T
            ax.fill_between(time, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
            ax.step(time, survival, where="post", color=colour, label=plain(name))
        ax.set(xlabel=plain(self._clock), ylabel="survival", ylim=(0, 1.02))
        if len(curves) > 1:
            names = list(self._curves[0])
            ax.legend(frameon=False, title=plain(names[0]) if len(names) == 1 else None)
        return ax.figure


def _pool(
    estimates: Estimates, combiner: Combiner, points: Array, size: int
) -> tuple[Inference, Array]:
    """Pool some points, and say which were pooled as log(-log S).

    A resample may lack an early event, and then has no such value. So after resampling, as wherever
    an imputation gives 0 or 1, S itself is pooled.
    """
    variances = estimates.original[:, size + points]
    cov, original = variances[:, :, None] * np.eye(len(points)), estimates.original[:, points]
    part = replace(
        estimates,
        names=tuple(estimates.names[i] for i in points),
        params=estimates.params[..., points],
        original=original,
        cov=cov,
        within=cov.mean(axis=0),
        jackknife=None if estimates.jackknife is None else estimates.jackknife[:, points],
    )
    logged: Any = ((original > 0) & (original < 1)).all(axis=0) & (estimates.resample is None)
    with np.errstate(all="ignore"):
        part = part.map(
            lambda s: np.where(logged, np.log(-np.log(s)), s),
            lambda s: np.where(logged, 1 / (s * np.log(s)), 1.0),
        )
    return Inference(part, combiner), logged


def _bounded(pooled: Pooled, logged: Array, alpha: float) -> Array:
    """(points, 3): survival and its bounds. Where S was pooled they are percentiles or Wilson's."""
    values = np.array([pooled.params, pooled.quantile(alpha / 2), pooled.quantile(1 - alpha / 2)])
    with np.errstate(all="ignore"):
        mean = np.clip(values[0], 0, 1)
        if pooled.sample is None:
            half = values - values[0]
            spread = half**2 / (mean * (1 - mean))  # the squared quantile over an effective n
            bent = (mean + spread / 2 + np.sign(half) * np.hypot(half, spread / 2)) / (1 + spread)
            values = np.where(logged, values, np.where(mean == 1, 1.0, bent))
        values = np.where(logged, np.exp(-np.exp(values[[0, 2, 1]])), values)
    values[0] = np.where(logged, values[0], mean)
    values[1:, values[0] == 0] = np.nan
    return values.T
