"""Substantive-model-compatible chained equations (Bartlett, Seaman, White and Carpenter 2015)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipool.data import Block, Design, Table, as_names, quote
from mipool.errors import OptionError, check_count
from mipool.imputers.base import Filler, Imputer, Request
from mipool.imputers.chained.imputer import Chained, ChainedNormal
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.normal import Normal
from mipool.imputers.columns.regression_step import RegressionStep
from mipool.imputers.columns.sample import Sample
from mipool.imputers.columns.step import Binding
from mipool.imputers.columns.targets import Target
from mipool.imputers.compatible.substantive import Drawn, Substantive
from mipool.kernels.linalg import Array

_CANDIDATES = 30
_CELLS_AT_ONCE = 40_000
_DEFINED_EVERYWHERE = {"I", "Q", "center", "standardize", "scale", "poly", "abs"}


@dataclass(frozen=True, repr=False)
class Compatible(Imputer):
    """Impute covariates in agreement with the analysis model, whatever its powers and interactions.

    It suits `ols`, `logit`, `poisson`, the matching `glm` families, and `phreg`. Each covariate
    is drawn from a regression on the others, weighted by the likelihood of the outcome.

    Parameters
    ----------
    auxiliary
        Further columns that predict the covariates. They must not predict the outcome once the
        covariates are known.
    iterations
        How many times to cycle through the columns.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> formula = "loginsindex ~ weight + I(weight**2)"
    >>> mipool.ols(formula, data, imputer=mipool.Compatible(), n_imputations=5).notes
    []
    """

    auxiliary: Iterable[str] = ()
    iterations: int = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "auxiliary", as_names(self.auxiliary))
        check_count("iterations", self.iterations)

    def prepare(self, table: Table, request: Request) -> Filler:
        roles = request.roles
        if roles.design is None:
            raise OptionError(
                "Compatible takes its model from the call, and impute() and estimate() have no "
                "formula. Pass it to a model function, such as ols."
            )
        if not roles.has_plain_likelihood:
            raise OptionError(
                "Compatible takes its model from a call to ols, logit, poisson, glm with one of "
                "their families, or phreg; without weights, strata, entry times, subset, or "
                "terms that look across rows. Use Chained for anything else."
            )
        if request.draw is not None:
            raise OptionError(
                "Compatible has only posterior draws, and this method needs draw='ml'. Use "
                "resample='boot'."
            )
        if roles.computed and table.incomplete(roles.outcome):
            raise OptionError(
                "Compatible cannot impute the inputs of a computed outcome. Make the outcome a "
                "column."
            )
        return _Compatible(self, table, request)


class _Compatible(Filler):
    def __init__(self, imputer: Compatible, table: Table, request: Request) -> None:
        roles, self.imputer = request.roles, imputer
        self.model = Substantive(roles, table, request.scope)
        self.label = f"Compatible with the analysis, {imputer.iterations} iterations"
        # Without the analysis' terms to follow, this start has nothing to say about them.
        plain = replace(request, roles=replace(roles, design=None))
        self.first = Chained(auxiliary=imputer.auxiliary, iterations=2).prepare(table, plain)
        self.columns, self.draws = self.first.columns, self.first.draws
        given = [*(roles.columns or ()), *imputer.auxiliary]
        # A baseline may be both inside a computed outcome and a predictor.
        outcome = {*roles.outcome, roles.status} - set(self.model.predictors)
        covariates = [c for c in dict.fromkeys(given) if c not in outcome]
        self.steps = []
        for name in table.incomplete(covariates):
            terms = [
                f"C({quote(c)})" if c in roles.discrete else quote(c)
                for c in covariates
                if c != name
            ]
            kind = ChainedNormal.default_model(table[name], name in roles.discrete)
            model: ColumnImputer = kind(
                f"{quote(name)} ~ {' + '.join(terms) or 1}", draw="posterior"
            )
            if isinstance(model, Normal) and _has_limited_domain(self.model.design, name):
                model = replace(model, bounds=(table[name].support[0], table[name].support[-1]))
            self.steps.append(
                RegressionStep(model, Binding(table, request.scope, Target(table[name])))
            )

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        traces, block.traces = block.traces, None
        self.first.fill(block, rng)
        block.traces = traces
        drawn, fits = None, dict.fromkeys(self.steps)
        start = {
            step.name: block.filled(step.name) for step in self.steps if not step.model.categorical
        }
        for _ in range(int(self.imputer.iterations) if self.columns else 0):
            drawn = self.model.draw(block, drawn, rng)
            for step in self.steps:
                candidates, fits[step] = _propose(step, block, fits[step], rng)
                block.fill(step.name, self._choose(block, drawn, step.name, candidates, rng))
                block.trace(step.name)
            self.model.impute_outcome(block, drawn, rng)
        for name, values in start.items():
            if (
                len(values) >= 20
                and np.mean(block.filled(name) == values) > 0.1
                and self.imputer.iterations > 1
            ):
                block.notes.warn(
                    f"The outcome fixes {name!r} so tightly that Compatible left many of its "
                    "starting values in place. Raise iterations."
                )

    def _choose(
        self, block: Block, drawn: Drawn, name: str, candidates: Array, rng: np.random.Generator
    ) -> Array:
        """Pick by likelihood among the candidates and the current value: an exact MCMC step."""
        if name not in self.model.design.columns or not candidates.size:
            return candidates[0]
        candidates = np.vstack([block.filled(name), candidates])
        size = max(_CELLS_AT_ONCE // candidates.shape[1], 1)
        parts = np.split(candidates, range(size, len(candidates), size))
        log = np.vstack([self.model.log_likelihood(block, drawn, name, part) for part in parts])
        # An outcome that is itself imputed says nothing, and would only slow the chain.
        log[:, block.missing(self.model.outcome.name).take(block.holes(name))] = 0
        cumulative = np.cumsum(np.exp(log - log.max(axis=0)), axis=0)
        chosen = (cumulative < rng.random(log.shape[1]) * cumulative[-1]).sum(axis=0)
        return candidates[chosen, np.arange(len(chosen))]


def _propose(
    step: RegressionStep, block: Block, start: Any, rng: np.random.Generator
) -> tuple[Array, Any]:
    """Fit the whole completed column, and draw candidates for each missing cell."""
    cells, x, y = block.holes(step.name), step.predictors(block), step.completed(block)
    sample = Sample(step.column, x, y, block.weight, np.tile(cells, _CANDIDATES), block.notes)
    fit = step.model.fit(sample, start)
    drawn = step.model.sample(sample, fit, rng).reshape(_CANDIDATES, len(cells))
    return step.column.support[drawn] if step.model.categorical else drawn, fit


def _has_limited_domain(design: Design, name: str) -> bool:
    """Whether a term such as a logarithm or a spline may be undefined beyond the observed range."""
    codes = [code for code in design.factors.values() if name in code.columns]
    return any(code.variables or code.calls - _DEFINED_EVERYWHERE for code in codes)
