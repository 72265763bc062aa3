"""Predictive mean matching (Little 1988; van Buuren 2018).

Posterior draws move the recipients' predictions past the donors' (type 1 matching). Where those
are tied, or nearly, that changes no match and so carries no uncertainty. The Bayesian bootstrap
(Rubin 1981) then takes its place: one set of weights refits the model and picks among the donors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipool.data import Column, Design
from mipool.errors import DataError, check_count
from mipool.imputers.base import Draw
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.normal import LinearFit
from mipool.imputers.columns.sample import Sample
from mipool.kernels.linalg import Array
from mipool.kernels.matching import match, shortfall

_MAX_SHORTFALL = 0.3
"""In units of 1 / √donors, the size of a standard error."""


@dataclass(frozen=True, repr=False, init=False)
class PMM(ColumnModel):
    """Impute the observed value of a row with a similar predicted mean.

    Parameters
    ----------
    formula
        The column, and its predictors.
    donors
        How many of the nearest rows to choose among.
    draw
        "posterior", "bootstrap" or "ml". By default, what the combiner needs. Where the
        predictions are tied, as with only categorical predictors, "posterior" is "bootstrap".

    References
    ----------
    Little (1988). Journal of Business & Economic Statistics 6, 287-296.

    Examples
    --------
    >>> import mipool
    >>> mipool.PMM("bmi ~ age + sex", donors=10)
    PMM('bmi ~ age + sex', donors=10)
    """

    donors: int = 5

    def __init__(self, formula: str, donors: int = 5, draw: Draw | None = None) -> None:
        check_count("donors", donors)
        object.__setattr__(self, "donors", int(donors))
        super().__init__(formula, draw)

    @property
    def copies(self) -> bool:
        return True

    def check(self, column: Column, discrete: bool) -> None:
        if len(column.labels) > 2 and not column.ordered:
            raise DataError(
                f"PMM needs numbers or ordered levels, and {column.name!r} has unordered ones. "
                "Use Multinomial."
            )

    def adapted(self, sample: Sample) -> ColumnModel:
        if self.draw != "posterior":
            return self
        fit = LinearFit.of(sample.x, sample.y, sample.weight)
        size, rank = fit.size[0], fit.rank[0]
        error = np.sqrt(fit.squares[0] / max(size - rank, 1) * rank / size)
        scores = fit.fitted[sample.weight > 0]
        if error > 0 and shortfall(scores, error, self.donors) * np.sqrt(size) > _MAX_SHORTFALL:
            return replace(self, draw="bootstrap")
        return self

    def fit(self, sample: Sample, start: Any) -> LinearFit:
        return LinearFit.of(sample.x, sample.y, sample.weight)

    def sample(self, sample: Sample, fit: LinearFit, rng: np.random.Generator) -> Array:
        targets = sample.predicted(fit.drawn(self.draw, rng)[0])
        weight = fit.weight if self.draw == "bootstrap" or sample.weighted else None
        donors = sample.weight > 0
        return sample.y.take(
            match(fit.fitted, donors, targets, sample.owners, self.donors, rng, weight)
        )


def range_bias(column: Column, design: Design, donors: int) -> float:
    """How far matching would pull a regression by not extrapolating, in standard errors.

    It is measured on the rows whose predictors are observed.
    """
    rows = ~design.table.incomplete_rows(design.columns)
    seen, y = ~column.missing[rows], np.nan_to_num(column.values[rows])
    if seen.all() or seen.sum() < len(design.whitening) + 2 * donors:
        return 0.0
    values = {name: design.table[name].values[rows] for name in design.columns}
    x = (design.whitening @ design.at(values, len(y)))[None]
    fit = LinearFit.of(x, y[None], seen[None].astype(float))
    scores = np.sort(fit.fitted[0, seen])
    reached = np.clip(fit.fitted, scores[:donors].mean(), scores[-donors:].mean())
    pull = LinearFit.of(x, (fit.fitted - reached) * ~seen, np.ones((1, len(y)))).fitted[0, seen]
    variance = fit.squares[0] / (fit.size[0] - fit.rank[0])
    return float(np.sqrt(pull @ pull / variance)) if variance > 0 else 0.0
