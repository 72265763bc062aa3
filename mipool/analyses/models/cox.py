"""Cox's proportional hazards model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.base import Fit, Model, Problem, Twin
from mipool.analyses.models.divergence import check_bounded
from mipool.analyses.outcome import Outcome
from mipool.errors import DataError, check_choice
from mipool.kernels.cox import RiskSets, fit_cox, score_residuals
from mipool.kernels.glm import reach
from mipool.kernels.linalg import Array, whiten
from mipool.kernels.newton import ROUGH, maximise

_MATCHED_SET = 10  # resampling the rows of strata smaller than this breaks their risk sets up


class Cox(Model):
    title, ratio = "Cox regression", "hazard ratio"
    absorbs_intercept = fit_takes_groups = True
    cov_types = ("nonrobust",)

    def __init__(self, ties: str, **per_row: Any) -> None:
        super().__init__(**per_row)
        check_choice("ties", ties, ("breslow", "efron"))
        self.ties = ties
        self._matched: str | None = None

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        table = context.table
        if outcome.name is None:
            raise DataError(f"The time {outcome.text!r} must be a column. Add it to the data.")
        self.time = table[table.complete("the survival time", outcome.name)]
        if "status" not in self.columns:
            self.columns["status"] = table.define("event", np.ones(table.n))
            table.notes.warn(
                "No status was given, so every time is taken as an event. Name the column of 1 "
                "for an event and 0 for censoring in status=."
            )
        status = table[self.columns["status"]]
        if not np.isin(status.values, (0, 1)).all() or not status.values.any():
            raise DataError(
                "status must be 1 for an event and 0 for censoring, with at least one event, but "
                f"{status.name!r} runs from {status.values.min():g} to {status.values.max():g}. "
                "Recode it."
            )
        known = status.values if context.rows is None else status.values[context.rows]
        table.facts["Events"] = f"{known.sum():,.0f} in {len(known):,} rows" + (
            " that are in the subset whatever is imputed" if context.rows_vary else ""
        )
        entry = table[self.columns["entry"]].values if "entry" in self.columns else 0.0
        if (self.time.values < entry).any():
            raise DataError(
                f"Some times in {outcome.name!r} are negative or before entry. Correct them."
            )
        if "entry" in self.columns and np.isin(entry, self.time.values[status.values == 1]).any():
            table.notes.warn(
                "As in statsmodels, and unlike in R, a row is at risk at its entry time, and some "
                "events fall on one. For (start, stop] intervals, add a tiny amount to entry."
            )
        ranks = self.time.codes(self.time.values)
        sets = RiskSets(ranks[None], len(self.time.support), status.values, np.ones((1, table.n)))
        self.columns["rank"] = table.define("time_rank", ranks.astype(float))
        self.hazard = table.define("nelson_aalen", sets.cumulative_hazard(sets.weight)[0])
        strata = self.columns.get("strata")
        if strata and table.n < _MATCHED_SET * len(table[strata].support):
            self._matched = strata
        return super().prepare(context, outcome, names)

    @property
    def clusters(self) -> list[str]:
        return super().clusters or ([self._matched] if self._matched else [])

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.duration.hazard_regression import PHReg

        rows = problem.pick("status", "entry", "strata", "offset")
        model = PHReg(problem.y, problem.x, ties=self.ties, **rows)
        centred = problem.x - problem.x.mean(axis=0)
        options = {"start_params": self._start(problem, centred, model), **problem.options.fit_kwds}
        result = model.fit(**options)
        # PHReg does not report whether it converged.
        hessian = model.hessian(result.params)
        check_bounded(centred, model.score(result.params), hessian)
        cov = np.asarray(result.cov_params())
        if "groups" in problem.rows:
            # PHReg's own sandwich ignores Efron's ties, and is wrong if a row is in no risk set.
            scores = _scores_by_group(problem, centred, result.params, self.ties == "efron")
            influence = scores @ np.linalg.inv(hessian)
            cov = influence.T @ influence
        return Fit(np.asarray(result.params), cov)

    def _start(self, problem: Problem, centred: Array, model: Any) -> Array:
        """A start near the maximum: PHReg's undamped steps overshoot on a strong predictor."""
        basis = whiten(centred.T).matrix
        x, start = (basis @ centred.T)[None], np.zeros((1, len(basis)))
        if problem.pick("entry", "strata"):

            def derivatives(params: Array) -> tuple[Array, Array]:
                at = params[0] @ basis
                return (basis @ model.score(at))[None], -(basis @ model.hessian(at) @ basis.T)[None]

            return maximise(derivatives, partial(reach, x), start, ROUGH).params[0] @ basis
        sets = self._risk_sets(problem, np.ones((1, len(centred))))
        return fit_cox(x, sets, start, problem.offset, self.ties == "efron").params[0] @ basis

    def _risk_sets(self, problem: Problem, weight: Array) -> RiskSets:
        ranks, count = problem.rows["rank"], len(self.time.support)
        if self.time.n_missing:  # an imputer replaces times, so the table's order does not hold
            from scipy.stats import rankdata

            ranks, count = rankdata(problem.y, "dense", axis=-1) - 1, weight.shape[1]
        return RiskSets(np.atleast_2d(ranks).astype(np.intp), count, problem.rows["status"], weight)

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        if not problem.options.are_default or problem.pick("entry", "strata", "groups"):
            return None
        if self.ties == "efron" and not np.isin(problem.weight, (0, 1)).all():
            return None  # his correction counts the tied events one by one
        x = problem.x
        sets = self._risk_sets(problem, problem.weight)
        start = np.broadcast_to(0.0 if start is None else start, x.shape[:2])
        fit = fit_cox(x, sets, start, problem.offset, self.ties == "efron")
        return Twin.of(fit)


def _scores_by_group(problem: Problem, centred: Array, params: Array, efron: bool) -> Array:
    rows, zeros = problem.rows, np.zeros(len(centred))
    risk, residuals = np.exp(centred @ params + problem.offset), np.zeros_like(centred)
    strata = rows.get("strata", zeros)
    per_row = centred, risk, problem.y, rows["status"], rows.get("entry", zeros)
    for stratum in np.unique(strata[rows["status"] > 0]):
        own = strata == stratum
        residuals[own] = score_residuals(*(each[own] for each in per_row), efron=efron)
    return np.column_stack([np.bincount(rows["groups"], each) for each in residuals.T])
