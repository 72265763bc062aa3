"""Predictive mean matching (Little 1988; van Buuren 2018).

Posterior draws move the recipients' predictions past the donors' (type 1 matching). Where those
are tied, or nearly, that changes no match and so carries no uncertainty. The Bayesian bootstrap
(Rubin 1981) then takes its place: one set of weights refits the model and picks among the donors.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mipool.data import Column, Design
from mipool.errors import DataError, check_count
from mipool.imputers.base import Draw
from mipool.imputers.columns.base import ColumnModel
from mipool.imputers.columns.normal import LinearFit
from mipool.imputers.columns.sample import Sample
from mipool.imputers.columns.shrinkage import FEW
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
    where, otherwise, shrink
        As for `ColumnModel`.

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

    in_words = "predictive mean matching"
    references = ("Little (1988). Journal of Business & Economic Statistics 6, 287-296.",)

    def __init__(
        self,
        formula: str,
        donors: int = 5,
        draw: Draw | None = None,
        *,
        where: str | None = None,
        otherwise: Any = None,
        shrink: bool | None = None,
    ) -> None:
        check_count("donors", donors)
        object.__setattr__(self, "donors", int(donors))
        super().__init__(formula, draw, where=where, otherwise=otherwise, shrink=shrink)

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
        if self.draw != "posterior" or sample.penalty is not None:
            return self
        fit = LinearFit.of(sample)
        size, rank = fit.size[0], fit.rank[0]
        error = np.sqrt(fit.squares[0] / max(size - rank, 1) * rank / size)
        scores = fit.fitted[sample.weight > 0]
        if error > 0 and shortfall(scores, error, self.donors) * np.sqrt(size) > _MAX_SHORTFALL:
            return self.changed(draw="bootstrap")
        return self

    def fit(self, sample: Sample, start: Any) -> LinearFit:
        return LinearFit.of(sample, start)

    def warm_start(self, fit: LinearFit) -> Array:
        return fit.products

    def sample(self, sample: Sample, fit: LinearFit, rng: np.random.Generator) -> Array:
        targets = sample.predicted(fit.drawn(self.draw, rng)[0])
        weight = fit.weight if self.draw == "bootstrap" or sample.weighted else None
        donors = sample.weight > 0
        scores = _left_out(sample, fit) if sample.x.shape[1] > FEW else fit.fitted
        return sample.y.take(
            match(scores, donors, targets, sample.owners, self.donors, rng, weight)
        )


def _left_out(sample: Sample, fit: LinearFit) -> Array:
    """The donors' predictions halfway to what the other rows alone would give.

    With many coefficients a donor's prediction follows its own value, so matching on it would
    leave out a share of the error's variance, equal to the leverage. Leaving the donor out
    altogether would add that share, which the recipients' drawn coefficients already do.
    """
    whitened = fit.root.mT @ sample.x
    leverage = np.minimum(fit.weight * np.einsum("rkn,rkn->rn", whitened, whitened), 0.8)
    return fit.fitted - 0.5 * leverage / (1 - leverage) * (sample.y - fit.fitted)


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
    fit = LinearFit.fitting(x, y[None], seen[None].astype(float))
    scores = np.sort(fit.fitted[0, seen])
    reached = np.clip(fit.fitted, scores[:donors].mean(), scores[-donors:].mean())
    pull = LinearFit.fitting(x, (fit.fitted - reached) * ~seen, np.ones((1, len(y)))).fitted[
        0, seen
    ]
    variance = fit.squares[0] / (fit.size[0] - fit.rank[0])
    return float(np.sqrt(pull @ pull / variance)) if variance > 0 else 0.0
