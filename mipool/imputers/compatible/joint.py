"""The joint model: each incomplete covariate given the others, and the outcome given them all."""

from __future__ import annotations

from dataclasses import dataclass

from mipool.data import DerivedVariable
from mipool.imputers.columns.targets import Target
from mipool.imputers.compatible.factor import Factor
from mipool.imputers.compatible.hierarchy import Hierarchy
from mipool.imputers.compatible.response import Response
from mipool.imputers.compatible.shifted import Shifted
from mipool.imputers.compatible.tilted import Tilted
from mipool.kernels.linalg import Array


@dataclass
class Variable:
    """An incomplete covariate, and its regression on the other covariates."""

    target: Target
    factor: Tilted | Shifted
    start: Array
    """The code in each of the table's rows from which chains start."""
    whole: bool
    """Whether its observed values are all whole numbers."""


@dataclass
class Joint:
    """All that the chains need. `rows` masks the table's rows that the analysis describes."""

    rows: Array
    variables: dict[str, Variable]
    responses: list[Response]
    derived: dict[str, DerivedVariable]
    hierarchy: Hierarchy | None

    @property
    def iterates(self) -> bool:
        """Whether anything but the missing outcomes is drawn."""
        return bool(self.variables or self.responses[0].factor.random)

    @property
    def factors(self) -> list[Factor]:
        """The responses' factors, and then the variables'."""
        return [r.factor for r in self.responses] + [v.factor for v in self.variables.values()]

    def formulas(self) -> tuple[str, ...]:
        """The terms that each factor depends on, for people to read."""
        responses = [", ".join(each.names) for each in self.responses] + list(self.variables)
        formulas = []
        for response, factor in zip(responses, self.factors):
            terms = (term for index in factor.indexes for term in index.terms if term)
            labels = dict.fromkeys(":".join(part.label for part in term) for term in terms)
            formulas.append(f"{response} ~ {' + '.join(labels) or 1}")
        return tuple(formulas)
