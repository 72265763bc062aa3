"""The protocol of regression models: a statsmodels fit, and perhaps a batched twin."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.divergence import NOT_CONVERGED, check_bounded
from mipool.analyses.options import FitOptions
from mipool.analyses.outcome import Outcome, Response
from mipool.data import Design
from mipool.data.roles import Family
from mipool.errors import FitError, OptionError
from mipool.kernels.linalg import Array
from mipool.kernels.newton import Maximum

_NEEDED = {
    **dict.fromkeys(("cluster", "cluster-crv3", "cluster-jk"), ("groups",)),
    **dict.fromkeys(("HAC", "hac-panel"), ("maxlags",)),
    "hac-groupsum": ("time", "maxlags"),
}
_EXAMPLES = {"groups": "'column'", "time": "'column'", "maxlags": "2"}


@dataclass
class Problem:
    """One data set for statsmodels, with x (n, k); or a block for a twin, with x (R, k, n).

    `rows` has the per-row arguments by statsmodels' names. `weight` is `Block.weight`.
    """

    y: Array
    x: Array
    rows: dict[str, Array]
    options: FitOptions
    weight: Any = None

    @property
    def offset(self) -> Array | float:
        exposure = np.log(self.rows["exposure"]) if "exposure" in self.rows else 0.0
        return self.rows.get("offset", 0.0) + exposure

    @property
    def total_weight(self) -> Array:
        """`weight`, times the model's own weights if it has any."""
        own = self.rows.get("weights", self.rows.get("var_weights"))
        return self.weight if own is None else self.weight * own

    def fit_kwds(self, **defaults: Any) -> dict[str, Any]:
        """The arguments for statsmodels' `fit`."""
        options, chosen = self.options, dict(defaults)
        if options.cov_type is not None:
            chosen["cov_type"] = options.cov_type
        if options.cov_kwds:
            chosen["cov_kwds"] = cov_kwds = dict(options.cov_kwds)
            if "cov_groups" in self.rows:
                cov_kwds["groups"] = self.stacked("cov_groups")
            if "cov_time" in self.rows:
                cov_kwds["time"] = self.times("cov_time")
        return chosen | dict(options.fit_kwds)

    def stacked(self, option: str) -> Array:
        """A per-row argument that may have several columns."""
        parts = [values for name, values in self.rows.items() if name.split()[0] == option]
        return parts[0] if len(parts) == 1 else np.column_stack(parts)

    def times(self, option: str) -> Array:
        """Times, as integers where they are whole, since statsmodels may index by them."""
        values = self.rows[option]
        return values if (values % 1).any() else values.astype(np.int64)

    def one(self, index: int, kept: Any) -> Problem:
        """These rows of one data set of a block."""
        rows = {name: values[index][..., kept].T for name, values in self.rows.items()}
        return Problem(self.y[index][..., kept].T, self.x[index][:, kept].T, rows, self.options)

    def pick(self, *names: str) -> dict[str, Array]:
        """Those of these per-row arguments that were given."""
        return {name: self.rows[name] for name in names if name in self.rows}


class Fit(NamedTuple):
    """One fit. Coefficients come first, equation by equation, and then any other parameters."""

    params: Array
    cov: Array
    df: float = np.inf
    scale: float = np.nan

    @classmethod
    def of(cls, result: Any) -> Fit:
        """Read a statsmodels result."""
        # A constrained result is a shell, and the fit that was iterated is inside it.
        iterated = getattr(result, "results_constrained", result)
        retvals = getattr(iterated, "mle_retvals", None) or {}
        if not retvals.get("converged", True) or not getattr(iterated, "converged", True):
            raise FitError(NOT_CONVERGED)
        df = np.inf
        if getattr(result, "use_t", False):
            df = getattr(result, "df_resid_inference", None) or result.df_resid
        params = np.asarray(result.params).ravel(order="F")
        return cls(params, np.asarray(result.cov_params()), float(df))


class Twin(NamedTuple):
    """The fits to a block. Those that are not `ok` are redone by statsmodels.

    `influence` gives each row's part in the estimates' errors, (R, p, n): its weighted score
    times the inverse information.
    """

    params: Array
    cov: Array
    ok: Array
    df: Array | float = np.inf
    scale: Array | float = np.nan
    influence: Callable[[], Array] | None = None

    @classmethod
    def of(cls, fit: Maximum, scores: Callable[[], Array] | None = None) -> Twin:
        """Read the maxima of a likelihood. `scores` gives the rows' weighted scores there."""
        ok, cov = fit.converged & (fit.rank == fit.params.shape[1]), fit.root @ fit.root.mT
        return cls(fit.params, cov, ok, influence=(lambda: cov @ scores()) if scores else None)

    def through(self, params: Array, jacobian: Array) -> Twin:
        """The same fits in other parameters, given their (R, p, p) derivatives in these."""
        cov, before = jacobian @ self.cov @ jacobian.mT, self.influence
        influence = (lambda: jacobian @ before()) if before else None
        return self._replace(params=params, cov=cov, influence=influence)


class Model(ABC):
    """A kind of regression. Keyword arguments are per-row options: columns' names, or arrays.

    Attributes
    ----------
    absorbs_intercept
        Whether the model has no constant, because thresholds or a baseline stand for it.
    has_margins, has_scores
        Whether it has marginal effects; and whether its `slopes` give estimating functions.
    has_fixed_scale
        Whether its variance follows from its mean, so that the size of its weights matters.
    fit_takes_groups
        Whether statsmodels takes its clusters as an argument of `fit`.
    prefers_twin
        Whether statsmodels is so slow that the twin also serves runs without resampling.
    counts_clusters
        Whether the number of its `groups` limits its degrees of freedom.
    intercept_variance
        The position of the variance from which an intraclass correlation follows.
    designs, by_group
        Further formulas. `Problem.rows` has the matrices of the first, and the columns that the
        second read, since these are evaluated in each group.
    equations
        The labels of its sets of coefficients, if it has several.
    level_names
        The labels of a categorical outcome's levels, if it predicts their `probabilities`.
    ratio
        What an exponentiated coefficient is called.
    """

    title: str
    response: Response = "number"
    absorbs_intercept = False
    normal_errors = False
    linear = False
    smooth = True
    hazard: str | None = None
    has_margins = False
    has_scores = False
    has_fixed_scale = False
    fit_takes_groups = False
    counts_clusters = False
    intercept_variance: int | None = None
    prefers_twin = False
    ratio = "exp(coef)"
    cov_types: tuple[str, ...] | None = None
    equations: tuple[str, ...] = ()
    level_names: tuple[str, ...] = ()
    positive: tuple[int, ...] = ()

    def __init__(self, **per_row: Any) -> None:
        self.given = {name: value for name, value in per_row.items() if value is not None}
        self.columns: dict[str, str] = {}
        self.designs: dict[str, Design] = {}
        self.by_group: dict[str, Design] = {}

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        """Check the options against the data, and name the parameters given the design's names."""
        cov_type = context.options.cov_type
        if self.cov_types is not None and cov_type not in (None, *self.cov_types):
            raise OptionError(
                f"{self.title} has no cov_type={cov_type!r}. Choose from {self.cov_types}, or use "
                "resample='boot' for a robust variance."
            )
        needed = _NEEDED.get(str(cov_type), ())
        if absent := [key for key in needed if context.options.cov_kwds.get(key) is None]:
            raise OptionError(
                f"cov_type={cov_type!r} needs cov_kwds={{{absent[0]!r}: {_EXAMPLES[absent[0]]}}}."
            )
        if context.options.cov_kwds and (self.cov_types or context.options.is_model_based):
            remedy = "Use resample='boot' with cluster=" if self.cov_types else "Add cov_type="
            context.table.notes.warn(
                f"cov_kwds had no effect on the variance of each {self.title} fit. {remedy}."
            )
        return names

    @property
    def outcome_family(self) -> Family:
        """What kind of outcome an imputer should model."""
        return "binary" if self.response == "binomial" else self.response

    @property
    def has_twin(self) -> bool:
        return type(self).twin is not Model.twin

    @property
    def clusters(self) -> list[str]:
        """The columns of the groups that resampling must keep whole."""
        keys = ["groups"] if "groups" in self.columns else ["cov_groups", "cov_groups 2"]
        return [self.columns[key] for key in keys if key in self.columns]

    @abstractmethod
    def fit(self, problem: Problem) -> Fit:
        """Fit one data set with statsmodels. Any exception is a failed fit."""

    def build(self, problem: Problem) -> Any:
        """The unfitted statsmodels model, where marginal effects or R² need it."""
        raise NotImplementedError

    def twin(self, problem: Problem, start: Array | None) -> Twin | None:
        """Fit a block with a whitened design, or return None if the options are not covered.

        `start` is one set of parameters, in the order of `Fit`, for every data set.
        """
        return None

    def slopes(self, problem: Problem, eta: Array) -> tuple[Array, Array] | None:
        """The first and negative second derivatives of each row's objective in its predictor."""
        return None

    def mean(self, eta: Array) -> Array:
        """What is predicted, given the linear predictor."""
        return eta

    def mean_slope(self, eta: Array, mean: Array) -> Array | None:
        """The derivative of `mean`, or None where that is the identity."""
        return None

    def probabilities(self, x: Array, params: Array, offset: Array | float = 0.0) -> Array:
        """Chances (..., levels, n) from a (k, n) design and (..., parameters)."""
        raise NotImplementedError

    def absorb(self, shift: Array, extra: int) -> Array:
        """How the `extra` parameters change when the predictor has a constant `shift` @ γ added."""
        return np.zeros((extra, len(shift)))

    def check_finite(self, problem: Problem, params: Array, solves_score: bool = True) -> None:
        """Apply `check_bounded` to a model that has `slopes`."""
        slopes = self.slopes(problem, problem.x @ params + problem.offset)
        assert slopes is not None
        x = np.linalg.qr(problem.x)[0]
        check_bounded(x, solves_score * slopes[0] @ x, (x.T * slopes[1]) @ x)
