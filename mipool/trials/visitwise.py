"""Least squares at each visit, as least-squares means and their differences."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mipool.analyses import Analysis, Context, Fits
from mipool.analyses.models.least_squares import SANDWICHES
from mipool.analyses.outcome import Outcome
from mipool.data import Block, Design, Layout, split_formula
from mipool.data.formula.collinearity import refuse_collinear
from mipool.data.formula.counterfactual import counterfactual, warn_of_arm_products
from mipool.data.visits import SPLIT_SUBJECTS, Schedule, levels, warn_of_numbered_arms
from mipool.errors import DataError, OptionError, check_choice
from mipool.imputers.reference_based.events import reference_arms
from mipool.kernels.linalg import SINGULAR, Array, cross, gram, inverse_root, predict


class _Solution(NamedTuple):
    """For each fit: the means (arms,), each subject's weight in them, residuals and leverages."""

    means: Array
    weights: Array
    residual: Array
    leverage: Array
    rank: Array


class Visitwise(Analysis):
    """One ANCOVA a visit. The terms are the differences at every visit, and then the means."""

    title = "ANCOVA"
    splits_clusters = True

    def __init__(self, formula: str, context: Context, layout: Layout) -> None:
        subject, visit, reference = layout.subject, layout.visit, layout.reference
        table, (left, right) = context.table, split_formula(formula)
        if visit is not None and subject is None:
            raise OptionError("visit= needs subject=, the column that names subjects.")
        self.description, self.cov_type = formula, _cov_type(context)
        self.group = table.complete("group", layout.group)
        self.cluster = None if subject is None else table.complete("subject", subject)
        self.schedule = Schedule.read(table, subject, visit)
        self.outcome = Outcome(left, context, "number")
        if len(self.schedule.visits) > 1:
            self.outcome.follow_data_sets()
        self.design = Design(right, table, context.scope, context.rows)
        self.linear = self.outcome.is_linear()
        self._check_design()
        self._check_schedule(context)

        rows = slice(None) if context.rows is None else context.rows
        self.visits = np.unique(self.schedule.visit[rows])
        all_arms, arm_of_row = levels(table[self.group])
        present, first = np.unique(arm_of_row[rows], return_index=True)
        if len(present) > 20:
            raise DataError(f"Column {self.group!r} has {len(present)} values, too many for arms.")
        self.arm_values = table[self.group].values[rows][first]
        referred = reference_arms(
            all_arms[present[0]] if reference is None else reference, all_arms, self.group
        )
        pairs = [(a, referred[a]) for a in present if referred[a] != a and referred[a] in present]
        differences = np.array([1.0 * (present == a) - (present == b) for a, b in pairs])
        each = np.eye(len(self.visits))
        self.contrasts = np.vstack(
            [
                np.kron(each, differences.reshape(-1, len(present))),
                np.kron(each, np.eye(len(present))),
            ]
        )
        when = [
            "" if visit is None else f" | {visit}={self.schedule.visits[v]}" for v in self.visits
        ]
        if visit is None and any(str(arm).replace(".", "").isdigit() for arm in all_arms):
            all_arms = [f"{self.group}={arm}" for arm in all_arms]  # a term must not be a number
        self.names = [f"{all_arms[a]} - {all_arms[b]}{at}" for at in when for a, b in pairs]
        self.names += [f"{all_arms[a]}{at}" for at in when for a in present]
        self.roles = self.outcome.roles(self.design)
        if visit is None:
            self.roles = replace(self.roles, family="number", normal_errors=True)

    def _check_design(self) -> None:
        if self.group not in self.design.columns:
            raise OptionError(
                f"The formula {self.description!r} does not use the arm, {self.group!r}. Add it."
            )
        warn_of_arm_products(self.design, self.group)
        warn_of_numbered_arms(self.design, self.group)
        refuse_collinear(self.design)

    def _check_schedule(self, context: Context) -> None:
        notes = context.table.notes
        if absent := int((self.schedule.grid < 0).sum()):
            notes.warn(
                f"Visits that have no row are neither imputed nor analysed: {absent}. "
                "ReferenceBased adds such rows."
            )

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        fits, apart = Fits.blank(block, len(self.contrasts)), self._by_visit(block)
        weight, whitening = apart.weight, self.design.whitening
        x, y, n = self.design.whitened(apart), self.outcome(apart) * weight, weight.sum(axis=1)
        share = weight / np.maximum(n, 1)[:, None]
        averages = [
            cross(counterfactual(self.design, apart, self.group, v), share) for v in self.arm_values
        ]
        targets = np.stack(averages, axis=1) @ whitening.T

        products = gram(x, weight)
        root, rank = inverse_root(products)
        spanned = targets @ root @ root.mT @ products
        lost = (np.abs(spanned - targets) > 1e-5).any(axis=2) | (n <= rank)[:, None]
        x *= weight[:, None]
        solution = (
            _solve(x, y, targets, root, rank) if batched else _statsmodels(x, y, targets, weight)
        )
        cov = self._covariance(solution, weight)

        fits.params = solution.means.reshape(len(block), -1) @ self.contrasts.T
        fits.cov = self.contrasts @ cov @ self.contrasts.T
        unknown = lost.reshape(len(block), -1) @ (self.contrasts.T != 0)
        for index in np.flatnonzero(unknown.any(axis=1)):
            fits.forget(int(index), unknown[index])
        if self.cov_type == "nonrobust":
            fits.df = (n - rank).reshape(len(block), -1).min(axis=1).astype(float)
        return fits

    def _by_visit(self, block: Block) -> Block:
        """R × V data sets, in which a subject has the same position at every visit."""
        (count, n), visits = block.rows.shape, len(self.schedule.visits)
        if visits == 1:
            return block
        flat = np.flatnonzero(block.weight)
        rows, owner = block.rows.take(flat), flat // n
        label = self.schedule.subject.take(rows)
        if block.repeats is not None:
            label += block.repeats.take(flat) * len(self.schedule.subjects)
        present = np.zeros((count, label.max(initial=0) + 1), bool)
        label += owner * present.shape[1]
        present.reshape(-1)[label] = True
        slots = present.cumsum(axis=1) - 1
        source = np.full((count, visits, max(slots.max() + 1, 1)), -1)
        target = (owner * visits + self.schedule.visit.take(rows)) * source.shape[2]
        source.reshape(-1)[target + slots.take(label)] = flat
        if (source >= 0).sum() < len(flat):
            raise OptionError(SPLIT_SUBJECTS)
        source = source[:, self.visits].reshape(-1, source.shape[2])
        filled = block.table.incomplete(self.roles.columns or ())
        cells = {name: block.values(name).take(source) for name in filled}
        live = source >= 0
        return Block(
            block.table, block.rows.take(source), None if live.all() else live, cells=cells
        )

    def _covariance(self, solution: _Solution, weight: Array) -> Array:
        """The means' joint covariance. A subject's residuals are what ties the visits together."""
        visits, arms, size = len(self.visits), len(self.arm_values), weight.shape[1]
        n = weight.sum(axis=1)
        inflation = np.sqrt(n / np.maximum(n - solution.rank, 1))[:, None]
        if self.cov_type != "nonrobust":
            free = np.maximum(1 - solution.leverage, 1e-12) ** (SANDWICHES[self.cov_type] / 2)
            residual = solution.residual / free * (inflation if self.cov_type == "HC1" else 1)
            parts = (solution.weights * residual[:, None]).reshape(-1, visits * arms, size)
            return parts @ parts.mT
        residual = (solution.residual * inflation).reshape(-1, visits, size)
        seen, parts = (
            weight.reshape(residual.shape),
            solution.weights.reshape(-1, visits * arms, size),
        )
        sigma = residual @ residual.mT / np.maximum(seen @ seen.mT, 1)
        return parts @ parts.mT * sigma.repeat(arms, axis=1).repeat(arms, axis=2)


def _solve(x: Array, y: Array, targets: Array, root: Array, rank: Array) -> _Solution:
    basis = root.mT @ x
    effects, loadings = cross(basis, y), targets @ root
    leverage = np.einsum("rkn,rkn->rn", basis, basis)
    return _Solution(
        cross(loadings, effects), loadings @ basis, y - predict(basis, effects), leverage, rank
    )


def _statsmodels(x: Array, y: Array, targets: Array, weight: Array) -> _Solution:
    from statsmodels.regression.linear_model import OLS

    count, arms, _ = targets.shape
    means, weights = np.zeros((count, arms)), np.zeros((count, arms, y.shape[1]))
    (residual, leverage), rank = np.zeros((2, *y.shape)), np.zeros(count)
    for i in np.flatnonzero(weight.any(axis=1)):
        kept = weight[i] > 0
        values, vectors = np.linalg.eigh(x[i] @ x[i].T)
        basis = vectors[:, values > SINGULAR * values[-1]]  # without levels that are absent
        model = OLS(y[i, kept], x[i][:, kept].T @ basis, hasconst=False)
        fit = model.fit()
        means[i], rank[i] = targets[i] @ basis @ fit.params, basis.shape[1]
        weights[i][:, kept] = targets[i] @ basis @ model.pinv_wexog
        residual[i, kept], leverage[i, kept] = fit.resid, np.vecdot(model.exog, model.pinv_wexog.T)
    return _Solution(means, weights, residual, leverage, rank)


def _cov_type(context: Context) -> str:
    options = context.options
    if options.cov_kwds or options.fit_kwds:
        raise OptionError("ancova takes no cov_kwds or fit_kwds. For those, use ols with subset=.")
    check_choice("cov_type", options.cov_type or "nonrobust", ("nonrobust", *SANDWICHES))
    return options.cov_type or "nonrobust"
