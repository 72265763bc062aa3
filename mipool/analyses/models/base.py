"""The protocol of regression models: a statsmodels fit, and perhaps a batched twin."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.models.divergence import check_bounded
from mipool.analyses.models.problem import Fit, Problem, Scores, Twin
from mipool.analyses.outcome import Outcome, Response
from mipool.data import Design
from mipool.data.roles import Family
from mipool.errors import OptionError, suggestion
from mipool.kernels.linalg import Array

_NEEDED = {
    **dict.fromkeys(("cluster", "cluster-crv3", "cluster-jk"), ("groups",)),
    **dict.fromkeys(("HAC", "hac-panel"), ("maxlags",)),
    "hac-groupsum": ("time", "maxlags"),
}
_COV_KWDS = {
    *("groups", "time", "maxlags", "kernel", "weights_func", "use_correction", "df_correction"),
    *("scale", "scaling_factor", "adjust_df", "crv_type"),
}
OPTIMISER_KWDS = (
    *("start_params", "method", "maxiter", "full_output", "disp", "fargs", "callback", "retall"),
    *("skip_hessian", "warn_convergence", "use_t", "optim_kwds_prelim", "tol", "ridge_factor"),
    *("xtol", "ftol", "gtol", "pgtol", "avextol", "maxfun", "norm", "epsilon", "m", "factr"),
    *("bounds", "constraints", "approx_grad", "iprint", "start_direc", "min_method", "niter"),
    *("niter_success", "T", "stepsize", "interval", "minimizer", "seed", "rng"),
)
"""What statsmodels' likelihood models and their optimisers read."""
_EXAMPLES = {"groups": "'column'", "time": "'column'", "maxlags": "2"}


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
    counts_clusters
        Whether the number of its `groups` limits its degrees of freedom.
    fit_options
        The `fit_kwds` that statsmodels reads, or None if it refuses any others itself.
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
    references
        What a methods paragraph cites for it.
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
    ratio = "exp(coef)"
    references: tuple[str, ...] = ()
    cov_types: tuple[str, ...] | None = None
    fit_options: tuple[str, ...] | None = OPTIMISER_KWDS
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
        for option, known in (("fit_kwds", self.fit_options), ("cov_kwds", _COV_KWDS)):
            for key in getattr(context.options, option):
                if known is not None and key not in known:
                    context.table.notes.warn(
                        f"{key!r} in {option} had no effect, since statsmodels' {self.title} does "
                        f"not read it. {suggestion(key, sorted(known))}"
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

    def estimating_function(self, reference: Problem, params: Array) -> Scores | None:
        """ψ at these parameters, as it depends on each row's own values; None if there is none.

        `reference` is completed copies of the whole table, with a whitened design. Whatever rows
        share, such as a baseline hazard or a scale, is held at its value there.
        """
        coefficients = params[: reference.x.shape[1]]
        residuals = self.working_residuals(reference, params)

        def scores(problem: Problem, rows: Array) -> Array:
            eta = coefficients @ problem.x + problem.offset
            return problem.x * residuals(problem, eta)[:, None]

        return scores

    def working_residuals(
        self, reference: Problem, params: Array
    ) -> Callable[[Problem, Array], Array]:
        """What multiplies a row's design in ψ, as a function of its linear predictor."""

        def first_derivative(problem: Problem, eta: Array) -> Array:
            slopes = self.slopes(problem, eta)
            assert slopes is not None
            return slopes[0]

        return first_derivative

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
