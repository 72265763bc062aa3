"""Cox's proportional hazards model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.base import OPTIMISER_KWDS, Model
from mipool.analyses.models.divergence import NOT_CONVERGED, check_bounded
from mipool.analyses.models.problem import Fit, Problem, Scores, Twin
from mipool.analyses.outcome import Outcome
from mipool.data import Table
from mipool.errors import DataError, FitError, OptionError, check_choice
from mipool.kernels.cox import PartialLikelihood, RiskSets, Steps, first_at_risk, fit_cox, risk_sets
from mipool.kernels.linalg import Array, predict, whiten
from mipool.kernels.newton import Maximum

_MATCHED_SET = 10  # resampling the rows of strata smaller than this breaks their risk sets up


class Cox(Model):
    title, ratio = "Cox regression", "hazard ratio"
    absorbs_intercept = fit_takes_groups = True
    cov_types = ("nonrobust", "HC0")
    fit_options = (*OPTIMISER_KWDS, "groups")
    references: tuple[str, ...] = (
        "Cox (1972). Journal of the Royal Statistical Society B 34, 187-220.",
    )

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
        if "entry" in self.columns:
            _review_entry(table, entry, self.time.values, status.values == 1)
        ranks = self.time.codes(self.time.values)
        sets = RiskSets(ranks[None], len(self.time.support), status.values, np.ones((1, table.n)))
        self.columns["rank"] = table.define("time_rank", ranks.astype(float))
        self.hazard = table.define("nelson_aalen", sets.cumulative_hazard(sets.weight)[0])
        if "weights" in self.columns:
            if context.options.fit_kwds:
                raise OptionError("statsmodels has no weighted Cox model. Leave out fit_kwds.")
            table.facts["Weights"] = self.columns["weights"].removeprefix("given ") + (
                "" if context.options.cov_type else ", with a robust variance"
            )
        strata = self.columns.get("strata")
        if strata and table.n < _MATCHED_SET * len(table[strata].support):
            self._matched = strata
        return super().prepare(context, outcome, names)

    @property
    def clusters(self) -> list[str]:
        return super().clusters or ([self._matched] if self._matched else [])

    def is_robust(self, problem: Problem) -> bool:
        """Whether the covariance is a sandwich."""
        cov_type = problem.options.cov_type or ("HC0" if "weights" in problem.rows else None)
        return cov_type == "HC0" or "groups" in problem.rows

    def fit(self, problem: Problem) -> Fit:
        centred = problem.x - problem.x.mean(axis=0)
        basis = whiten(centred.T).matrix
        block = as_block(replace(problem, x=centred @ basis.T))
        fit = self._maximum(block, None)
        if "weights" in problem.rows:  # PHReg has none
            params = fit.params[0] @ basis
        else:
            # Its undamped steps overshoot on a strong predictor, unless they start nearby.
            params, cov = self._in_statsmodels(problem, centred, fit.params[0] @ basis)
            if not self.is_robust(problem):
                return Fit(params, cov)
        at = self.likelihood(as_block(replace(problem, x=centred)), params[None])
        scores, information = at.scores(), at.information()
        check_bounded(centred, scores[0].sum(axis=1), information[0])
        if not fit.converged[0]:
            raise FitError(NOT_CONVERGED)
        # PHReg's own sandwich ignores Efron's ties, and is wrong if a row is in no risk set.
        cov = np.linalg.inv(information)
        return Fit(params, (sandwich(block, cov @ scores) if self.is_robust(problem) else cov)[0])

    def _in_statsmodels(
        self, problem: Problem, centred: Array, start: Array
    ) -> tuple[Array, Array]:
        from statsmodels.duration.hazard_regression import PHReg

        rows = problem.pick("status", "entry", "strata", "offset")
        kept: Any = slice(None)
        if "entry" in rows:  # PHReg has a row at risk at its entry time
            rows["entry"] = first_at_risk(rows["entry"], problem.y, rows["status"])
            kept = rows["entry"] <= problem.y
        rows = {name: values[kept] for name, values in rows.items()}
        model = PHReg(problem.y[kept], problem.x[kept], ties=self.ties, **rows)
        result = model.fit(**{"start_params": start, **problem.options.fit_kwds})
        # PHReg does not report whether it converged.
        check_bounded(centred, model.score(result.params), model.hessian(result.params))
        return np.asarray(result.params), np.asarray(result.cov_params())

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        if problem.options.cov_kwds or problem.options.fit_kwds:
            return None
        fit = self._maximum(problem, start)
        twin = Twin.of(fit, lambda: self.likelihood(problem, fit.params).scores())
        if not self.is_robust(problem):
            return twin
        with np.errstate(all="ignore"):
            influence = twin.cov @ self.likelihood(problem, fit.params).scores()
            return twin._replace(cov=sandwich(problem, influence))

    def estimating_function(self, reference: Problem, params: Array) -> Scores | None:
        """The part of the score residual that depends on x: (x − c)(δ − Λ exp(x′β)).

        Λ is the row's cumulative baseline hazard, and c the mean of x in its risk sets. In a
        matched set both depend on the row's own x, so they cannot be held fixed.
        """
        if self._matched:
            return None
        steps = Steps(self._risk_sets(reference), efron=False)
        at = PartialLikelihood(reference.x, steps, params @ reference.x + reference.offset)
        hazard = steps.exposed(at.jumps).mean(axis=0)
        totals = np.array([steps.exposed(at.jumps * mean).mean(axis=0) for mean in at.means])
        centre = totals / np.maximum(hazard, 1e-300)

        def scores(problem: Problem, rows: Array) -> Array:
            expected = hazard[rows] * np.exp(params @ problem.x + problem.offset)
            residuals = problem.rows.get("weights", 1.0) * (problem.rows["status"] - expected)
            return (problem.x - centre[:, rows].swapaxes(0, 1)) * residuals[:, None]

        return scores

    def likelihood(self, problem: Problem, params: Array) -> PartialLikelihood:
        """A block's partial likelihood at (R, k) estimates, with its scores and information."""
        x, steps = _centred(problem), Steps(self._risk_sets(problem), self.ties == "efron")
        return PartialLikelihood(x, steps, predict(x, params) + problem.offset)

    def _maximum(self, problem: Problem, start: Array | None) -> Maximum:
        x, sets = _centred(problem), self._risk_sets(problem)
        start = np.broadcast_to(0.0 if start is None else start, x.shape[:2])
        return fit_cox(x, sets, start, problem.offset, self.ties == "efron")

    def _risk_sets(self, problem: Problem) -> RiskSets:
        rows, weight = problem.rows, problem.total_weight
        # Where an imputer replaces times, the table's order does not hold.
        if self.time.n_missing or problem.pick("entry", "strata"):
            return risk_sets(problem.y, rows["status"], weight, *map(rows.get, ("entry", "strata")))
        ranks = rows["rank"].astype(np.intp)
        return RiskSets(ranks, len(self.time.support), rows["status"], weight)


def _review_entry(table: Table, entry: Any, time: Array, died: Array) -> None:
    if np.isin(entry[entry < time], time[died]).any():
        table.notes.note(
            "As in R, and unlike in statsmodels, a row is at risk only after its entry time: rows "
            "are (start, stop] intervals."
        )
    if instant := (died & (entry == time)).sum():
        table.notes.warn(
            f"{instant:,} events fall at their own row's entry time, and are taken to have entered "
            "just before it. R drops such rows. Give them an earlier entry, or leave them out."
        )


def as_block(problem: Problem) -> Problem:
    """One data set as a block of one."""
    rows = {name: values[None] for name, values in problem.rows.items()}
    weight = np.ones((1, len(problem.y)))
    return Problem(problem.y[None], problem.x.T[None], rows, problem.options, weight)


def sandwich(problem: Problem, influence: Array) -> Array:
    """The covariance of estimates, from each row's (R, k, n) influence and any `groups`."""
    if "groups" not in problem.rows:
        return influence @ influence.mT
    sums = (
        np.array([np.bincount(groups, each) for each in rows])
        for groups, rows in zip(problem.rows["groups"], influence)
    )
    return np.array([each @ each.T for each in sums])


def _centred(problem: Problem) -> Array:
    """The design less its strata's means. They share running sums, so need risks of like size."""
    if "strata" not in problem.rows:
        return problem.x
    x, live = problem.x.copy(), problem.weight != 0
    for columns, strata, kept in zip(x, problem.rows["strata"], live):
        sizes = np.maximum(np.bincount(strata, kept), 1)
        for column in columns:
            column -= (np.bincount(strata, column * kept) / sizes)[strata]
    return x * live[:, None]
