"""The protocol of models for one column. Any of them can be a step of chained equations."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from mipool.data import Column, Table, split_formula
from mipool.imputers.base import Draw, Filler, Imputer, Request, check_draw
from mipool.imputers.columns.regression_step import RegressionStep
from mipool.imputers.columns.sample import Sample
from mipool.imputers.columns.step import Binding, Step
from mipool.kernels.linalg import Array


@dataclass(frozen=True, repr=False)
class ColumnImputer(Imputer):
    """A model for one column, given others. The first of `available` is its default draw."""

    formula: str
    draw: Draw | None = None

    available: ClassVar[tuple[Draw, ...]] = ("posterior", "bootstrap", "ml")

    def __post_init__(self) -> None:
        split_formula(self.formula)
        check_draw(self, self.available)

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
    """

    categorical: ClassVar[bool] = False
    """Whether `y` and the draws are codes, and the fit iterates from a start."""
    absorbs_intercept: ClassVar[bool] = False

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

    @abstractmethod
    def sample(self, sample: Sample, fit: Any, rng: np.random.Generator) -> Array:
        """Draw a value for each cell in `sample.holes`."""

    def scores(self, sample: Sample, fit: Any) -> tuple[Array, Array]:
        """Each completed row's score (R, p, n), and a root of the inverse information (p, p)."""
        raise NotImplementedError

    def score_obstacle(self) -> str | None:
        """Why there are no `scores`, or None if there are."""
        return f"it is not defined for {type(self).__name__}"
