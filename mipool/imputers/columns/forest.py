"""Random forest imputation (Doove, van Buuren and Dusseldorp 2014)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mipool.data import Block
from mipool.errors import check_count, require
from mipool.imputers.base import Draw
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.step import Binding, Step, Trouble, bootstrap_weights
from mipool.kernels.linalg import Array


@dataclass(frozen=True, repr=False)
class Forest(ColumnImputer):
    """Impute the observed value of a row that falls in the same leaf of a random tree.

    It takes numbers or categories, and needs scikit-learn. It finds curves and interactions
    unaided, but weakens every effect somewhat: see the manual's page on questionnaires.

    Parameters
    ----------
    formula
        The column, and its predictors.
    draw
        "bootstrap", which reweights the rows for each forest, or "ml", which does not.
    trees, leaf
        The number of trees, and the fewest rows in a leaf.
    where, otherwise
        As for `ColumnModel`.

    References
    ----------
    Doove, van Buuren and Dusseldorp (2014). Computational Statistics & Data Analysis 72, 92-104.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.Forest("weight ~ loginsindex + sex + age + height")
    >>> len(mipool.impute(mipool.simulation.insulin(seed=1), imputer=imputer, n_imputations=2))
    2
    """

    trees: int = 10
    leaf: int = 5

    in_words = "a random forest"
    references = (
        "Doove, van Buuren and Dusseldorp (2014). Computational Statistics & Data Analysis 72, "
        "92-104.",
    )
    available: ClassVar[tuple[Draw, ...]] = ("bootstrap", "ml")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("trees", self.trees)
        check_count("leaf", self.leaf)

    @property
    def copies(self) -> bool:
        return True

    def bind(self, binding: Binding) -> Step:
        require("sklearn.tree", "forest")
        return _ForestStep(self, binding)


class _Grown(NamedTuple):
    """One forest's donors, and for each tree the leaves of those and of the `cells` to fill."""

    cells: Array
    values: Array
    weight: Array
    donor_leaves: Array
    cell_leaves: Array


class _ForestStep(Step):
    def learn(self, block: Block, rng: np.random.Generator, start: Any) -> list[_Grown]:
        x, y, missing = (
            self.design.matrix(block),
            self.target.values(block),
            block.missing(self.name),
        )
        if len(self.design.terms) > 1 and not self.design.terms[0].factors:
            x = x[:, 1:]
        # Trees work in single precision.
        x -= x.mean(axis=2, keepdims=True)
        x /= np.maximum(np.abs(x).max(axis=2, keepdims=True), 1e-300)
        x, forests = x.mT.astype(np.float32), []
        place = (np.cumsum(missing) - 1).reshape(missing.shape)
        for group in self.groups:
            member = self.member(block, group) & (block.weight > 0)
            for i in np.flatnonzero((member & missing).any(axis=1)):
                seen, unseen = member[i] & ~missing[i], member[i] & missing[i]
                if not seen.any():
                    block.failures[int(i)] = (
                        f"column {self.name!r} has no observed values{self.within(group)}"
                    )
                    continue
                weight = block.weight[i, seen]
                if self.model.draw == "bootstrap":
                    weight = bootstrap_weights(weight[None], rng)[0]
                leaves = self._grow(x[i, seen], y[i, seen], weight, x[i, unseen], rng)
                forests.append(_Grown(place[i, unseen], y[i, seen], weight, *leaves))
        return forests

    def _grow(
        self, x: Array, y: Array, weight: Array, new: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        sklearn, trees = require("sklearn", "forest"), require("sklearn.tree", "forest")
        unordered = self.target.has_levels or (self.column.labels and not self.column.ordered)
        kind = trees.DecisionTreeRegressor
        # Squared error in the levels' indicators is the Gini index.
        y = 1.0 * (y[:, None] == np.unique(y)) if unordered else (y - y.mean()) / (y.std() or 1)
        tried = min(x.shape[1], max(3, x.shape[1] // 3))
        state = np.random.RandomState(rng.integers(2**32))
        tree = kind(min_samples_leaf=int(self.model.leaf), max_features=tried, random_state=state)
        both, leaves = np.vstack([x, new]), []
        with sklearn.config_context(skip_parameter_validation=True):
            for counts in rng.multinomial(len(y), weight / weight.sum(), int(self.model.trees)):
                tree.fit(x, y, 1.0 * counts, check_input=False)
                leaves.append(tree.apply(both, check_input=False))
        return np.array(leaves)[:, : len(x)], np.array(leaves)[:, len(x) :]

    def draw(self, block: Block, learned: list[_Grown], rng: np.random.Generator) -> set[Trouble]:
        values = np.full(len(block.holes(self.name)), self.column.observed[0])
        for forest in learned:
            count, size = forest.donor_leaves.shape
            # Number the leaves of all the trees as one, and lay their donors end to end.
            offsets = np.arange(count) * (forest.donor_leaves.max() + 1)
            leaves = (forest.donor_leaves + offsets[:, None]).ravel()
            order = np.argsort(leaves, kind="stable")
            totals = np.append(0, np.cumsum(forest.weight[order % size]))
            tree = rng.integers(count, size=len(forest.cells))
            wanted = forest.cell_leaves[tree, np.arange(len(tree))] + offsets[tree]
            first, end = np.searchsorted(leaves[order], [wanted, wanted + 1])
            point = totals[first] + rng.random(len(tree)) * (totals[end] - totals[first])
            chosen = np.clip(np.searchsorted(totals, point) - 1, first, end - 1)
            values[forest.cells] = forest.values[order[chosen] % size]
        self.target.fill(block, values, rng)
        return set()
