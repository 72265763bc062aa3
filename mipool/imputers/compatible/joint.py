"""The joint model: each incomplete covariate given the others, and the outcome given them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mipool.data import Roles, Scope, Table, inspect
from mipool.errors import DataError, listing
from mipool.imputers.clusters import is_constant_within, one_row_each
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.columns.targets import Target
from mipool.imputers.compatible.bins import WIDTH, Bins
from mipool.imputers.compatible.covariates import Covariates
from mipool.imputers.compatible.factor import Factor
from mipool.imputers.compatible.features import Feature, Features
from mipool.imputers.compatible.hierarchy import Hierarchy, Mean
from mipool.imputers.compatible.response import Response, Values, read_responses
from mipool.imputers.compatible.scope import choose_targets, modelled_rows
from mipool.imputers.compatible.shifted import Shifted
from mipool.imputers.compatible.stand_ins import stand_ins
from mipool.imputers.compatible.ties import Tie
from mipool.imputers.compatible.tilted import Tilted
from mipool.kernels.glm import least_squares
from mipool.kernels.linalg import Array

_MOST_LATER = 3


@dataclass
class Variable:
    """An incomplete covariate, and its regression on the other covariates."""

    target: Target
    factor: Tilted | Shifted
    start: Array
    """The code in each of the table's rows from which chains start."""
    whole: bool


@dataclass
class Joint:
    """All that the chains need. `rows` masks the table's rows that the analysis describes."""

    rows: Array
    variables: dict[str, Variable]
    responses: list[Response]
    ties: dict[str, Tie]
    hierarchy: Hierarchy | None

    @property
    def iterates(self) -> bool:
        """Whether anything but the missing outcomes is drawn."""
        return bool(self.variables or self.responses[0].factor.random)

    @property
    def factors(self) -> list[Factor]:
        """The responses' factors, and then the variables'."""
        return [r.factor for r in self.responses] + [v.factor for v in self.variables.values()]


class Specification:
    """The simplest joint model that contains the analysis, and what could be added to it."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        scope: Scope,
        auxiliary: Sequence[str],
        cluster: str | None,
    ) -> None:
        assert roles.design is not None
        used = list(dict.fromkeys([*(roles.columns or ()), *auxiliary]))
        selectors = [name for name in roles.selectors if name in used]
        rows = modelled_rows(table, roles.design.rows, used, selectors)
        responses = read_responses(roles, table, scope, rows)
        names = [name for name in used if name not in responses[0].names]
        made = stand_ins(roles.design, table, scope, rows)
        names = made.among(roles.design, names, {*auxiliary, *roles.per_row.values()})
        for name in auxiliary:
            inspect(table[name], table.notes, name in roles.discrete)
        targets, ties = choose_targets(table, names, roles, scope)
        self.names = [name for name in names if name not in ties]
        informed = ~table.incomplete_rows(responses[0].names)
        every = [*names, *responses[0].names]
        self._constant = {c for c in every if cluster and is_constant_within(table, c, cluster)}
        counted = {c: one_row_each(table, c, str(cluster), rows) for c in self._constant}
        self.covariates = covariates = Covariates(
            table,
            scope,
            rows,
            targets,
            roles.design,
            roles.discrete | made.discrete,
            ties,
            informed,
            made.columns,
            counted,
        )
        per_row = roles.per_row
        logged = {per_row.get(option) for option in ("exposure", "weights", "var_weights")}
        self._mains = {
            name: [
                (p,) for p in (covariates.logarithm if name in logged else covariates.mains)(name)
            ]
            for name in self.names
        }
        self._drop_redundant([name for name in auxiliary if not table[name].n_missing])
        terms = covariates.terms()
        self._later = self._consequences(auxiliary, terms)
        selecting = self._all_mains(selectors)
        terms += [(*term, *by) for by in selecting for term in ((), *terms) if by[0] not in term]
        inputs = [per_row.get("offset"), per_row.get("exposure"), *roles.outcome]
        inputs += [per_row.get("design_strata"), per_row.get("design_weight")]
        terms += self._all_mains([*inputs, *auxiliary])
        spread = self._all_mains([per_row.get("weights"), per_row.get("var_weights")])
        self.hierarchy = None
        if cluster is not None:
            self.hierarchy = Hierarchy(cluster, covariates, self.names, self._constant)
        self._specify(responses[0], terms, spread, self.names, roles)
        for censoring in responses[1:]:
            complete = [name for name in self.names if not table[name].n_missing]
            censoring.specify(self._all_mains(complete), [], covariates.template)
        for i, name in enumerate(self._later):
            later = {name, *self._later[i:]}
            responses.append(Values((name,), table[name], None, "number"))
            earlier = [term for term in terms if all(later.isdisjoint(p.columns) for p in term)]
            self._specify(responses[-1], earlier, [], self._others(name), Roles())
        self.joint = Joint(
            rows,
            {c: self._variable(c) for c in covariates.targets},
            responses,
            ties,
            self.hierarchy,
        )

    def _specify(
        self,
        response: Response,
        terms: list[Feature],
        spread: list[Feature],
        names: list[str],
        roles: Roles,
    ) -> None:
        """Make a response's factor: with clusters, also with effects and the means of `names`."""
        hierarchy, template = self.hierarchy, self.covariates.template
        if hierarchy is None or roles.status or self._constant.issuperset(response.names):
            response.specify(terms, spread, template)
            return
        slopes = hierarchy.slopes(roles.random)
        response.specify([*terms, *slopes, *hierarchy.terms(names, terms)], spread, template)
        hierarchy.give_effects(response.factor, slopes)

    def _drop_redundant(self, auxiliary: list[str]) -> None:
        mains = [(), *self._all_mains(self.names)]
        kept = set(Features(mains, self.covariates.template).terms) if auxiliary else set()
        if tied := [c for c in auxiliary if c in self.names and kept.isdisjoint(self._mains[c])]:
            self.names = [name for name in self.names if name not in tied]
            self.covariates.table.notes.note(
                "These predictors are constant or collinear with others, and add nothing to the "
                f"imputation models: {listing(tied)}."
            )

    def _consequences(self, auxiliary: Sequence[str], terms: list[Feature]) -> list[str]:
        """The complete auxiliary columns that follow the analysis' curves and interactions.

        A proxy for the outcome does. Given such a column, a covariate's distribution is intricate,
        so the column gets a factor of its own, given the covariates.
        """
        table, template = self.covariates.table, self.covariates.template
        mains = [(), *self._all_mains([name for name in self.names if name not in auxiliary])]
        complete = [c for c in auxiliary if c in self.names and not table[c].n_missing]
        simple = [
            c
            for c in complete
            if len(self._mains[c]) == 1 and c not in self.covariates.design.columns
        ]
        bent = [term for term in terms if term not in mains and any(part.reads for part in term)]
        if not simple or not bent:
            return []
        weight = 1.0 * ~table.incomplete_rows(self.names)[self.covariates.rows][None]
        designs = [Features(each, template).matrix(template) for each in (mains, mains + bent)]
        gains = {}
        for name in simple:
            y = template.product(self._mains[name][0])
            left = [((y - least_squares(x, y, weight).fitted) ** 2 * weight).sum() for x in designs]
            gain = (weight.sum() - designs[1].shape[1]) * np.log(
                (left[0] + 1e-9) / (left[1] + 1e-9)
            )
            gains[name] = gain - 2 * len(bent) - 8
        return [
            name
            for name in sorted(gains, key=gains.__getitem__)[::-1][:_MOST_LATER]
            if gains[name] > 0
        ]

    def _all_mains(self, names: Sequence[str | None]) -> list[Feature]:
        return [term for name in self.names if name in names for term in self._mains[name]]

    def _others(self, name: str) -> list[str]:
        """What a variable or an auxiliary response is predicted from."""
        if name in self._later:
            excluded = self._later[self._later.index(name) :]
        else:
            excluded = [*self.covariates.targets[name].names, *self._later]
        names = [c for c in self.names if c in self._constant or name not in self._constant]
        return [other for other in names if other not in excluded]

    def _variable(self, name: str) -> Variable:
        covariates, terms = self.covariates, self._all_mains(self._others(name))
        # Skewed columns are more often related through their ranks than through their values.
        terms += [(part,) for other in self._others(name) for part in covariates.scores(other)]
        target = covariates.targets[name]
        if self.hierarchy:
            others = [other for other in self.names if other not in (*target.names, *self._later)]
            terms += self.hierarchy.terms(others, terms)
        column, size = target.column, len(covariates.supports[name])
        unordered = bool(column.labels) or covariates.has_levels(name)
        if column.ordered and size > 8:
            unordered = False
        if unordered and size > MAX_IMPUTED_LEVELS:
            raise DataError(
                f"Compatible imputes up to {MAX_IMPUTED_LEVELS} levels, and {name!r} has {size}. "
                "Merge levels."
            )
        bins = Bins(
            covariates.supports[name], unordered, WIDTH if unordered else self._width(name, terms)
        )
        factor = Tilted(bins, terms, covariates.template)
        if self.hierarchy and name not in self._constant:
            self.hierarchy.give_effects(factor)
        whole = not (covariates.table[name].observed % 1).any()
        return Variable(target, factor, covariates.completed.codes[name][0], whole)

    def _width(self, name: str, terms: list[Feature]) -> float:
        """Bins must be narrow beside what the other covariates leave unexplained."""
        covariates = self.covariates
        template, support = covariates.template, covariates.supports[name]
        x, codes = Features([(), *terms], template).matrix(template), template.codes[name]
        incomplete = covariates.table.incomplete_rows(self.names)[covariates.rows]
        weight = np.where(incomplete, 1e-3, 1.0)[None]
        if weight.sum() < 5 * x.shape[1]:
            return WIDTH
        left = 1.0
        for y in (support.scores[codes], support.standardised(support.values)[codes]):
            residual = y - least_squares(x, y, weight).fitted
            left = min(left, np.average(residual**2, weights=weight))
            if self.hierarchy and name not in self._constant:
                left = min(left, self.hierarchy.variance_within(residual, ~incomplete[None]))
        return min(WIDTH, 0.5 * np.sqrt(left) + 1e-3)

    def candidates(self, factor: Factor) -> list[Feature]:
        """The features that the data may add to one factor."""
        own = [name for name, each in self.joint.variables.items() if each.factor is factor]
        own += [
            c
            for c in self._later
            for r in self.joint.responses
            if r.names == (c,) and r.factor is factor
        ]
        names = self._others(own[0]) if own else self.names
        outcome = self.joint.responses[0].factor.indexes[0].terms
        present = [term for index in factor.indexes for term in index.terms]
        present += [t for t in outcome if all(part.columns <= set(names) for part in t)]
        present = [term for term in present if term and not isinstance(term[0], Mean)]
        return self.covariates.candidates(names, present)
