"""One term of a finished analysis, re-estimated with deltas added to the same imputations."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from mipool.analyses import Analysis, Fits
from mipool.combiners import Estimates
from mipool.data import Block, Condition
from mipool.engine import Run
from mipool.engine.storage.stored import Recorded
from mipool.errors import Notes, OptionError
from mipool.imputers import Filler, Filling
from mipool.imputers.delta import on_its_scale, overwrite
from mipool.kernels.linalg import Array

_POINTS_PER_RUN = 128


class Shifts:
    """Estimates of one term at any deltas, which have a column for each row of `arms`.

    `arms` (A, n) says how many times each row is shifted. All points share the run's imputations.
    """

    def __init__(
        self, run: Run, term: int, column: str, arms: Array, where: Condition | None
    ) -> None:
        if column in run.filling.scales:
            if not isinstance(run.filling, Filler) or run.estimates.resample == "mi-boot":
                raise OptionError(
                    f"A delta moves {on_its_scale(column, run.filling)}, which stored "
                    "imputations and resample='mi-boot' do not keep. Run the analysis on the "
                    "incomplete data with imputer=, by Rubin's rules or resample='boot'."
                )
            run = replace(run, fills={})  # the seed draws the same ones again, with their scale
        self.run, self.term, self.column, self.arms, self.where = run, term, column, arms, where
        run.table.extrapolated.add(column)
        self.notes, self.filling = Notes(), run.filling
        read = run.analysis.roles.columns
        if read is not None and isinstance(run.filling, Recorded):
            # Stored imputations cannot recompute a derived column, but it may go unread.
            read = (*read, column, *run.subset.columns, *(where.columns if where else ()))
            if set(read).isdisjoint(run.filling.method.derived):
                self.filling = Filling()
        self._surface: tuple[Array, Array, Estimates] | None = None

    @property
    def is_free(self) -> bool:
        """Whether further points need no refit."""
        return self._surface is not None

    def learn_surface(self, reach: Array) -> None:
        """Fit a few points within `reach` (A,) of 0, if they determine all the others.

        An estimate that is linear in the outcome is linear in the deltas, and its variance is
        quadratic. One spare point confirms it.
        """
        analysis, size = self.run.analysis, len(reach)
        derived = self.run.filling.derived_from
        if not analysis.linear or analysis.roles.outcome != (self.column,) or derived:
            return
        if self.column in (*self.run.subset.columns, *self.run.filling.scales):
            return
        corners = np.vstack([np.zeros(size), np.eye(size)])
        anchors = np.array([a + b for a, b in combinations_with_replacement(corners, 2)]) - 0.5
        spare = np.linspace(0.9, -0.7, size)[None]
        fitted = self._run(np.vstack([anchors, spare]) * reach)
        inverse = np.linalg.inv(_quadratic(anchors))
        surface = reach, np.column_stack([inverse, np.zeros(len(inverse))]), fitted
        guess, truth = _blend(fitted, (_quadratic(spare) @ surface[1])[0]), _pick(fitted, -1)
        pairs: list[tuple[Any, Any]] = [(guess.params, truth.params), (guess.cov, truth.cov)]
        if all(a is None or np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in pairs):
            self._surface = surface

    def at(self, deltas: Array) -> list[Estimates]:
        """The term's estimates from every data set, for each row of deltas."""
        if self._surface is not None:
            reach, inverse, fitted = self._surface
            return [_blend(fitted, weights) for weights in _quadratic(deltas / reach) @ inverse]
        # A run has one df, so points that may differ in their subsets cannot share one.
        size = 1 if self.run.subset.columns else _POINTS_PER_RUN
        runs = (self._run(deltas[i : i + size]) for i in range(0, len(deltas), size))
        return [_pick(each, i) for each in runs for i in range(len(each.names))]

    def _run(self, deltas: Array) -> Estimates:
        finished = self.run.again(_Grid(self, deltas), subset=False)
        self.notes.update(finished.notes)
        return finished.estimates


class _Grid(Analysis):
    """An analysis with a term for each point. It applies the subset after each shift."""

    def __init__(self, shifts: Shifts, deltas: Array) -> None:
        self.shifts, self.deltas, inner = shifts, deltas, shifts.run.analysis
        self.title, self.description, self.roles = inner.title, inner.description, inner.roles
        self.has_variance, self.takes_case_weights = inner.has_variance, inner.takes_case_weights
        self.names = [f"at delta {', '.join(f'{d:g}' for d in point)}" for point in deltas]

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        shifts, run = self.shifts, self.shifts.run
        cells, imputed = block.holes(shifts.column), block.on_scale(shifts.column)
        chosen = shifts.arms[:, block.rows.take(cells)]
        if shifts.where is not None:
            chosen = chosen * shifts.where.mask(block).take(cells)
        fits = Fits.blank(block, len(self.deltas))
        fits.cov[:], tables = 0, []
        for i, point in enumerate(self.deltas):
            overwrite(block, {shifts.column: imputed + point @ chosen}, shifts.filling)
            one = run.analysis.fit(run.subset(block), run.job.settings.twins, None)
            fits.params[:, i] = one.params[:, shifts.term]
            fits.cov[:, i, i] = one.cov[:, shifts.term, shifts.term]
            fits.df = np.minimum(fits.df, one.df)
            fits.failures |= one.failures
            if start is None and one.df_parts is not None:
                if fits.df_parts is None:
                    fits.df_parts = np.zeros((*one.df_parts.shape[:2], *fits.cov.shape[1:]))
                fits.df_parts[..., i, i] = one.df_parts[..., shifts.term, shifts.term]
            if start is None and one.tables is not None:
                tables.append(one.tables[:, shifts.term])
        fits.tables = np.stack(tables, axis=1) if tables else None
        overwrite(block, {shifts.column: imputed}, shifts.filling)
        return fits


def _quadratic(points: Array) -> Array:
    ones = np.column_stack([np.ones(len(points)), points]).T
    return np.column_stack([a * b for a, b in combinations_with_replacement(ones, 2)])


def _blend(estimates: Estimates, weights: Array) -> Estimates:
    """A weighted sum of the points' estimates, with the same weighted sum of their variances."""
    used = np.flatnonzero(weights)

    def variance(cov: Array | None) -> Array | None:
        return None if cov is None else (cov[..., used, used] @ weights[used])[..., None, None]

    return replace(
        estimates,
        names=("term",),
        params=estimates.params[..., used] @ weights[used, None],
        original=estimates.original[..., used] @ weights[used, None],
        cov=variance(estimates.cov),
        within=variance(estimates.within),
        df_parts=variance(estimates.df_parts),
        tables=None if estimates.tables is None else estimates.tables[:, used],
    )


def _pick(estimates: Estimates, index: int) -> Estimates:
    return _blend(estimates, np.eye(len(estimates.names))[index])
