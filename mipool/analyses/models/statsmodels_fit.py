"""Fit one data set with statsmodels, despite bad scaling or absent levels."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mipool.analyses.base import Fits
from mipool.analyses.models.base import Model
from mipool.analyses.models.divergence import NOT_CONVERGED, Unbounded
from mipool.analyses.models.problem import Fit, Problem
from mipool.errors import FitError, Notes, described
from mipool.kernels.linalg import SINGULAR, Array

_WELL_SCALED = 1e-4, 1e3


def _is_of_options(warning: warnings.WarningMessage) -> bool:
    kinds = "NotImplementedWarning", "SpecificationWarning", "ValueWarning"
    return warning.category.__name__ in kinds or "no effect" in str(warning.message)


@dataclass
class Single:
    """Fits the design times a basis, and maps the estimates back.

    `names` and `whitening` are the design's, and `n_extra` counts the parameters after the
    coefficients.
    """

    model: Model
    names: list[str]
    whitening: Array
    n_extra: int

    @property
    def _skip(self) -> int:
        return int(self.model.absorbs_intercept)

    @cached_property
    def back(self) -> Array:
        """The map from a twin's parameters to the model's own."""
        return self.expand(self.whitening.T[:, self._skip :])

    @cached_property
    def _well_scaled(self) -> bool:
        scales = np.linalg.svd(self.whitening, compute_uv=False)
        return bool(_WELL_SCALED[0] < scales[-1] and scales[0] < _WELL_SCALED[1])

    def fit(self, problem: Problem, fits: Fits, index: int) -> Notes:
        """Record the fit, or why it failed. Returns what statsmodels says that it left undone."""
        caught: Any = []
        try:
            with (
                warnings.catch_warnings(record=True, action="always") as caught,
                np.errstate(all="ignore"),
            ):
                basis, lost = self._estimable(problem)
                self._record(*self._attempt(problem, basis, bool(lost.any())), lost, fits, index)
        except Unbounded as error:
            fits.failures[index] = error.explain(problem.x, self.names)
        except FitError as error:
            fits.failures[index] = str(error)
        except MemoryError:
            raise
        except Exception as error:
            fits.failures[index] = described(error)
        # Its other warnings are of convergence, which is read from the result instead.
        ignored = (each for each in caught if _is_of_options(each))
        return Notes({f"statsmodels warns: {str(w.message).rstrip('.')}.": True for w in ignored})

    def fit_weighted(
        self, problem: Problem, weight: Array, fits: Fits, index: int
    ) -> Array | float:
        """The same for a weighted data set that the twin could not fit whole.

        statsmodels cannot weight every model, so the twin is given what is estimable. Returns the
        rows' influence.
        """
        if len(problem.x):
            basis, lost = self._estimable(problem)
            rows = {name: values.T[None] for name, values in problem.rows.items()}
            x = (problem.x @ basis).T[None]
            alone = Problem(problem.y.T[None], x, rows, problem.options, weight[None])
            twin = self.model.twin(alone, None) if lost.any() and basis.size else None
            if twin is not None and twin.ok[0]:
                self._record(Fit(twin.params[0], twin.cov[0]), basis, lost, fits, index)
                return self.expand(basis) @ twin.influence()[0] if twin.influence else np.nan
        self.fit(problem, fits, index)  # for its explanation, since the cause is seldom the weights
        fits.failures.setdefault(index, f"with its weights, {NOT_CONVERGED}")
        fits.params[index] = fits.cov[index] = np.nan
        return np.nan

    def _estimable(self, problem: Problem) -> tuple[Array, Array]:
        """A well-conditioned basis for one design, and the columns that it cannot estimate."""
        if not len(problem.x):
            raise FitError("no row is in the subset")
        basis = self.whitening.T
        x = problem.x @ basis
        for weight in problem.pick("weights", "var_weights").values():
            x = x[weight > 0]
        values, vectors = np.linalg.eigh(x.T @ x)
        null = values <= SINGULAR * values[-1]
        if not null.any():
            return basis[:, self._skip :], np.zeros(len(basis), bool)
        drift = np.linalg.norm(basis @ vectors[:, null], axis=1)
        lost = drift > 1e-7 * np.linalg.norm(basis, axis=1)
        if self._skip:  # the basis must leave out the constant as well
            x = x[:, 1:] - x[:, 1:].mean(axis=0)
            vectors = np.linalg.eigh(x.T @ x)[1]
        return basis[:, self._skip :] @ vectors[:, null.sum() :], lost

    def _attempt(self, problem: Problem, basis: Array, singular: bool) -> tuple[Fit, Array]:
        """Fit the design as it is if that is safe, and otherwise in the given basis."""
        plain, given = np.eye(len(basis))[:, self._skip :], problem.options.fit_kwds
        if given.keys() & {"free", "fe_pen"}:  # they would act on other coefficients in a basis
            return self.model.fit(problem), plain
        if not singular and (self._well_scaled or "start_params" in given):
            with suppress(FitError, ValueError):
                return self.model.fit(replace(problem, x=problem.x @ plain)), plain
        return self.model.fit(replace(problem, x=problem.x @ basis)), basis

    def _record(self, fit: Fit, basis: Array, lost: Array, fits: Fits, index: int) -> None:
        known = np.isfinite(np.diag(fit.cov)) & (np.diag(fit.cov) >= 0)
        if not np.isfinite(fit.params).all() or not known[: len(known) - self.n_extra].all():
            raise FitError("its estimates or their covariance are not finite")
        back, equations = self.expand(basis), len(self.model.equations) or 1
        fits.params[index], fits.df[index], fits.scale[index] = back @ fit.params, fit.df, fit.scale
        fits.cov[index] = back @ np.where(np.outer(known, known), fit.cov, 0) @ back.T
        unknown = (back[:, ~known] != 0).any(axis=1)
        fits.cov[index, unknown] = fits.cov[index, :, unknown] = np.nan
        # A parameter that stands for the intercept is lost with it.
        absorbing = self.model.absorb(np.ones(1), self.n_extra)[:, 0] != 0
        fits.forget(index, np.append(np.tile(lost[self._skip :], equations), absorbing & lost[0]))

    def expand(self, basis: Array) -> Array:
        """The map from all the parameters of a fit in this basis to the model's own."""
        slopes = np.kron(np.eye(len(self.model.equations) or 1), basis[self._skip :])
        shift = basis[0] if self._skip else np.zeros(slopes.shape[1])
        above = np.hstack([slopes, np.zeros((len(slopes), self.n_extra))])
        below = np.hstack([self.model.absorb(shift, self.n_extra), np.eye(self.n_extra)])
        return np.vstack([above, below])
