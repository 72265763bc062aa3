"""The terms that each conditional model starts with, and those that it may gain."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mipool.data import Block, Roles, Scope, Table
from mipool.errors import DataError, listing
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.auxiliary import redundant, secondary_outcomes
from mipool.imputers.compatible.bins import Bins
from mipool.imputers.compatible.completion import InitialCompletion
from mipool.imputers.compatible.curves import Curves
from mipool.imputers.compatible.inputs import read_inputs
from mipool.imputers.compatible.joint_model import Covariate, JointModel
from mipool.imputers.compatible.models.base import ConditionalModel
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.location_scale import LocationScaleModel
from mipool.imputers.compatible.models.parametric import LinearModel
from mipool.imputers.compatible.multilevel.structure import ClusterMean, Multilevel
from mipool.imputers.compatible.response import Outcome, Response, read_responses
from mipool.imputers.compatible.term_builder import TermBuilder
from mipool.imputers.compatible.terms import LinearPredictor, Term
from mipool.kernels.glm import least_squares
from mipool.kernels.linalg import Array

_LOGGED = "exposure", "weights", "var_weights"
"""The per-row arguments whose columns predict through their logarithms."""


class Specification:
    """The simplest joint model that contains the analysis.

    It is f(covariates) f(secondary outcomes | covariates) f(outcome | both). The secondary outcomes
    are those of any `other_analyses`, and the auxiliary columns that behave like one.

    Parameters
    ----------
    table, roles, scope
        The data, their parts in the analysis, and the names that its formula may use.
    auxiliary
        The further columns, including all that `other_analyses` read.
    other_analyses
        Those with another outcome, each after any whose outcome it reads.
    cluster
        The column of clusters, if any.
    heavy, steps
        As for `InitialCompletion`.
    """

    def __init__(
        self,
        table: Table,
        roles: Roles,
        scope: Scope,
        auxiliary: Sequence[str],
        other_analyses: Sequence[Roles],
        cluster: str | None,
        heavy: Collection[str],
        steps: Mapping[str, float],
    ) -> None:
        inputs, responses = read_inputs(table, roles, scope, auxiliary, cluster)
        self.inputs, self._completion = inputs, InitialCompletion(inputs, scope, heavy, steps)
        self._has_outcome = bool(responses)
        builder = TermBuilder(self._completion)
        self.reference, self._curves = builder.reference, Curves(builder)
        self._mains = _main_effects(builder, roles, auxiliary)
        self.names = list(self._mains)
        self._complete_rows = ~table.incomplete_rows(self.names)[inputs.rows]
        self._residual_sds: dict[str, float] = {}
        self.multilevel = None
        if cluster is not None:
            # A subject's mean entry time says how long it survived, which is its outcome.
            averaged = [name for name in self.names if name != roles.per_row.get("entry")]
            self.multilevel = Multilevel(cluster, builder, self._curves, averaged)
        analysis_terms = builder.terms()
        declared = [c for each in other_analyses for c in each.outcome_columns if c in self.names]
        others = [name for name in auxiliary if name not in declared]
        found = secondary_outcomes(others, self._mains, analysis_terms, builder)
        self._secondary = list(dict.fromkeys([*declared, *found]))
        self._terms = self._outcome_terms(analysis_terms, roles, auxiliary)
        for response in responses[:1]:
            self._specify(response, self._terms, self.names, roles)
        complete = [name for name in self.names if not table[name].n_missing]
        for censoring in responses[1:]:
            censoring.specify(self._mains_of(complete), [], self.reference)
        for each in other_analyses:
            if set(each.outcome_columns) <= set(complete):
                response = read_responses(each, table, scope, inputs.rows)[0]
                responses.append(self._as_secondary(response, each))
        responses += [
            self._as_secondary(Outcome((name,), table[name], None, "number"), Roles())
            for name in found
        ]
        order = [*(c for c in inputs.targets if c not in declared), *declared]
        covariates = {name: self._covariate(name) for name in order if name in inputs.targets}
        drawn = [name for each in covariates.values() for name in each.target.names]
        outcome = [name for each in responses for name in each.names]
        self.joint = JointModel(
            rows=inputs.rows,
            covariates=covariates,
            responses=responses,
            derived=inputs.derived,
            multilevel=self.multilevel,
            columns=table.incomplete([*drawn, *inputs.derived, *outcome]),
            complete=[c for c in dict.fromkeys([*outcome, *complete]) if not table[c].n_missing],
            factors=tuple(filter(inputs.has_levels, self.names)),
            estimating=roles.estimating,
        )

    def _mains_of(self, names: Sequence[str | None]) -> list[Term]:
        return [term for name, own in self._mains.items() if name in names for term in own]

    def _outcome_terms(
        self, terms: list[Term], roles: Roles, auxiliary: Sequence[str]
    ) -> list[Term]:
        """The analysis' terms, their products with what selects its rows, and the other columns."""
        within = [
            (*term, *selector)
            for selector in self._mains_of(self.inputs.selectors)
            for term in ((), *terms)
            if selector[0] not in term
        ]
        per_row = map(roles.per_row.get, ("offset", "exposure", "design_strata", "design_weight"))
        return [*terms, *within, *self._mains_of([*per_row, *roles.outcome, *auxiliary])]

    def _specify(
        self, response: Response, terms: list[Term], names: list[str], roles: Roles
    ) -> None:
        """Make a response's model: with clusters, also with effects and the means of `names`."""
        multilevel, reference = self.multilevel, self.reference
        spread = self._mains_of([roles.per_row.get("weights"), roles.per_row.get("var_weights")])
        if multilevel is None or roles.status or multilevel.constant.issuperset(response.names):
            response.specify(terms, spread, reference)
            return
        slopes = multilevel.slopes(roles.random)
        response.specify([*terms, *slopes, *multilevel.terms(names, terms)], spread, reference)
        multilevel.give_effects(response.model, slopes)

    def _as_secondary(self, response: Response, roles: Roles) -> Response:
        name = response.names[0]
        self._specify(response, self._terms_before(name), self._predictors(name), roles)
        return response

    def _terms_before(self, secondary: str) -> list[Term]:
        """The outcome's terms that read neither this secondary outcome nor a later one."""
        later = set(self._secondary[self._secondary.index(secondary) :])
        return [term for term in self._terms if all(later.isdisjoint(b.columns) for b in term)]

    def _earlier(self, name: str) -> list[str]:
        """The columns that a covariate or a secondary outcome is conditional on."""
        if name in self._secondary:
            excluded = self._secondary[self._secondary.index(name) :]
        else:
            excluded = [*self.inputs.targets[name].names, *self._secondary, *self._with(name)]
        return [other for other in self.names if other not in excluded]

    def _with(self, name: str) -> list[str]:
        """With no outcome, columns that are missing together are drawn in sequence: the later ones.

        Drawn each from the others, they would mix slowly if they were closely related.
        """
        table, targets = self.inputs.table, list(self.inputs.targets.values())
        later = [] if self._has_outcome else targets[targets.index(self.inputs.targets[name]) + 1 :]
        missing = table[self.inputs.targets[name].name].missing
        return [
            c for each in later if (table[each.name].missing == missing).all() for c in each.names
        ]

    def _predictors(self, name: str) -> list[str]:
        """Those of the earlier columns that vary at a column's own level, or a higher one."""
        constant = self.inputs.cluster_level
        return [other for other in self._earlier(name) if other in constant or name not in constant]

    def _covariate(self, name: str) -> Covariate:
        inputs, support = self.inputs, self._completion.supports[name]
        target, predictors = inputs.targets[name], self._predictors(name)
        terms = self._mains_of(predictors)
        # Skewed columns are more often related through their ranks than through their values.
        terms += [(basis,) for other in predictors for basis in self._curves.scores(other)]
        if name in self._secondary:
            terms += self._terms_before(name)
        if self.multilevel:
            terms += self.multilevel.terms(self._earlier(name), terms)
        multilevel = None if name in inputs.cluster_level else self.multilevel
        unordered = bool(target.column.labels) or inputs.has_levels(name)
        if target.column.ordered and len(support) > constants.FREE_LEVELS:
            unordered = False
        if unordered and len(support) > MAX_IMPUTED_LEVELS:
            raise DataError(
                f"Compatible imputes up to {MAX_IMPUTED_LEVELS} levels, and {name!r} has "
                f"{len(support)}. Merge levels."
            )
        width = constants.BIN_WIDTH if unordered else self._bin_width(name, terms, multilevel)
        exact = support.is_grid and self._residual_sds.get(name, 1) < constants.NEARLY_EXACT
        kind = LocationScaleModel if exact else DensityRatioModel
        model = kind(Bins(support, unordered, width), terms, self.reference)
        if multilevel:
            multilevel.give_effects(model)
        whole = not (inputs.table[name].observed % 1).any()
        start = self._completion.data.codes[name][0]
        return Covariate(target, model, start, whole, name in self._secondary)

    def _bin_width(self, name: str, terms: list[Term], multilevel: Multilevel | None) -> float:
        """Bins must be narrow beside what the other covariates and clusters leave unexplained."""
        support, codes = self._completion.supports[name], self.reference.codes[name]
        x = LinearPredictor([(), *terms], self.reference).matrix(self.reference)
        rows = self._complete_rows
        if rows.sum() < 5 * x.shape[1]:
            return constants.BIN_WIDTH
        values, variance = support.standardised(support.values)[codes], 1.0
        self._residual_sds[name] = _residual_sd(x, values, rows)
        for y in (support.scores[codes], values):
            residuals = y - least_squares(x, y, 1.0 * rows[None]).fitted
            variance = min(variance, np.mean(residuals[0, rows] ** 2))
            if multilevel:
                variance = min(variance, multilevel.variance_within(residuals, rows[None]))
        return min(constants.BIN_WIDTH, 0.5 * np.sqrt(variance) + 1e-3)

    def grid_steps(self) -> tuple[float | None, dict[str, float]]:
        """Find the regressions that fit the complete rows almost exactly.

        Returns the outcome's residual SD if its does; and for each covariate that is so confined,
        a grid's step in its own SDs: a quarter of the residual SD.
        """
        limit, outcome_sd = constants.NEARLY_EXACT, None
        sds = {name: sd for name, sd in self._residual_sds.items() if sd < limit}
        for response in self.joint.responses[:1]:
            if isinstance(response.model, LinearModel):
                block = Block(self.inputs.table, self.reference.rows)
                state = response.start_state(block, block.weight)
                x = response.model.predictors[0].matrix(self.reference)
                sd = _residual_sd(x, state.y, self._complete_rows & (state.weight[0] > 0))
                if sd < limit and self.joint.covariates:
                    outcome_sd = sd
                    sds = {c: min(sd, sds.get(c, 1.0)) for c in self.joint.covariates}
        return outcome_sd, {name: sd / 4 for name, sd in sds.items()}

    def candidates(self, model: ConditionalModel) -> list[Term]:
        """The terms that selection may add to one model."""
        modelled = self._column_of(model)
        if modelled is None and self.joint.residual_sd:  # nothing is left to explain
            return []
        names = self.names if modelled is None else self._predictors(modelled)
        outcome = [t for each in self.joint.responses[:1] for t in each.model.predictors[0].terms]
        present = [term for each in model.predictors for term in each.terms]
        present += [t for t in outcome if all(basis.columns <= set(names) for basis in t)]
        present = [term for term in present if term and not isinstance(term[0], ClusterMean)]
        return self._curves.candidates(names, present)

    def _column_of(self, model: ConditionalModel) -> str | None:
        """The covariate or secondary outcome that it models; None for the outcome and censoring."""
        for name, covariate in self.joint.covariates.items():
            if covariate.model is model:
                return name
        names = next(each.names for each in self.joint.responses if each.model is model)
        return next((name for name in self._secondary if name in names), None)


def _residual_sd(x: Array, y: Array, rows: Array) -> float:
    """That of a regression in some rows, over an SD of y that no outlier can inflate."""
    coefficients, _, rank, _ = np.linalg.lstsq(x[0][:, rows].T, y[0, rows])
    df = rows.sum() - rank
    if df < max(rank, 5):
        return 1.0
    spread = np.diff(np.quantile(y[0, rows], (0.1, 0.9)))[0] / 2.563  # 1 for a standard normal
    squares = ((y[0, rows] - coefficients @ x[0][:, rows]) ** 2).sum()
    return max(float(np.sqrt(squares / df) / spread), 1e-12) if spread else 1.0


def _main_effects(
    builder: TermBuilder, roles: Roles, auxiliary: Sequence[str]
) -> dict[str, list[Term]]:
    """Each covariate's main effects. Auxiliary columns that add nothing are left out."""
    logged = {roles.per_row.get(option) for option in _LOGGED}
    mains: dict[str, list[Term]] = {}
    for name in builder.inputs.names:
        bases = builder.logarithm(name) if name in logged else builder.mains(name)
        mains[name] = [(basis,) for basis in bases]
    if dropped := redundant(auxiliary, mains, builder):
        builder.inputs.table.notes.note(
            "These predictors are constant or collinear with others, and add nothing to the "
            f"imputation models: {listing(dropped)}."
        )
    return {name: own for name, own in mains.items() if name not in dropped}
