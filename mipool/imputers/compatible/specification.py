"""Choose the terms that each factor of the joint model starts with."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from mipool.data import Roles, Scope, Table
from mipool.errors import listing
from mipool.imputers.compatible.auxiliary import consequences, redundant
from mipool.imputers.compatible.completion import RoughCompletion
from mipool.imputers.compatible.covariates import Covariates
from mipool.imputers.compatible.curves import Curves
from mipool.imputers.compatible.factor import Factor
from mipool.imputers.compatible.features import Feature
from mipool.imputers.compatible.hierarchy import Hierarchy, Mean
from mipool.imputers.compatible.inputs import read_inputs
from mipool.imputers.compatible.joint import Joint, Variable
from mipool.imputers.compatible.response import Response, Values
from mipool.imputers.compatible.variables import make_variable

_LOGGED = "exposure", "weights", "var_weights"
"""The per-row arguments whose columns predict through their logarithms."""


class Specification:
    """The simplest joint model that contains the analysis, and what could be added to it."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        scope: Scope,
        auxiliary: Sequence[str],
        cluster: str | None,
        heavy: Collection[str] = (),
    ) -> None:
        inputs, responses = read_inputs(table, roles, scope, auxiliary, cluster)
        self.inputs, self._completion = inputs, RoughCompletion(inputs, scope, heavy)
        covariates = Covariates(self._completion)
        self.template, self._curves = covariates.template, Curves(covariates)
        self._mains = _main_effects(covariates, roles, auxiliary)
        self.names = list(self._mains)
        terms = covariates.terms()
        self._consequences = consequences(auxiliary, self._mains, terms, covariates)
        terms = self._outcome_terms(terms, roles, auxiliary)
        self.hierarchy = None
        if cluster is not None:
            self.hierarchy = Hierarchy(cluster, covariates, self._curves, self.names)
        spread = self._mains_of([roles.per_row.get("weights"), roles.per_row.get("var_weights")])
        self._specify(responses[0], terms, spread, self.names, roles)
        complete = [name for name in self.names if not table[name].n_missing]
        for censoring in responses[1:]:
            censoring.specify(self._mains_of(complete), [], self.template)
        responses += [self._consequence(name, terms) for name in self._consequences]
        variables = {name: self._variable(name) for name in inputs.targets}
        self.joint = Joint(inputs.rows, variables, responses, inputs.derived, self.hierarchy)

    def _mains_of(self, names: Sequence[str | None]) -> list[Feature]:
        return [term for name, own in self._mains.items() if name in names for term in own]

    def _outcome_terms(
        self, terms: list[Feature], roles: Roles, auxiliary: Sequence[str]
    ) -> list[Feature]:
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
        self,
        response: Response,
        terms: list[Feature],
        spread: list[Feature],
        names: list[str],
        roles: Roles,
    ) -> None:
        """Make a response's factor: with clusters, also with effects and the means of `names`."""
        hierarchy, template = self.hierarchy, self.template
        if hierarchy is None or roles.status or hierarchy.constant.issuperset(response.names):
            response.specify(terms, spread, template)
            return
        slopes = hierarchy.slopes(roles.random)
        response.specify([*terms, *slopes, *hierarchy.terms(names, terms)], spread, template)
        hierarchy.give_effects(response.factor, slopes)

    def _consequence(self, name: str, terms: list[Feature]) -> Response:
        """An auxiliary column as a response, on the outcome's terms that come before it."""
        later = set(self._consequences[self._consequences.index(name) :])
        earlier = [term for term in terms if all(later.isdisjoint(p.columns) for p in term)]
        response = Values((name,), self.inputs.table[name], None, "number")
        self._specify(response, earlier, [], self._predictors(name), Roles())
        return response

    def _earlier(self, name: str) -> list[str]:
        """The covariates that come before a variable or a consequence in the joint model."""
        if name in self._consequences:
            excluded = self._consequences[self._consequences.index(name) :]
        else:
            excluded = [*self.inputs.targets[name].names, *self._consequences]
        return [other for other in self.names if other not in excluded]

    def _predictors(self, name: str) -> list[str]:
        """Those of the earlier covariates that vary at a column's own level, or a higher one."""
        constant = self.inputs.cluster_level
        return [other for other in self._earlier(name) if other in constant or name not in constant]

    def _variable(self, name: str) -> Variable:
        predictors = self._predictors(name)
        terms = self._mains_of(predictors)
        # Skewed columns are more often related through their ranks than through their values.
        terms += [(part,) for other in predictors for part in self._curves.scores(other)]
        if self.hierarchy:
            terms += self.hierarchy.terms(self._earlier(name), terms)
        return make_variable(name, terms, self.names, self._completion, self.hierarchy)

    def candidates(self, factor: Factor) -> list[Feature]:
        """The features that the data may add to one factor."""
        modelled = self._column_of(factor)
        names = self.names if modelled is None else self._predictors(modelled)
        outcome = self.joint.responses[0].factor.indexes[0].terms
        present = [term for index in factor.indexes for term in index.terms]
        present += [t for t in outcome if all(part.columns <= set(names) for part in t)]
        present = [term for term in present if term and not isinstance(term[0], Mean)]
        return self._curves.candidates(names, present)

    def _column_of(self, factor: Factor) -> str | None:
        """The variable or consequence that a factor models; None for the outcome and censoring."""
        for name, variable in self.joint.variables.items():
            if variable.factor is factor:
                return name
        names = next(each.names for each in self.joint.responses if each.factor is factor)
        return next((name for name in self._consequences if names == (name,)), None)


def _main_effects(
    covariates: Covariates, roles: Roles, auxiliary: Sequence[str]
) -> dict[str, list[Feature]]:
    """Each covariate's main effects. Auxiliary columns that add nothing are left out."""
    logged = {roles.per_row.get(option) for option in _LOGGED}
    mains: dict[str, list[Feature]] = {}
    for name in covariates.inputs.names:
        parts = covariates.logarithm(name) if name in logged else covariates.mains(name)
        mains[name] = [(part,) for part in parts]
    if dropped := redundant(auxiliary, mains, covariates):
        covariates.inputs.table.notes.note(
            "These predictors are constant or collinear with others, and add nothing to the "
            f"imputation models: {listing(dropped)}."
        )
    return {name: own for name, own in mains.items() if name not in dropped}
