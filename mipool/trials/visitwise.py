"""Least squares at each visit, as least-squares means and their differences."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mipool.analyses import Context, Fits
from mipool.analyses.models.least_squares import SANDWICHES
from mipool.data import Block, Layout
from mipool.errors import OptionError, check_choice
from mipool.kernels.linalg import SINGULAR, Array, cross, gram, inverse_root, predict
from mipool.trials.trial_analysis import TrialAnalysis

_FEW_DF = 30


class _Solution(NamedTuple):
    """For each fit: the means (arms,), each subject's weight in them, residuals and leverages."""

    means: Array
    weights: Array
    residual: Array
    leverage: Array
    rank: Array


class Visitwise(TrialAnalysis):
    """One ANCOVA a visit. The terms are the differences at every visit, and then the means."""

    title = "ANCOVA"

    def __init__(self, formula: str, context: Context, layout: Layout) -> None:
        self.cov_type = _cov_type(context)
        super().__init__(formula, context, layout, "number")
        self.linear = self.outcome.is_linear()
        if layout.visit is None:
            self.roles = replace(self.roles, family="number", normal_errors=True)

    def doubt_covariance(self) -> str | None:
        subjects = np.bincount(self.schedule.visit[self.design.rows])[self.comparisons.visits].min()
        if self.cov_type in ("nonrobust", "HC3") or subjects - len(self.design.names) >= _FEW_DF:
            return None
        return (
            f"With {subjects} subjects, cov_type={self.cov_type!r} gives intervals that are too "
            "narrow. Use 'HC3', or leave cov_type out."
        )

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        contrasts = self.comparisons.contrasts
        fits, apart = Fits.blank(block, len(contrasts)), self.by_visit(block)
        weight, whitening = apart.weight, self.design.whitening
        x, y, n = self.design.whitened(apart), self.outcome(apart) * weight, weight.sum(axis=1)
        share = weight / np.maximum(n, 1)[:, None]
        averages = [cross(each, share) for each in self.in_each_arm(apart)]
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

        fits.params = solution.means.reshape(len(block), -1) @ contrasts.T
        fits.cov = contrasts @ cov @ contrasts.T
        unknown = lost.reshape(len(block), -1) @ (contrasts.T != 0)
        for index in np.flatnonzero(unknown.any(axis=1)):
            fits.forget(int(index), unknown[index])
        if self.cov_type == "nonrobust":
            fits.df = (n - rank).reshape(len(block), -1).min(axis=1).astype(float)
        return fits

    def _covariance(self, solution: _Solution, weight: Array) -> Array:
        """The means' joint covariance. A subject's residuals are what ties the visits together."""
        visits, (_, arms, size) = len(self.comparisons.visits), solution.weights.shape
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
