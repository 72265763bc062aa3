"""Grambsch and Therneau's test that hazard ratios do not change with time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mipool.analyses import Analysis, Fits, Regression
from mipool.analyses.models.cox import Cox, sandwich
from mipool.analyses.models.problem import Problem
from mipool.combiners import Combiner
from mipool.data import Block
from mipool.engine import Run
from mipool.errors import DataError, Notes, check_choice
from mipool.kernels.cox import risk_sets
from mipool.kernels.linalg import Array, cross
from mipool.postestimation.hypotheses import WaldTests, wald_test
from mipool.postestimation.survival.running import require_cox


class Trends(Analysis):
    """The scores for each coefficient times a function of time, for each event.

    They are freed of the coefficients' own scores, so a Wald test of them is the score test.
    """

    title = "Test of proportional hazards"

    def __init__(self, regression: Regression, transform: str, start: Array) -> None:
        assert isinstance(regression.model, Cox)
        self.regression, self.model, self.transform = regression, regression.model, transform
        self.names, self.description, self._start = regression.names, regression.description, start
        self.roles, self.options = regression.roles, regression.options
        self.cluster, self.takes_case_weights = regression.cluster, regression.takes_case_weights

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        return self._scores(block, batched, start)[0]

    def linearise(self, block: Block) -> tuple[Fits, Array]:
        """The fits, and each row's influence on them."""
        return self._scores(block, True, None)

    def _scores(self, block: Block, batched: bool, start: Array | None) -> tuple[Fits, Array]:
        fits = self.regression.fit(block, batched, None if start is None else self._start)
        unusable = np.isnan(fits.params).any(axis=1)
        absent = dict.fromkeys(np.flatnonzero(unusable).tolist(), "a level is absent")
        x = self.regression.design.matrix(block)[:, 1:]
        x = x - (cross(x, block.weight) / block.weight.sum(axis=1, keepdims=True))[..., None]
        problem = self.regression.problem(block, x)
        with np.errstate(all="ignore"):
            at = self.model.likelihood(problem, np.nan_to_num(fits.params))
            sets, clock = at.steps.sets, self._clock(problem)
            events = sets.events.sum(axis=1, keepdims=True)
            clock = clock - np.vecdot(clock, sets.events)[:, None] / events
            effect = np.zeros(sets.shape)
            effect.flat[sets.cells] = clock / events
            mixed, plain = at.information(effect), at.information()
            plain[unusable] = np.eye(x.shape[1])
            through = np.linalg.solve(plain, mixed).mT
            influence = at.scores(effect) - through @ at.scores()
            cov = at.information(effect**2) - through @ mixed
            if self.model.is_robust(problem):
                cov = sandwich(problem, influence)
        failures = absent | fits.failures
        return replace(fits, params=influence.sum(axis=2), cov=cov, failures=failures), influence

    def _clock(self, problem: Problem) -> Array:
        """The function of each row's time."""
        time, rows = problem.y, problem.rows
        if self.transform in ("identity", "log"):
            return time if self.transform == "identity" else np.log(np.where(time > 0, time, 1))
        sets = risk_sets(time, rows["status"], problem.weight, rows.get("entry"), None)
        if self.transform == "rank":
            tied = sets.total(problem.weight)
            ranks = (np.cumsum(tied, axis=1) - tied / 2) / tied.sum(axis=1, keepdims=True)
            return ranks.take(sets.cells)
        left = np.where(sets.deaths > 0, 1 - sets.deaths / sets.at_risk(problem.weight), 1.0)
        before = np.cumprod(np.pad(left[:, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)
        return 1 - before.take(sets.cells)


def proportional_hazards(
    run: Run, regression: Regression, combiner: Combiner, transform: str
) -> WaldTests:
    """A test for each term, and one of them all."""
    require_cox(regression, "The test of proportional hazards")
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    analysis = Trends(regression, transform, run.estimates.original.mean(axis=0))
    died = run.table[regression.model.columns["status"]].values > 0
    if (
        transform == "log"
        and (analysis.model.time.values[died & regression.design.rows] == 0).any()
    ):
        raise DataError("Some events are at time 0, which has no log. Use transform='km'.")
    again = run.again(analysis)
    Notes({text: warn for text, warn in again.notes.items() if text not in run.notes}).emit()
    rows = np.eye(len(again.estimates.names))
    hypotheses = {name: rows[at] for name, at in regression.term_positions().items()}
    tests = {
        name: wald_test(again.estimates, combiner, (), matrix)
        for name, matrix in (hypotheses | {"GLOBAL": rows}).items()
    }
    return WaldTests(tests, f"Tests of proportional hazards, against a trend in {transform} time")
