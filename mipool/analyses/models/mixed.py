"""Linear mixed models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.base import OPTIMISER_KWDS, Model
from mipool.analyses.models.problem import Fit, Problem, Scores, Twin
from mipool.analyses.outcome import Outcome
from mipool.data import Design
from mipool.errors import DataError, FitError
from mipool.kernels.clusters import Clusters
from mipool.kernels.glm import least_squares
from mipool.kernels.linalg import Array, inverse_root
from mipool.kernels.mixed import Moments, Profile, maximise_mixed

MAX_RANDOM_EFFECTS = 20

_BOUNDARY = 1e-4
"""A variance this small, beside the residual one, counts as 0."""


class MixedLM(Model):
    title, cov_types = "Linear mixed model", ("nonrobust",)
    fit_options = (*OPTIMISER_KWDS, "reml", "niter_sa", "do_cg", "fe_pen", "cov_pen", "free")
    counts_clusters = True

    def __init__(
        self, groups: Any, re_formula: str | None, vc_formula: Mapping[str, str] | None, reml: bool
    ) -> None:
        super().__init__(groups=groups)
        self.group_name = groups if isinstance(groups, str) else "Group"
        self.components = dict(sorted((vc_formula or {}).items()))
        self.re_formula = "1" if re_formula is None and not self.components else re_formula
        self.reml = reml

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        def design(text: str, rows: Array | None = context.rows, nested: bool = False) -> Design:
            text = str(text).strip().lstrip("~")
            return Design(text, context.table, context.scope, rows, nested=nested)

        if self.components:
            # Each group has its own columns, so the largest one stands for them all.
            groups = context.table[self.columns["groups"]]
            codes, rows = (
                groups.codes(groups.values),
                True if context.rows is None else context.rows,
            )
            largest = rows & (codes == np.bincount(codes, rows * np.ones(len(codes))).argmax())
            self.by_group = {k: design(text, largest, True) for k, text in self.components.items()}
        if self.re_formula not in (None, "0"):
            self.designs["re"] = design(str(self.re_formula))
        random = self.designs["re"].names if "re" in self.designs else []
        if len(random) > MAX_RANDOM_EFFECTS:
            raise DataError(
                f"re_formula gives {len(random):,} correlated random effects, and the limit is "
                f"{MAX_RANDOM_EFFECTS}. For an effect of each level with one variance, use "
                "vc_formula={'name': '0 + C(column)'}."
            )
        if "Intercept" in random and not self.components:
            self.intercept_variance = len(names)
        random = [self.group_name if name == "Intercept" else name for name in random]
        extra = [
            f"{a} Var" if i == j else f"{b} x {a} Cov"
            for i, a in enumerate(random)
            for j, b in enumerate(random[: i + 1])
        ]
        extra += [f"{name} Var" for name in self.components]
        self.positive = tuple(
            len(names) + i for i, name in enumerate(extra) if name.endswith(" Var")
        )
        return super().prepare(context, outcome, [*names, *extra])

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

        groups, components, parts = problem.rows["groups"], None, []
        if self.components:
            members = [groups == group for group in np.unique(groups)]
            parts = [
                [_in_group(design, problem, rows) for rows in members]
                for design in self.by_group.values()
            ]
            labels = [[list(map(str, range(part.shape[1]))) for part in each] for each in parts]
            components = VCSpec(list(self.components), labels, parts)
        model = MixedLM(problem.y, problem.x, groups, problem.rows.get("re"), components)
        result, stalled = _maximise(model, {"reml": self.reml, **problem.options.fit_kwds})
        if not np.isfinite(result.llf):  # statsmodels' coefficients are then wrong
            raise FitError("the covariance of its random effects is singular")
        fit, k = Fit.of(result)._replace(scale=float(result.scale)), problem.x.shape[1]
        if _is_positive_definite(fit.cov) and not (stalled and _on_boundary(result, problem.rows)):
            return fit
        # Where a variance is 0 or a correlation 1, the whole Hessian gives no covariance.
        cov = np.full_like(fit.cov, np.nan)
        cov[:k, :k] = np.linalg.inv(_information(problem.x, result, parts, problem.rows))
        return fit._replace(cov=cov)

    def estimating_function(self, reference: Problem, params: Array) -> Scores | None:
        """A row's part in X′V⁻¹(y − Xβ), given the other rows of its cluster.

        By the partitioned inverse of V, that is the product of its errors of prediction, for X and
        for y − Xβ, over their variance. The predictions leave the row itself out.
        """
        if "re" not in self.designs:
            return super().estimating_function(reference, params)
        k, z, live = reference.x.shape[1], reference.rows["re"][0].T, reference.weight[0] > 0
        q, clusters = z.shape[1], Clusters(reference.rows["groups"][:1])
        relative = np.zeros((q, q))
        relative[np.tril_indices(q)] = params[k : k + q * (q + 1) // 2]
        relative += np.tril(relative, -1).T

        def design_and_residuals(problem: Problem) -> Array:
            return np.hstack([problem.x, (problem.y - params[:k] @ problem.x)[:, None]])

        columns = np.hstack([z, design_and_residuals(reference).mean(axis=0).T])
        own = ((z * live[:, None])[..., None] * columns[:, None]).reshape(len(z), -1)
        others = (clusters.sum(own.T[None])[0][clusters.index[0]] - own).reshape(len(z), q, -1)
        variance = np.linalg.solve(relative @ others[..., :q] + np.eye(q), relative[None])
        effects = variance @ others[..., q:]

        def scores(problem: Problem, rows: Array) -> Array:
            z = problem.rows["re"]
            errors = design_and_residuals(problem) - np.einsum("rqn,rnqk->rkn", z, effects[rows])
            spread = 1 + np.einsum("ran,rnab,rbn->rn", z, variance[rows], z)
            return errors[:, :-1] * (errors[:, -1] / spread)[:, None]

        return scores

    def working_residuals(
        self, reference: Problem, params: Array
    ) -> Callable[[Problem, Array], Array]:
        return lambda problem, eta: problem.y - eta

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        x, weight = problem.x, problem.weight
        if self.components or problem.options.fit_kwds or "re" not in self.designs:
            return None
        whitening, k = self.designs["re"].whitening, x.shape[1]
        if len(whitening) < whitening.shape[1] or not np.isin(weight, (0, 1)).all():
            return None
        # Residuals in place of the outcome keep the sums of squares from cancelling.
        plain, clusters = least_squares(x, problem.y, weight), Clusters(problem.rows["groups"])
        z = whitening @ problem.rows["re"]
        moments = Moments.of(x, problem.y - plain.fitted, z, weight, clusters)
        factor, ok = maximise_mixed(moments, self.reml)
        with np.errstate(all="ignore"):
            top = Profile(moments, factor, self.reml)
            information = top.derivatives()[1]
            sizes = np.sqrt(np.abs(np.einsum("rii->ri", information)))[..., None]
            root, rank = inverse_root(information / sizes / sizes.mT)
            root = root / sizes
        a, b = np.tril_indices(len(whitening))
        back = whitening[a][:, a] * whitening[b][:, b]
        back += (a != b)[:, None] * whitening[b][:, a] * whitening[a][:, b]
        root[:, k:] = back.T @ root[:, k:]
        relative, cov = factor @ factor.mT, root @ root.mT
        indefinite = rank < cov.shape[1]
        edge = indefinite | (np.linalg.eigvalsh(relative)[:, 0] < _BOUNDARY)
        cov[edge, :k] = cov[edge, :, :k] = 0.0
        cov[indefinite] = np.nan
        cov[edge, :k, :k] = (top.scale[:, None, None] * top.root @ top.root.mT)[edge]
        params = np.hstack([plain.params + top.params, relative[:, a, b] @ back])
        return Twin(params, cov, ok & (top.rank == k) & (top.scale > 0), scale=top.scale)


def _in_group(design: Design, problem: Problem, rows: Array) -> Array:
    """A variance component's matrix. As in statsmodels, each group has its own levels."""
    values = {name: problem.rows[f"column {name}"][rows] for name in design.columns}
    matrix = design.evaluator.afresh(values, int(rows.sum())).T
    return matrix[:, matrix.any(axis=0)]


def _maximise(model: Any, options: dict[str, Any]) -> tuple[Any, bool]:
    """statsmodels' fit, and whether its gradient methods stalled, so that a simplex took over."""
    result = model.fit(**options | {"full_output": True})
    usable = result.converged and np.isfinite(result.llf)
    # Once its first method has failed, the next ones may claim convergence short of the maximum.
    if "method" in options or (usable and len(result.hist) == 1 and _is_at_top(result, options)):
        return result, False
    simplex = model.fit(**{"method": "nm", "maxiter": 5000, **options})
    if usable and not (simplex.converged and result.llf + 1e-3 < simplex.llf < np.inf):
        return result, False
    return simplex, True


def _is_at_top(result: Any, options: dict[str, Any]) -> bool:
    """Whether a Newton step in the variances promises no gain; the first method can stall too."""
    if options.keys() & {"free", "fe_pen", "cov_pen"}:
        return True
    score = np.concatenate(result.model.score_full(result.params_object, calc_fe=False)[1:])
    cov = np.asarray(result.cov_params())[-len(score) :, -len(score) :]
    return not abs(score @ cov @ score) > 0.05


def _on_boundary(result: Any, rows: dict[str, Array]) -> bool:
    variances = list(result.vcomp)
    if "re" in rows:
        root = np.linalg.qr(rows["re"], mode="r") / np.sqrt(len(rows["re"]))
        variances += list(np.linalg.eigvalsh(root @ result.cov_re @ root.T))
    return bool(min(variances) < _BOUNDARY * result.scale)


def _is_positive_definite(cov: Array) -> bool:
    variances = np.diag(cov)
    if not np.isfinite(cov).all() or (variances < 0).any():
        return False
    free = variances > 0  # `free=` holds some parameters fixed
    spread = np.sqrt(variances[free])
    return bool(np.linalg.eigvalsh(cov[free][:, free] / np.outer(spread, spread))[0] > 0)


def _information(x: Array, result: Any, parts: list[list[Array]], rows: dict[str, Array]) -> Array:
    """X'V⁻¹X at the estimated variances. `parts` has each component's design in each group."""
    values, vectors = np.linalg.eigh(np.atleast_2d(result.cov_re))
    random = rows.get("re", np.empty((len(x), 0))) @ (vectors * np.sqrt(np.maximum(values, 0)))
    total = x.T @ x
    for i, group in enumerate(np.unique(rows["groups"])):
        members = rows["groups"] == group
        components = [each[i] * np.sqrt(variance) for each, variance in zip(parts, result.vcomp)]
        z = np.hstack([random[members], *components])
        shared = z.T @ x[members]
        total -= shared.T @ np.linalg.solve(z.T @ z + result.scale * np.eye(z.shape[1]), shared)
    return total / result.scale
