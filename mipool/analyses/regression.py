"""A formula and a regression model, fitted to blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mipool.analyses.base import Analysis, Context, Fits
from mipool.analyses.models.base import Model
from mipool.analyses.models.least_squares import LeastSquares
from mipool.analyses.models.problem import Problem, Twin
from mipool.analyses.models.statsmodels_fit import Single
from mipool.analyses.options import FitOptions
from mipool.analyses.outcome import Outcome
from mipool.analyses.per_row import adopt_rows, is_grouping
from mipool.analyses.sampling_weights import doubt_weights
from mipool.data import Block, Design, Roles, RowScores, quote, split_formula
from mipool.data.formula.collinearity import refuse_collinear
from mipool.errors import DataError, MipoolError, OptionError
from mipool.kernels.linalg import Array

CROSSED = "the two ways of clustering cross, so neither one's clusters are independent"
_PREDICTIVE = ("status", "weights", "var_weights", "offset", "exposure", "entry")


class Regression(Analysis):
    """Sends each data set to the model's twin where it can, and to statsmodels otherwise."""

    options: FitOptions

    def __init__(self, formula: str, model: Model, context: Context) -> None:
        table, (left, right) = context.table, split_formula(formula)
        self.model, self.title, self.description = model, model.title, formula
        self.outcome = Outcome(left, context, model.response)
        self.design = design = Design(right, table, context.scope, context.rows)
        self.options = adopt_rows(model, context)
        self.has_intercept = not design.terms[0].factors
        self._check_design(context)
        self.skip = int(model.absorbs_intercept)
        """How many leading design columns have no coefficient."""
        self.names = model.prepare(context, self.outcome, design.names[self.skip :])
        self.n_extra = len(self.names) - (len(design.names) - self.skip) * (
            len(model.equations) or 1
        )
        self.takes_case_weights = model.has_twin and "groups" not in model.columns
        self.positive, self.smooth = model.positive, model.smooth
        self.linear = model.linear and self.outcome.is_linear()
        groups = model.clusters
        outer = [a for a in groups if all(a == b or table.is_nested(b, a) for b in groups)]
        self.cluster, self.crossed = next(iter(outer or groups), None), bool(groups and not outer)
        self._single = Single(model, design.names, design.whitening, self.n_extra)
        self.roles = self._roles()
        # Constants that are partly frozen and partly not would estimate neither quantity.
        rescaled = [name for each in self._designs for name in each.rescaled]
        if context.rows_vary or table.incomplete(rescaled):
            for each in self._designs:
                each.follow_data_sets()

    @property
    def _designs(self) -> list[Design]:
        outcome = [] if self.outcome.design is None else [self.outcome.design]
        return [self.design, *outcome, *self.model.designs.values()]

    @property
    def follows_data_sets(self) -> bool:
        """Whether a term's mean or SD differs from one data set to the next."""
        return any(design.following for design in self._designs)

    def frozen_on(self, completed: dict[str, Array]) -> Regression:
        """A copy that rescales every data set by the mean and SD of these completed values."""
        frozen = copy(self)
        frozen.outcome, frozen.model = copy(self.outcome), copy(self.model)
        frozen.design = design = self.design.frozen_on(completed)
        if self.outcome.design is not None:
            frozen.outcome.design = self.outcome.design.frozen_on(completed)
        frozen.model.designs = {k: d.frozen_on(completed) for k, d in self.model.designs.items()}
        frozen._single = Single(frozen.model, design.names, design.whitening, self.n_extra)
        return frozen

    def completed(self, block: Block) -> dict[str, Array]:
        """The formulas' columns in the live rows of a block."""
        live = block.weight > 0
        return {name: block.values(name)[live] for each in self._designs for name in each.columns}

    def _check_design(self, context: Context) -> None:
        design = self.design
        n = context.table.n if context.rows is None else context.rows.sum()
        if n <= len(design.names) and len(design.names) > 1:
            raise DataError(
                f"The model has {len(design.names)} coefficients and only {n} rows. Use fewer "
                "terms; check that no identifier or number is being read as a category."
            )
        if any(design.reads(term) == [self.outcome.name] for term in design.terms):
            raise DataError(
                f"The outcome {self.outcome.name!r} is also a predictor. Remove that term."
            )
        refuse_collinear(design)
        if self.model.absorbs_intercept and (not self.has_intercept or len(design.names) < 2):
            raise DataError(
                f"{self.title} needs a predictor, and drops the intercept itself: "
                "write the formula without '0 +' or '- 1'."
            )

    def _roles(self) -> Roles:
        model, plain = self.model, self.outcome.roles(self.design)
        per_row = [name for option, name in model.columns.items() if option in _PREDICTIVE]
        strata = [model.columns["strata"]] if "strata" in model.columns else []
        strata = [name for name in strata if len(self.design.table[name].support) <= 50]
        designs = [*model.designs.values(), *model.by_group.values()]
        further = [name for design in designs for name in design.incomplete]
        rate = []
        computed = self.outcome.design
        by_row = computed is None or (computed.rowwise and len(computed.factors) == 1)
        if "exposure" in model.columns and by_row and model.response == "count":
            count = next(iter(computed.factors)) if computed else plain.response[0]
            exposure = quote(model.columns["exposure"])
            rate = [f"np.log(({count} + 0.5) / {exposure})"]
        return replace(
            plain,
            columns=tuple(dict.fromkeys([*(plain.columns or ()), *per_row, *strata, *further])),
            response=(*rate, *plain.response),
            status=model.columns.get("status"),
            hazard=model.hazard,
            per_row=dict(model.columns),
            discrete=plain.discrete.union(strata, *(d.discrete for d in designs)),
            family=model.outcome_family,
            normal_errors=model.normal_errors,
            random=model.designs.get("re"),
        )

    def term_positions(self) -> dict[str, Array]:
        """Where each formula term's coefficients are among the parameters."""
        width = len(self.design.names) - self.skip
        starts = width * np.arange(len(self.model.equations) or 1) - self.skip
        spans = {
            term.name: np.arange(term.span.start, term.span.stop)
            for term in self.design.terms[self.skip :]
        }
        return {name: (starts[:, None] + span).ravel() for name, span in spans.items()}

    def problem(self, block: Block, x: Array) -> Problem:
        """A block with this design, as the model takes it."""
        rows = {
            option: block.labels(name) if is_grouping(option) else block.values(name)
            for option, name in self.model.columns.items()
        }
        rows |= {name: design.matrix(block) for name, design in self.model.designs.items()}
        for design in self.model.by_group.values():
            rows |= {f"column {name}": block.values(name) for name in design.columns}
        weight = block.weight
        if block.has_sampling_weights:  # their scale is arbitrary, and a twin counts them as rows
            total = weight.sum(axis=1, keepdims=True)
            weight = weight * (weight > 0).sum(axis=1, keepdims=True) / np.where(total, total, 1)
        return Problem(self.outcome(block), x, rows, self.options, weight)

    def unfitted(self, block: Block, whitened: bool = False) -> Iterator[Any]:
        """statsmodels' model of each data set; if `whitened`, with other coefficients."""
        problem = self.problem(
            block, (self.design.whitened if whitened else self.design.matrix)(block)
        )
        if block.case_weights is not None:
            if not isinstance(self.model, LeastSquares):
                raise OptionError(
                    f"This needs statsmodels' {self.title}, which takes no survey weights. Use "
                    "wald_test or margins."
                )
            problem.rows["weights"] = problem.total_weight
        for index in range(len(block)):
            yield self.model.build(problem.one(index, block.kept(index)))

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        assert self.names is not None
        if self.crossed and start is not None:
            raise OptionError(f"The data cannot be resampled: {CROSSED}. Leave out resample=.")
        fits, weighted = Fits.blank(block, len(self.names)), block.case_weights is not None
        twin = self._fit_twin(block, start, fits) if batched or weighted else None
        self._fit_rest(block, np.zeros(len(block), bool) if twin is None else twin.ok, fits)
        return fits

    def linearise(self, block: Block) -> tuple[Fits, Array]:
        """The fits to a weighted block, and each row's (R, k, n) influence on them."""
        assert self.names is not None
        fits = Fits.blank(block, len(self.names))
        twin = self._fit_twin(block, None, fits)
        if twin is None or twin.influence is None:
            raise self._unweighted()
        with np.errstate(all="ignore"):  # in fits that failed
            influence = self._single.back @ twin.influence()
        influence[~twin.ok] = 0.0
        for index, own in self._fit_rest(block, twin.ok, fits).items():
            influence[index][:, block.kept(index)] = own
        return fits, influence

    def estimating_function(
        self, restrict: Callable[[Block], Block], completed: Block
    ) -> RowScores | None:
        """ψ at the estimate in some completed copies of the table; None if they cannot be fitted.

        `restrict` applies the analysis' subset, and any sampling weights.
        """

        def problem(block: Block) -> Problem:
            return self.problem(block, self.design.whitened(block)[:, self.skip :])

        reference = restrict(completed.select(np.arange(min(len(completed), 4))))
        try:
            fitted = self.fit(reference, True, None).params
        except MipoolError:  # the run itself will say why
            return None
        fitted = np.nan_to_num(fitted[np.isfinite(fitted).any(axis=1)])
        if not len(fitted):
            return None
        params = np.linalg.solve(self._single.back, fitted.mean(axis=0))
        scores = self.model.estimating_function(problem(reference), params)
        if scores is None:
            return None

        def psi(block: Block) -> Array:
            analysed = restrict(block)
            with np.errstate(all="ignore"):
                values = scores(problem(analysed), block.rows)
                # A case weight counts copies of a row, and only a sampling weight is part of ψ.
                values *= (analysed.weight / block.weight)[:, None]
            values[~np.isfinite(values)] = 0.0
            return values

        return psi

    def _fit_twin(self, block: Block, start: Array | None, fits: Fits) -> Twin | None:
        """Record what the twin can fit."""
        if not self.model.has_twin:
            return None
        back = self._single.back
        problem = self.problem(block, self.design.whitened(block)[:, self.skip :])
        twin = self.model.twin(problem, None if start is None else np.linalg.solve(back, start))
        if twin is None and block.case_weights is not None:
            raise self._unweighted()
        if twin is not None:
            fits.params[twin.ok] = twin.params[twin.ok] @ back.T
            cov = twin.cov[twin.ok]  # a variance on its boundary has NaN, which must not spread
            unknown = np.isnan(cov)
            fits.cov[twin.ok] = np.where(unknown, cov, back @ np.where(unknown, 0, cov) @ back.T)
            fits.df[:], fits.scale[:] = twin.df, twin.scale
        return twin

    def _fit_rest(self, block: Block, done: Array, fits: Fits) -> dict[int, Array | float]:
        """Fit the other data sets one by one. Returns the rows' influence in weighted ones."""
        influence: dict[int, Array | float] = {}
        if done.all():
            return influence
        problem = self.problem(block, self.design.matrix(block))
        for index in sorted(set(np.flatnonzero(~done).tolist()) - set(block.failures)):
            kept = block.kept(index)
            one, weight = problem.one(index, kept), problem.weight[index, kept]
            if block.case_weights is None:
                block.notes.update(self._single.fit(one, fits, index))
            else:
                influence[index] = self._single.fit_weighted(one, weight, fits, index)
        return influence

    def _unweighted(self) -> OptionError:
        return OptionError(
            f"{self.title} cannot be fitted to weighted resamples with these options. Use the "
            "default options, or a resampler that draws rows."
        )

    def doubt_covariance(self) -> str | None:
        model, table = self.model, self.design.table
        weighted = model.columns.keys() & {"weights", "var_weights"}
        if not weighted or table.survey or model.cov_types or not self.options.is_model_based:
            return None
        used = [*(self.roles.columns or ()), *model.columns.values()]
        # Weights that are estimated in each stored imputation have no complete row.
        first = {c: table.supplied[c][0] if c in table.supplied else table[c].values for c in used}
        rows = np.flatnonzero(self.design.rows & ~np.isnan(list(first.values())).any(axis=0))
        if len(rows) <= len(self.design.names):
            return None
        rows = rows[None, :: 1 + len(rows) // 50_000]
        block = Block(table, rows, cells={name: values[rows] for name, values in first.items()})
        try:
            problem = self.problem(block, self.design.matrix(block))
        except DataError:  # a term that looks across rows may be undefined on these alone
            return None
        return doubt_weights(model, problem.one(0, slice(None)))
