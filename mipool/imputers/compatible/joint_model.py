"""The joint model: each incomplete covariate given the others, and the outcome given them all."""

from __future__ import annotations

from dataclasses import dataclass

from mipool.data import DerivedVariable, Estimating
from mipool.imputers.columns.targets import Target
from mipool.imputers.compatible.models.base import ConditionalModel
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.location_scale import LocationScaleModel
from mipool.imputers.compatible.multilevel.structure import Multilevel
from mipool.imputers.compatible.response import Response
from mipool.kernels.linalg import Array


@dataclass
class Covariate:
    """An incomplete covariate, and its regression on the other covariates."""

    target: Target
    model: DensityRatioModel | LocationScaleModel
    start: Array
    """The code in each of the table's rows from which chains start."""
    whole: bool
    """Whether its observed values are all whole numbers."""
    is_outcome: bool = False
    """Whether another analysis has it as the outcome, so that it weights its predictors' draws."""


@dataclass
class JointModel:
    """The conditional models with their estimates. It is apart from any one set of draws.

    Attributes
    ----------
    rows
        The mask of the table's rows that it describes.
    covariates, responses
        The outcome is the first response, if there is any.
    columns, complete
        The incomplete columns that it fills, and the complete ones that it reads.
    factors
        The columns that have a parameter for each of their levels.
    estimating
        Gives the analysis' estimating function, from some completed data.
    residual_sd
        Over the outcome's own SD, if the outcome is an almost exact function of the covariates.
    """

    rows: Array
    covariates: dict[str, Covariate]
    responses: list[Response]
    derived: dict[str, DerivedVariable]
    multilevel: Multilevel | None
    columns: list[str]
    complete: list[str]
    factors: tuple[str, ...]
    estimating: Estimating | None
    residual_sd: float | None = None

    @property
    def iterates(self) -> bool:
        """Whether anything but the missing outcomes is drawn."""
        return bool(self.covariates or self.responses[0].model.random)

    @property
    def models(self) -> list[ConditionalModel]:
        """The responses' models, and then the covariates'."""
        covariates = [each.model for each in self.covariates.values()]
        return [*(each.model for each in self.responses), *covariates]

    @property
    def outcome_models(self) -> list[ConditionalModel]:
        """Those whose likelihood weights the draws of their predictors."""
        outcomes = [each.model for each in self.covariates.values() if each.is_outcome]
        return [*(each.model for each in self.responses), *outcomes]

    @property
    def row_level(self) -> list[str]:
        """The columns that are drawn for each row; none if the outcome is one for each cluster."""
        outcome = [c for each in self.responses[:1] for c in each.names if c in self.columns]
        constant = self.multilevel.constant if self.multilevel else set()
        drawn = [name for name in (*self.covariates, *outcome) if name not in constant]
        return drawn if constant.isdisjoint(outcome) else []

    def deleted_with(self, name: str) -> list[str]:
        """A drawn column, any others of its set of dummies, and what is derived from them."""
        names = self.covariates[name].target.names if name in self.covariates else (name,)
        derived = [c for c, each in self.derived.items() if set(each.columns) & set(names)]
        return [*names, *derived]

    def formulas(self) -> tuple[str, ...]:
        """The terms that each model depends on, for people to read."""
        responses = [", ".join(each.names) for each in self.responses] + list(self.covariates)
        formulas = []
        for response, model in zip(responses, self.models):
            terms = (term for each in model.predictors for term in each.terms if term)
            labels = dict.fromkeys(":".join(basis.label for basis in term) for term in terms)
            formulas.append(f"{response} ~ {' + '.join(labels) or 1}")
        return tuple(formulas)
