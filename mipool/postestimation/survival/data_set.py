"""One data set's survival curves, with their variances and each row's influence."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mipool.analyses import Fits, Regression
from mipool.analyses.models.cox import Cox, as_block
from mipool.analyses.models.problem import Problem
from mipool.data import Block
from mipool.errors import FitError
from mipool.kernels.linalg import Array
from mipool.postestimation.margins.variables import Setting, with_values
from mipool.postestimation.survival.baseline import Baseline
from mipool.postestimation.survival.subjects import Subjects

_CELLS = 1_000_000  # in an array of times by rows


class Target(NamedTuple):
    """Whom a curve is for: everyone, with `setting`; or one new row, with its (k, 1) design.

    `strata` picks the rows of the baseline, and None means each row's own stratum.
    """

    setting: Setting
    strata: Setting | None = None
    x: Array | None = None
    offset: float = 0.0


class _Piece(NamedTuple):
    """The rows of a curve that share a baseline, and the mask of the rows that it comes from."""

    baseline: Baseline
    inside: Array
    x: Array
    risk: Array
    share: Array


class DataSet:
    """The curves of one data set's live rows. With no coefficients, Kaplan and Meier's."""

    def __init__(
        self,
        regression: Regression,
        times: Array,
        block: Block,
        problem: Problem,
        inner: Fits,
        index: int,
        subjects: Subjects,
    ) -> None:
        assert isinstance(regression.model, Cox)
        self._design, self._model, self._times = regression.design, regression.model, times
        self.index, self._kept = index, block.kept(index)
        self._block, self._cox = block, inner.params.shape[1] > 0
        one = as_block(problem.one(index, self._kept))
        self._centre = one.x[0].mean(axis=1, keepdims=True) if one.y.size else 0.0
        self._problem = replace(
            one, x=one.x - self._centre, weight=problem.weight[[index]][:, self._kept]
        )
        self._params, self._cov = inner.params[index], inner.cov[index]
        if np.isnan(self._params).any():
            raise FitError("a level is absent, so the curves are not defined")
        self._subjects = subjects
        self._survey = block.table.survey and block.table.survey.of_data_set(block, index)
        self._baselines: dict[Any, tuple[Baseline, Array]] = {}

    def _values(self, name: str) -> Array:
        return self._block.values(name)[self.index, self._kept]

    def _baseline(self, strata: Setting) -> tuple[Baseline, Array]:
        if (key := tuple(strata.items())) not in self._baselines:
            problem = self._problem
            inside = np.ones(problem.y.shape[1], bool)
            for name, value in key:
                inside &= self._values(name) == value
            if not inside.any():
                raise FitError("a curve's group or stratum has no row")
            own = replace(as_block(problem.one(0, inside)), weight=problem.weight[:, inside])
            params, efron = self._params if self._cox else None, self._model.ties == "efron"
            self._baselines[key] = Baseline(own, params, efron, self._times), inside
        return self._baselines[key]

    @cached_property
    def _shares(self) -> Array:
        """What each row counts for in an average over subjects."""
        weights = self._problem.total_weight[0] * self._subjects.first_rows(self._problem)
        return weights / weights.sum()

    def _pieces(self, target: Target) -> list[_Piece]:
        """What a target's curve is the sum of."""
        problem = self._problem
        if target.x is not None:
            x = target.x - self._centre
            risk = np.exp(self._params @ x + target.offset)
            return [_Piece(*self._baseline(target.strata or {}), x, risk, np.ones(1))]
        block = with_values(self._block.select(np.array([self.index])), target.setting)
        x = self._design.matrix(block, *target.setting)[0, 1:][:, self._kept] - self._centre
        risk = np.exp(self._params @ x + np.ravel(problem.offset))
        share = self._shares
        name = self._model.columns.get("strata")
        if name is None or target.strata:
            return [_Piece(*self._baseline(target.strata or {}), x, risk, share)]
        strata = (self._baseline({name: value}) for value in np.unique(self._values(name)))
        return [_Piece(each, own, x[:, own], risk[own], share[own]) for each, own in strata]

    def _terms(self, piece: _Piece, which: slice) -> tuple[Array, Array, Array]:
        """The (times, rows) survival, and its mean's slopes in the hazard and coefficients."""
        hazard = piece.baseline.hazard[which, None]
        survival = np.exp(-hazard * piece.risk)
        pull = survival * (piece.share * piece.risk)
        in_hazard = -pull.sum(axis=1)
        direct = np.where(np.isinf(hazard), 0, hazard) * (pull @ piece.x.T)
        return survival, in_hazard, in_hazard[:, None] * piece.baseline.slope[which] - direct

    def curve(self, target: Target, with_variance: bool) -> tuple[Array, Array]:
        """The survival at each time, and its variance or else zeros."""
        pieces, (values, variances) = self._pieces(target), np.zeros((2, len(self._times)))
        robust = self._model.is_robust(self._problem) or self._survey is not None
        step = max(_CELLS // self._problem.y.size, 1) if target.x is None else len(values)
        robustly = self._robust if target.x is None else self._robust_for_one
        for which in (slice(first, first + step) for first in range(0, len(values), step)):
            for piece in pieces:
                values[which] += (
                    np.exp(-piece.baseline.hazard[which, None] * piece.risk) @ piece.share
                )
            if with_variance:
                variances[which] = (robustly if robust else self._model_based)(pieces, which)
        # The shares add up to 1 only to rounding error.
        untouched = np.all([piece.baseline.hazard == 0 for piece in pieces], axis=0)
        return np.where(untouched, 1.0, values), variances

    def _model_based(self, pieces: list[_Piece], which: slice) -> Array:
        """Greenwood's variance, or that of Tsiatis (1981)."""
        variances: Any = 0.0
        slopes: Any = 0.0
        for piece in pieces:
            _, in_hazard, in_params = self._terms(piece, which)
            variances = variances + in_hazard**2 * piece.baseline.variance[which]
            slopes = slopes + in_params
        return variances + np.vecdot(slopes @ self._cov, slopes)

    def _robust(self, pieces: list[_Piece], which: slice) -> Array:
        """The variance from the rows' influence, under any clusters or survey design."""
        survey, rows = self._survey, self._block.rows[self.index, self._kept]
        parts = self._influence(pieces, which, survey is not None)
        if survey is not None and survey.replicates is not None:
            return (parts @ (survey.replicates[:, rows] - 1).T) ** 2 @ survey.scales
        if survey is not None:
            some = np.array_split(parts, 1 + len(parts) // 64)
            return np.hstack([np.diag(survey.covariance(survey.totals(s, rows))) for s in some])
        if (groups := self._problem.rows.get("groups")) is not None:
            parts = np.array([np.bincount(groups[0], each) for each in parts])
        return np.vecdot(parts, parts)

    def _robust_for_one(self, pieces: list[_Piece], which: slice) -> Array:
        """The same for one row's curve, at all the times, with work that is linear in the rows."""
        (piece,), survey, n = pieces, self._survey, self._problem.y.size
        rows, paths = self._block.rows[self.index, self._kept], piece.baseline.paths
        _, in_hazard, in_params = self._terms(piece, which)
        on_params = self._on_params if self._cox else np.empty((0, n))
        variance = np.zeros(len(in_hazard))
        if survey is not None and survey.replicates is not None:
            for change, scale in zip(survey.replicates[:, rows] - 1, survey.scales):
                through_hazard = in_hazard * paths.total(change[piece.inside])
                variance += scale * (through_hazard + in_params @ (on_params @ change)) ** 2
            return variance
        if survey is not None:  # the squares of the units' totals, less those of their strata's
            units = survey.of_row[rows]
            levels = [(units, survey.factors[survey.stratum])]
            levels += [(survey.stratum[units], -survey.factors / survey.sizes)]
        else:
            units = self._problem.rows.get("groups", np.arange(n)[None])[0]
            levels = [(units, np.ones(units.max() + 1))]
        for groups, factors in levels:
            variance += in_hazard**2 * paths.squares(groups[piece.inside], factors)
            totals = np.zeros((len(factors), len(on_params)))
            np.add.at(totals, groups, on_params.T)
            variance += np.vecdot(in_params @ (totals.T * factors @ totals), in_params)
            for slope, total in zip(in_params.T, totals.T):
                shared = paths.total((factors * total)[groups[piece.inside]])
                variance += 2 * in_hazard * slope * shared
        return np.maximum(variance, 0)

    @cached_property
    def _on_params(self) -> Array:
        """(k, n): each row's influence on the coefficients."""
        at = self._model.likelihood(self._problem, self._params[None])
        return np.linalg.solve(at.information(), at.scores())[0]

    def _influence(self, pieces: list[_Piece], which: slice, of_mix: bool) -> Array:
        """(times, n). With `of_mix`, it includes a row's part in who is averaged over."""
        n, slopes = self._problem.y.shape[1], np.zeros(())
        influence, mix = np.zeros((2, len(self._times[which]), n))
        for piece in pieces:
            survival, in_hazard, in_params = self._terms(piece, which)
            influence[:, piece.inside] += in_hazard[:, None] * piece.baseline.influence(which)
            mix[:, piece.inside if len(pieces) > 1 else slice(None)] = survival
            slopes = slopes + in_params
        if of_mix:
            influence += self._shares * (mix - (mix @ self._shares)[:, None])
        return influence + slopes @ self._on_params if self._cox else influence
