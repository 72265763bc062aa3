"""Warn where a trial's imputation model lacks a term or a subgroup of the analysis."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from mipool.data import Design, Scope, quote, split_formula
from mipool.data.visits import Schedule
from mipool.engine.job import Job
from mipool.errors import MipoolError, listing
from mipool.imputers import Delta, ReferenceBased
from mipool.imputers.follow_up.specification import FollowUp
from mipool.imputers.reference_based.rescaled import analysed_scale
from mipool.kernels.linalg import Array, whiten

_NEGLIGIBLE = 0.02
"""The share of a term's own variation that may go unmodelled, as when a spline's knots differ."""


def review_trial_model(job: Job, options: Any) -> None:
    """Compare the spaces that the two formulas span, so that their spelling does not matter."""
    filler, roles, table = job.source.filler, job.analysis.roles, job.source.table
    imputer = filler.imputer
    while isinstance(imputer, Delta):
        imputer = imputer.inner
    drawn = [name for name in filler.columns if name not in filler.copied]
    if not isinstance(imputer, ReferenceBased | FollowUp) or roles.design is None:
        return
    analysed = np.ones(table.n, bool) if job.subset.rows is None else ~job.subset.excluded
    if set(drawn).isdisjoint(roles.outcome) or not table.incomplete_rows(drawn)[analysed].any():
        return
    if set(drawn).intersection(roles.design.columns):
        return
    if isinstance(imputer, ReferenceBased) and imputer.family == "gaussian":
        _review_scale(imputer, roles.outcome_design)
    scope = Scope.capture(options.get("formula_engine"), options.get("eval_env"))
    with suppress(MipoolError):  # stored imputations may have lost a variable of their formula
        _Comparison(job, imputer, scope, drawn, analysed).review()


def _review_scale(imputer: ReferenceBased, computed: Design | None) -> None:
    if computed is None or (name := imputer.outcome(computed.table)) not in computed.columns:
        return
    scale = analysed_scale(computed, name)
    if scale == "other" or (scale == "log" and not imputer.logged):
        remedy = "Make the analysis' outcome a column, and impute that."
        if scale == "log":
            remedy = f"Write np.log({quote(name)}) on the left of the imputer's formula."
        computed.table.notes.warn(
            f"The imputation model is normal on another scale of {name!r} than the analysis, which "
            f"can bias estimates. {remedy}"
        )


class _Comparison:
    """Both designs on the rows whose covariates are known. The analysis' is 0 outside its rows."""

    def __init__(self, job: Job, imputer: Any, scope: Scope, drawn: list[str], rows: Array) -> None:
        table, roles = job.source.table, job.analysis.roles
        assert roles.design is not None
        self.table, self.design, layout = table, roles.design, table.layout
        self.outcome, right = split_formula(imputer.formula)
        model = Design(right, table, scope, display=False)
        strata = list(getattr(imputer, "strata", None) or ())
        schedule = Schedule.read(table, layout.subject, layout.visit)
        # A baseline may enter the imputation model as its first visit.
        first = table[drawn[0]].values[schedule.grid[schedule.subject, 0]]
        baselines = [c for c in roles.columns or () if _equal(table[c].values, first)]
        read = (*drawn, *model.columns, *baselines)
        self.unread = [c for c in roles.outcome if c not in read and table[c].replaced is None]
        self.restricted = job.subset.rows is not None and not job.subset.columns
        if self.restricted:
            rows = roles.design.rows
        known = np.flatnonzero(~table.incomplete_rows([*model.columns, *self.design.columns]))
        self.rows = rows[known]
        self.seen = ~np.any([np.isnan(table[name].values[known]) for name in drawn], axis=0)
        stratum = table[table.grouping("strata", strata)].values[known] if strata else 0 * known
        self.model = np.vstack([stratum == np.unique(stratum)[:, None], _matrix(model, known)])
        for name in set(baselines).intersection(self.design.columns):
            self.model = np.vstack([self.model, table[name].values[known]])
        self.x = np.zeros((len(self.design.names), len(known)))
        self.x[:, self.rows] = _matrix(self.design, known[self.rows])
        self.arm = table[layout.group].values[known] if layout.group else 0 * known
        visit = schedule.visit[known]
        visits = np.unique(visit[self.rows])
        self.at_visits = np.isin(visit, visits)
        apart = len(visits) == 1 or getattr(job.analysis, "fits_each_visit", False)
        self.parts = [visit == each for each in visits] if apart else [self.at_visits]
        self.by_visit = f"*C({quote(str(layout.visit))})" if apart and visit.any() else ""

    def review(self) -> None:
        """Every term must be in the model, and those with the arm at each visit that is fitted."""
        notes, group = self.table.notes, self.table.layout.group
        terms = [term for term in self.design.terms if term.factors]
        of_arm = [term for term in terms if str(group) in self.design.reads(term)]
        omitted = self._lacking(terms, terms, self.rows, self.rows)
        for part in self.parts if self.by_visit else ():
            ordered = [*(term for term in terms if term not in of_arm), *of_arm]
            omitted += self._lacking(ordered, of_arm, self.rows & part, self.rows | ~self.at_visits)
        names = [t.name + self.by_visit * (t in of_arm) for t in terms if t in omitted]
        if names := [*names, *map(quote, self.unread)]:
            notes.warn(
                f"The imputation model for the outcome {self.outcome!r} omits {listing(names)}, "
                "which the analysis has, so those effects are pulled towards 0 and the others may "
                f"be biased. Add {' + '.join(names)} to the imputer's formula."
            )
        if self.restricted and self._pools_subgroup():
            cells = f"{quote(str(group))}{self.by_visit}" if group else self.by_visit[1:] or "1"
            notes.warn(
                "The imputer is fitted to rows outside the subset too, so the subset's effects are "
                "pulled towards theirs. Filter the data before the call, or add the subgroup's "
                f"interaction with {cells} to the imputer's formula."
            )

    def _lacking(
        self, terms: list[Any], wanted: list[Any], inside: Array, rows: Array
    ) -> list[Any]:
        """Those `wanted` that the model does not span on the rows, given the terms before them."""
        owners = [None, *(term for term in terms for _ in self.x[term.span])]
        x = np.vstack([inside, *(self.x[term.span] * inside for term in terms)])[:, rows]
        whitening = whiten(x).matrix
        left = _unexplained(self.model[:, rows], whitening @ x)
        found = []
        for i, row in enumerate(whitening):
            if (share := left[i, i]) > 1e-8:
                left = left - np.outer(left[i], left[i]) / share
            if share > _NEGLIGIBLE and (term := owners[np.flatnonzero(row)[-1]]) in wanted:
                found.append(term)
        return found

    def _pools_subgroup(self) -> bool:
        """Whether some arm's mean in the subset is informed by outcomes outside it."""
        rows = self.at_visits & (self.rows | self.seen)
        arms = self.arm == np.unique(self.arm)[:, None]
        cells = np.vstack([arms & part & self.rows for part in self.parts])[:, rows]
        cells = cells[cells.any(axis=1)]
        cells = cells / np.sqrt(cells.mean(axis=1, keepdims=True))
        # Less what would be unexplained within the subset too, which is a term that is omitted.
        inside = self.rows[rows]
        within = _unexplained(self.model[:, rows][:, inside], cells[:, inside]) * inside.mean()
        left = _unexplained(self.model[:, rows], cells) - within
        return bool((np.diag(left) > _NEGLIGIBLE).any())


def _equal(a: Array, b: Array) -> bool:
    both = ~np.isnan(a + b)
    return bool(both.any() and np.allclose(a[both], b[both]))


def _matrix(design: Design, rows: Array) -> Array:
    return design.at({name: design.table[name].values[rows] for name in design.columns}, len(rows))


def _unexplained(model: Array, x: Array) -> Array:
    """The mean cross-products of the (k, n) columns' residuals from the model."""
    explained = x @ (whiten(model).matrix @ model).T / x.shape[1]
    return x @ x.T / x.shape[1] - explained @ explained.T
