"""The protocol of models for one column. Any of them can be a step of chained equations."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from mipool.data import Column, Scope, Table, split_formula
from mipool.errors import ArgumentError, OptionError, check_choice
from mipool.imputers.base import Draw, Filler, Imputer, Request, check_draw
from mipool.imputers.columns.bounds import Bounds
from mipool.imputers.columns.regression_step import RegressionStep
from mipool.imputers.columns.sample import Sample
from mipool.imputers.columns.step import Binding, Step
from mipool.kernels.linalg import Array


@dataclass(frozen=True, repr=False)
class ColumnImputer(Imputer):
    """A model for one column, given others. The first of `available` is its default draw."""

    formula: str
    draw: Draw | None = None
    where: str | None = field(default=None, kw_only=True)
    otherwise: Any = field(default=None, kw_only=True)

    available: ClassVar[tuple[Draw, ...]] = ("posterior", "bootstrap", "ml")
    censors: ClassVar[bool] = False
    """Whether a value is missing because it lies within `limits`, so that those inform the fit."""

    def __post_init__(self) -> None:
        split_formula(self.formula)
        check_draw(self, self.available)
        if self.where is not None and not isinstance(self.where, str):
            raise ArgumentError("where must be a condition in a string, such as 'smokes == 1'.")
        if self.otherwise is None:
            return
        if not np.isscalar(self.otherwise) or self.where is None:
            raise OptionError("otherwise= is one value, for the rows that do not meet where=.")
        if self.otherwise != self.otherwise:
            object.__setattr__(self, "otherwise", None)

    def changed(self, **values: Any) -> Self:
        """A copy with other values of some fields, whatever a subclass' constructor takes."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **values)
        return other

    def extend(self, table: Table, scope: Scope) -> None:
        from mipool.imputers.chained.imputer import Chained

        Chained(self).extend(table, scope)

    def extend_own(self, table: Table, scope: Scope) -> None:
        """What this model needs done to the table before any formula is read."""
        return

    @property
    def limits(self) -> Bounds | None:
        """What its draws must lie between, in the column's own units."""
        return None

    def prepare(self, table: Table, request: Request) -> Filler:
        from mipool.imputers.chained.imputer import Chained  # which is built from column models

        return Chained(self).prepare(table, request, only_named=True)

    @property
    def label(self) -> str:
        """A phrase for the summary: the formula, and any options but `draw`."""
        own = [f for f in fields(self)[2:] if getattr(self, f.name) != f.default]
        options = "".join(f", {f.name}={getattr(self, f.name)}" for f in own)
        return f"{type(self).__name__}: {self.formula}{options}"

    @property
    def copies(self) -> bool:
        """Whether it draws only values that were observed."""
        return False

    def check(self, column: Column, discrete: bool) -> None:
        """Refuse a column that the model does not suit."""
        return

    @abstractmethod
    def bind(self, binding: Binding) -> Step:
        """The step that imputes one table's column. `draw` is resolved by now."""


@dataclass(frozen=True, repr=False)
class ColumnModel(ColumnImputer):
    """A regression of one column on others, written as two functions of arrays.

    `fit` returns a named tuple of arrays with an entry for each data set, and `sample` turns
    that into values. The first of `available` is the default draw. For draw="bootstrap" the
    caller reweights the rows, so only "posterior" draws parameters.

    Parameters
    ----------
    formula
        The column, and its predictors.
    draw
        One of `available`. By default, what the combiner needs.
    where, otherwise
        The rows that the column applies to, as a condition such as "smokes == 1", and the value
        for its missing cells in other rows. Without `otherwise`, those stay missing.
    shrink
        Whether to shrink the effects of predictors that the analysis does not name. By default,
        only if there are under two observed rows for each of more than 20 coefficients.
    """

    shrink: bool | None = field(default=None, kw_only=True)

    categorical: ClassVar[bool] = False
    """Whether `y` and the draws are codes, and the fit iterates from a start."""
    absorbs_intercept: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shrink is not None:
            check_choice("shrink", self.shrink, (True, False))

    def equations(self, column: Column) -> int:
        """How many coefficients each predictor has."""
        return 1

    @property
    def copies(self) -> bool:
        return self.categorical

    def bind(self, binding: Binding) -> Step:
        return RegressionStep(self, binding)

    def adapted(self, sample: Sample) -> ColumnModel:
        """The model to run, given the original data as a sample of one data set."""
        return self

    @abstractmethod
    def fit(self, sample: Sample, start: Any) -> Any:
        """Fit every data set. `start` is an earlier fit, of one data set or of each, or None."""

    def warm_start(self, fit: Any) -> Any:
        """What the next iteration's `fit` is given as `start`. It should be small."""
        return fit if self.categorical else None

    @abstractmethod
    def sample(self, sample: Sample, fit: Any, rng: np.random.Generator) -> Array:
        """Draw a value for each cell in `sample.holes`."""

    def scores(self, sample: Sample, fit: Any) -> tuple[Array, Array]:
        """Each completed row's score (R, p, n), and a root of the inverse information (p, p)."""
        raise NotImplementedError

    def score_obstacle(self) -> str | None:
        """Why there are no `scores`, or None if there are."""
        return f"it is not defined for {type(self).__name__}"
