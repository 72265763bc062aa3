"""An incomplete covariate's first regression, and the bins that it is drawn from."""

from __future__ import annotations

import numpy as np

from mipool.errors import DataError
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.compatible.bins import WIDTH, Bins
from mipool.imputers.compatible.completion import RoughCompletion
from mipool.imputers.compatible.features import Feature, Features
from mipool.imputers.compatible.hierarchy import Hierarchy
from mipool.imputers.compatible.joint import Variable
from mipool.imputers.compatible.tilted import Tilted
from mipool.kernels.glm import least_squares

_MOST_FREE_GRADES = 8
"""An ordered column with more levels is modelled as a number."""


def make_variable(
    name: str,
    terms: list[Feature],
    names: list[str],
    completion: RoughCompletion,
    hierarchy: Hierarchy | None,
) -> Variable:
    """A covariate's regression on `terms`. `names` are all the model's covariates."""
    inputs = completion.inputs
    target, support = inputs.targets[name], completion.supports[name]
    hierarchy = None if name in inputs.cluster_level else hierarchy
    unordered = bool(target.column.labels) or inputs.has_levels(name)
    if target.column.ordered and len(support) > _MOST_FREE_GRADES:
        unordered = False
    if unordered and len(support) > MAX_IMPUTED_LEVELS:
        raise DataError(
            f"Compatible imputes up to {MAX_IMPUTED_LEVELS} levels, and {name!r} has "
            f"{len(support)}. Merge levels."
        )
    width = WIDTH if unordered else _bin_width(name, terms, names, completion, hierarchy)
    factor = Tilted(Bins(support, unordered, width), terms, completion.template)
    if hierarchy:
        hierarchy.give_effects(factor)
    whole = not (inputs.table[name].observed % 1).any()
    return Variable(target, factor, completion.cells.codes[name][0], whole)


def _bin_width(
    name: str,
    terms: list[Feature],
    names: list[str],
    completion: RoughCompletion,
    hierarchy: Hierarchy | None,
) -> float:
    """Bins must be narrow beside what the other covariates, and any clusters, leave unexplained."""
    inputs, template, support = completion.inputs, completion.template, completion.supports[name]
    x, codes = Features([(), *terms], template).matrix(template), template.codes[name]
    incomplete = inputs.table.incomplete_rows(names)[inputs.rows]
    weight = np.where(incomplete, 1e-3, 1.0)[None]
    if weight.sum() < 5 * x.shape[1]:
        return WIDTH
    variance = 1.0
    for y in (support.scores[codes], support.standardised(support.values)[codes]):
        residual = y - least_squares(x, y, weight).fitted
        variance = min(variance, np.average(residual**2, weights=weight))
        if hierarchy:
            variance = min(variance, hierarchy.variance_within(residual, ~incomplete[None]))
    return min(WIDTH, 0.5 * np.sqrt(variance) + 1e-3)
