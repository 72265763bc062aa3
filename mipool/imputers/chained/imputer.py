"""Chained equations: the description, and how its defaults are resolved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mipool.data import Column, Scope, Table, as_names
from mipool.errors import ArgumentError, check_count
from mipool.imputers.base import Imputer, Request
from mipool.imputers.chained.derived import add_derived
from mipool.imputers.chained.filler import Chain
from mipool.imputers.chained.plan import ChainPlan
from mipool.imputers.chained.review import review_plan
from mipool.imputers.chained.skips import fill_known
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS, Logistic, Multinomial
from mipool.imputers.columns.normal import Normal
from mipool.imputers.columns.pmm import PMM


@dataclass(frozen=True, repr=False, init=False)
class Chained(Imputer):
    """Impute several columns, each from the others.

    An incomplete column without a model gets PMM if it is a number, and otherwise a logistic
    or multinomial model. Its predictors are the analysis' terms and outcome, and `auxiliary`.
    One pass is made where iterating would change nothing. A model with many coefficients for its
    rows is shrunk, with a note.

    Parameters
    ----------
    *models
        Models for particular columns, such as `Normal("x ~ y + z")`.
    auxiliary
        Further columns to predict from. They are imputed too if they are incomplete.
    iterations
        How many times to cycle through the columns; with None, until the chains agree.
    derived
        Columns to recompute from others, as `DataFrame.eval` strings by name.
    by
        A complete column, in each of whose groups the models are fitted separately.
    cluster
        A complete column of clusters. Each regression then has a random intercept, and a column
        that is constant within clusters is imputed once for each.

    References
    ----------
    van Buuren, Brand, Groothuis-Oudshoorn and Rubin (2006). Journal of Statistical Computation and
    Simulation 76, 1049-1064.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> imputer = mipool.Chained(auxiliary=["height"])
    >>> mipool.ols("loginsindex ~ weight", data, imputer=imputer, seed=1).imputer.models
    (PMM('weight ~ loginsindex + height', draw='posterior'),)
    """

    models: tuple[ColumnImputer, ...] = ()
    auxiliary: tuple[str, ...] = ()
    iterations: int | None = 10
    derived: Mapping[str, str] | None = None
    by: str | None = None
    cluster: str | None = None

    for_numbers: ClassVar[type[ColumnImputer]] = PMM
    may_extrapolate: ClassVar[bool] = True
    """Whether `Normal` imputes a linear model's outcome where matching would fall short."""

    def __init__(
        self,
        *models: ColumnImputer,
        auxiliary: Iterable[str] | str = (),
        iterations: int | None = 10,
        derived: Mapping[str, str] | None = None,
        by: str | None = None,
        cluster: str | None = None,
    ) -> None:
        for model in models:
            if not isinstance(model, ColumnImputer):
                raise ArgumentError(
                    f"Chained takes models for one column, such as Normal('x ~ y'), not {model!r}."
                )
        if iterations is not None:
            check_count("iterations", iterations)
        if derived is not None and not isinstance(derived, Mapping):
            raise ArgumentError("derived must be a dict, such as {'bmi': 'weight / height**2'}.")
        count = iterations and int(iterations)
        values = models, as_names(auxiliary), count, derived and dict(derived), by, cluster
        for name, value in zip(
            ("models", "auxiliary", "iterations", "derived", "by", "cluster"), values
        ):
            object.__setattr__(self, name, value)

    @property
    def in_words(self) -> str:
        """For `PooledResults.methods`."""
        return "multilevel " * bool(self.cluster) + "chained equations"

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        auxiliary = dict.fromkeys([*self.auxiliary, *names])
        options: Any = {"iterations": self.iterations, "derived": self.derived, "by": self.by}
        return type(self)(*self.models, auxiliary=auxiliary, cluster=self.cluster, **options)

    def extend(self, table: Table, scope: Scope) -> None:
        for model in self.models:
            model.extend_own(table, scope)
        # A condition may read a derived column, and a recipe a column with skipped cells.
        recipes = self.derived or {}
        late = [m for m in self.models if any(name in (m.where or "") for name in recipes)]
        fill_known([model for model in self.models if model not in late], table, scope)
        add_derived(self.derived, table, scope)
        fill_known(self.models if late else (), table, scope)

    def prepare(self, table: Table, request: Request, only_named: bool = False) -> Chain:
        """Plan the chain. With `only_named`, impute no more than the models and analysis name."""
        plan = ChainPlan(self, table, request, only_named)
        review_plan(plan)
        options: Any = {"auxiliary": self.auxiliary, "derived": self.derived, "by": self.by}

        def chain(iterations: int) -> Chain:
            models = (*(step.model for step in plan.steps), *plan.idle)
            resolved = Chained(*models, iterations=iterations, cluster=self.cluster, **options)
            cycles = iterations if plan.iterates else None
            return Chain(resolved, plan, cycles)

        first = chain(self.iterations or 1)
        return first if self.iterations or not plan.iterates else chain(first.iterations_needed())

    @classmethod
    def default_model(cls, column: Column, discrete: bool) -> type[ColumnImputer]:
        """The kind of model for a column that was given none."""
        if column.is_binary:
            return Logistic
        if not column.labels and not discrete:
            return cls.for_numbers
        if len(column.support) == 1 or (
            column.ordered and len(column.support) > MAX_IMPUTED_LEVELS
        ):
            return PMM
        return Multinomial


class ChainedPMM(Chained):
    """What imputer="pmm" means."""

    may_extrapolate: ClassVar[bool] = False


class ChainedNormal(Chained):
    """What imputer="normal" means."""

    for_numbers: ClassVar[type[ColumnImputer]] = Normal
