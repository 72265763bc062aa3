"""A joint normal model, fitted by EM to bootstrapped data (Honaker and King 2010)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mipool.data import Block, DerivedVariable, Table, as_names, derive, find_derived, inspect
from mipool.errors import ArgumentError, DataError, check_choice, listing
from mipool.imputers.base import Draw, Filler, Imputer, Request, check_draw
from mipool.imputers.columns.step import bootstrap_weights
from mipool.imputers.columns.targets import Scale, Target
from mipool.imputers.congeniality import Outline, additive, review
from mipool.imputers.defaults import default_targets
from mipool.imputers.joint.variables import TRANSFORMS, FixedTerms, Transform, Variable, is_on_scale
from mipool.imputers.predictors import Predictors, wanted_columns
from mipool.kernels import em
from mipool.kernels.linalg import Array

_MAX_VARIABLES = 200
_MAX_OVERSHOOT = 0.15
"""In units of 1 / √n, the size of a standard error."""


@dataclass(frozen=True, repr=False)
class JointNormal(Imputer):
    """Impute any pattern of missing values from one multivariate normal distribution.

    Levels enter as indicators, and are drawn with those indicators' conditional means as chances.
    The analysis' powers and interactions of complete columns enter as further variables.

    Parameters
    ----------
    columns
        The model's columns; by default the analysis'.
    transform
        By column: "log", "sqrt", "logit", or a (function, inverse) pair.
    draw
        "bootstrap", "ml" or "mean". By default, what the combiner needs.

    References
    ----------
    Honaker and King (2010). American Journal of Political Science 54, 561-581.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> imputer = mipool.JointNormal(transform={"weight": "log"})
    >>> mipool.ols("loginsindex ~ weight", data, imputer=imputer).imputer.columns
    ('loginsindex', 'weight')
    """

    columns: Iterable[str] | None = None
    transform: Mapping[str, str | Transform] | None = None
    draw: Draw | None = None

    in_words = "a joint normal model"
    references = ("Honaker and King (2010). American Journal of Political Science 54, 561-581.",)

    def __post_init__(self) -> None:
        check_draw(self, ("bootstrap", "ml", "mean"))
        if self.columns is not None:
            object.__setattr__(self, "columns", as_names(self.columns))
        if self.transform is not None:
            if not isinstance(self.transform, Mapping):
                raise ArgumentError("transform must be a dict, such as {'income': 'log'}.")
            object.__setattr__(self, "transform", dict(self.transform))
        for each in (self.transform or {}).values():
            if not (isinstance(each, tuple) and len(each) == 2 and all(map(callable, each))):
                check_choice("transform", each, TRANSFORMS)

    def prepare(self, table: Table, request: Request) -> Filler:
        roles = request.roles
        transforms = {table[name].name: each for name, each in (self.transform or {}).items()}
        if self.columns is None:
            names = Predictors(
                table, roles, [*wanted_columns(table, roles), *transforms], request.scope
            ).columns
        else:
            names = list(dict.fromkeys([*(table[name].name for name in self.columns), *transforms]))
        resolved = replace(self, columns=names, draw=self.draw or request.draw or "bootstrap")
        names = [name for name in names if table[name].kind != "time" or table[name].n_missing]
        for name in names:
            inspect(table[name], table.notes, name in roles.discrete)
        # A column that the analysis uses is left as just another variable (von Hippel 2009).
        drawn = {*(roles.columns or ()), *transforms}
        found = [name for name in names if name in table.keys]
        derived = find_derived(table, found, roles, lambda each: each.column.name not in drawn)
        names = [name for name in names if name not in derived]
        incomplete = table.incomplete(names)
        targets = default_targets(table, incomplete, roles, request.scope, False, transforms)
        variables = [
            Variable(targets.get(c) or Target(table[c]), c in roles.discrete, transforms.get(c))
            for c in names
            if c in targets or c not in incomplete
        ]
        fixed = FixedTerms(table, roles, request.scope, variables, resolved.columns or ())
        scaled = {c for c, target in targets.items() if isinstance(target, Scale)}
        scaled |= {c for c in transforms if is_on_scale(c, transforms[c], table, request)}
        models = {
            name: Outline(model.terms + fixed.reads, scaled.union(*fixed.reads), name in scaled)
            for name, model in additive(table, names).items()
        }
        review(table, roles, models)
        return _Joint(resolved, table, variables, fixed, derived)


class _Joint(Filler):
    takes_case_weights = True

    def __init__(
        self,
        imputer: JointNormal,
        table: Table,
        variables: list[Variable],
        fixed: FixedTerms,
        derived: dict[str, DerivedVariable],
    ) -> None:
        self.imputer, self.variables, self.fixed = imputer, variables, fixed
        names = [name for each in variables for name in each.target.names]
        self.columns, self.label = table.incomplete(names), f"JointNormal: {', '.join(names)}"
        self._derived = derived
        self.derived_from = {c: set(derived[c].columns) for c in table.incomplete(derived)}
        self.draws = frozenset([str(imputer.draw)] if self.columns else [])
        levels = [each.column.name for each in variables if each.coded and each.column.n_missing]
        if levels and imputer.draw == "mean":
            raise DataError(
                f"Conditional means are not levels of {listing(levels)}. Leave draw unset."
            )
        size = sum(len(each.centre) for each in variables) + fixed.count
        if self.columns and size > min(_MAX_VARIABLES, table.n - 2):
            raise DataError(
                f"JointNormal has {size} variables, counting indicators, for {table.n} rows; the "
                f"limit is {_MAX_VARIABLES}, and fewer than the rows. Name fewer in columns=."
            )
        ends = np.cumsum([len(v.centre) for v in variables])
        self.spans = {v: slice(end - len(v.centre), end) for v, end in zip(variables, ends)}
        self.start: em.NormalFit | None = None
        if self.columns:
            block = Block.of(table)
            z, patterns = self._encode(block)
            self.start = self._fit(block, z, patterns, block.weight)
            em.complete(z, self._missing(block), patterns, self.start, None)
            self._review_levels(table, z[0])
            if np.linalg.eigvalsh(self.start.cov[0])[0] < 1e-7:
                table.notes.note(
                    "JointNormal's columns are collinear or constant, and were stabilised with a "
                    "small ridge."
                )
        self.columns += self.derived_from

    def _review_levels(self, table: Table, z: Array) -> None:
        limit = _MAX_OVERSHOOT / np.sqrt(table.n)
        coded = [v for v in self.variables if v.coded and v.column.n_missing]
        if poor := [v.column.name for v in coded if v.overshoot(z[self.spans[v]]) > limit]:
            table.notes.warn(
                f"JointNormal's linear chances for the levels of {listing(poor)} fall outside 0 "
                "to 1, which weakens their effects. Use the default imputer."
            )

    def _encode(self, block: Block) -> tuple[Array, em.Patterns]:
        z = np.hstack([each.encode(block) for each in self.variables] + [self.fixed.encode(block)])
        return z, em.Patterns(self._missing(block))

    def _missing(self, block: Block) -> Array:
        masks = [block.missing(v.target.name) for v in self.variables for _ in v.centre]
        masks += [np.zeros(block.rows.shape, bool)] * self.fixed.count
        return np.stack(masks, axis=1)

    def _fit(self, block: Block, z: Array, patterns: em.Patterns, weight: Array) -> em.NormalFit:
        tolerance = 1e-4 if self.imputer.draw == "bootstrap" else 1e-9
        return em.fit_em(patterns.moments(z, weight), patterns.missing, self.start, tolerance)

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        if self.start is not None:
            z, patterns = self._encode(block)
            self._draw(block, z, patterns, self._learn(block, z, patterns, rng), rng)
        self.refresh(block)

    def refresh(self, block: Block) -> None:
        derive(block, self._derived.values())

    def _learn(
        self, block: Block, z: Array, patterns: em.Patterns, rng: np.random.Generator
    ) -> em.NormalFit:
        random = self.imputer.draw == "bootstrap"
        weight = bootstrap_weights(block.weight, rng) if random else block.weight
        fit = self._fit(block, z, patterns, weight)
        if not fit.converged.all():
            block.notes.warn(
                "JointNormal's EM did not converge in some data sets, so the observed values say "
                "little about part of the model. Name fewer columns."
            )
        return fit

    def _draw(
        self,
        block: Block,
        z: Array,
        patterns: em.Patterns,
        fit: em.NormalFit,
        rng: np.random.Generator,
    ) -> None:
        missing, spans, draw = self._missing(block), self.spans, self.imputer.draw
        incomplete = [each for each in self.variables if each.column.n_missing]
        # Levels come first, each from its conditional chances, and then count as observed.
        for each in (v for v in incomplete if v.coded):
            em.complete(z, missing, patterns, fit, None)
            each.fill(block, z[:, spans[each]], rng)
            z[:, spans[each]], missing[:, spans[each]] = each.encode(block), False
            patterns = em.Patterns(missing)
        em.complete(z, missing, patterns, fit, None if draw == "mean" else rng)
        for each in (v for v in incomplete if not v.coded):
            each.fill(block, z[:, spans[each]], rng)
        for name in self.columns:
            for index in np.flatnonzero(~(~block.missing(name) * block.weight).any(axis=1)):
                block.failures[int(index)] = f"column {name!r} has no observed values"
