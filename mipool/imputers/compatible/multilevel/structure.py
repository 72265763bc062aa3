"""What clusters add to the joint model (Goldstein et al. 2014; Enders, Du and Keller 2020).

Every regression of a row's value has a random intercept, and the cluster means of its predictors,
since a relation between clusters need not be the one within them. A column that is constant within
clusters has a regression of its own, with one row for each.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mipool.data import Block, Design
from mipool.imputers.clusters import CLUSTERS_PER_MEAN
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.curves import Curves
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.models.random_effects import RandomEffects, RandomTerms
from mipool.imputers.compatible.term_builder import TermBuilder
from mipool.imputers.compatible.terms import Basis, Completed, Term
from mipool.kernels.clusters import Clusters
from mipool.kernels.linalg import Array


@dataclass(frozen=True, eq=False)
class ClusterMean(Basis):
    """The cluster mean of `source`. `Completed` holds its current values beside their codes."""

    source: Basis

    @classmethod
    def of(cls, source: Basis) -> ClusterMean:
        label = f"mean({source.label})"
        return cls(label, source.columns, (label,), np.zeros(0), source)

    def at(self, data: Completed, dtype: type = np.float64) -> Array:
        return data.codes[self.label].astype(dtype, copy=False)


class Multilevel:
    """The clusters of one table. `constant` has the columns that do not vary within them."""

    def __init__(
        self, cluster: str, builder: TermBuilder, curves: Curves, names: Sequence[str]
    ) -> None:
        self.cluster, self._builder, self._curves = cluster, builder, curves
        self.constant = constant = set(builder.inputs.cluster_level)
        self.size = len(builder.inputs.table[cluster].support)
        self._varying = [p for c in names if c not in constant for p in builder.mains(c)]
        self.means = [ClusterMean.of(basis) for basis in self._varying]
        reference = builder.reference
        self.clusters = Clusters(builder.completion.block.codes(cluster).take(reference.rows))
        for mean in self.means:
            values = reference[mean.source]
            reference.set(mean.label, self.clusters.mean(values, np.ones(values.shape)))
        self.means = [each for each in self.means if reference[each].std() > 1e-9]

    def terms(self, names: Sequence[str], others: Sequence[Term]) -> list[Term]:
        """The means of these columns, if there are enough clusters for them and `others`."""
        means: list[Term] = [(each,) for each in self.means if each.columns <= set(names)]
        level = [term for term in others if all(p.columns <= self.constant for p in term)]
        room = self.clusters.shape[1] >= CLUSTERS_PER_MEAN * (1 + len(means) + len(set(level)))
        return means if room else []

    def variance_within(self, values: Array, seen: Array) -> float:
        """The variance within clusters of the (1, n) values that are `seen`; inf if too few."""
        df = seen.sum() - np.count_nonzero(self.clusters.sum(seen))
        squares = (seen * (values - self.clusters.mean(values, seen)) ** 2).sum()
        return float(squares / df) if df > 10 else np.inf

    def slopes(self, design: Design | None) -> list[Term]:
        """The terms of an analysis' random effects that vary within clusters."""
        terms = self._builder.terms(design) if design else []
        return [term for term in terms if not all(p.columns <= self.constant for p in term)]

    def give_effects(self, model: ConditionalModel, slopes: Sequence[Term] = ()) -> None:
        """An intercept in each of a model's main linear predictors, and slopes in the first."""
        intercepts = [(j, ()) for j in range(min(model.n_main, constants.MOST_RANDOM_INTERCEPTS))]
        terms = dict.fromkeys([*intercepts, *((0, term) for term in slopes)])
        model.random = RandomTerms.of(list(terms), self.size)

    def wanted_slope(
        self, model: ConditionalModel, state: ModelState, data: Completed
    ) -> Term | None:
        """The column whose slope most clearly differs between clusters, by a score test."""
        effects = data.effects.get(model)
        if effects is None or len(effects.terms) >= constants.MOST_RANDOM_EFFECTS:
            return None
        clusters, found = effects.clusters, {}
        first, second = model.row_derivatives(state, model.eta(data, state.params), True)
        for basis in self._possible_slopes(model, effects):
            centred = data[basis] - clusters.mean(data[basis], state.weight * second[0, 0])
            rows = centred * state.weight * first[0]
            total, squares, fourths = (clusters.sum(rows**k) for k in (1, 2, 4))
            spread = np.sqrt(2 * np.maximum((squares**2 - fourths).sum(axis=1), 1e-300))
            found[basis] = np.mean((total**2 - squares).sum(axis=1) / spread)
        best = max(found, key=found.__getitem__, default=None)
        return (best,) if best and found[best] > constants.RANDOM_SLOPE_EVIDENCE else None

    def _possible_slopes(self, model: ConditionalModel, effects: RandomEffects) -> Iterator[Basis]:
        """A column of the model, and once that has a slope its square and cube, as for growth."""
        taken = [term for j, term in effects.terms if j == 0]
        for basis in self._varying:
            if (basis,) in taken:
                curves = self._curves.of(min(basis.columns))
                powers = [each for each in curves if each.label.startswith(f"{basis.label}**")]
                yield from [each for each in powers if (each,) not in taken][:1]
            elif (basis,) in model.predictors[0].terms:
                yield basis


class BlockClusters:
    """The clusters of one block, in which a cluster drawn twice counts as two."""

    def __init__(self, multilevel: Multilevel, block: Block, weight: Array) -> None:
        self.multilevel, self.live = multilevel, 1.0 * (weight > 0)
        self.index = clusters = Clusters(block.labels(multilevel.cluster))
        self.sizes = np.maximum(clusters.sum(self.live), 1)
        self._weight = weight
        self._codes = np.zeros(clusters.shape, np.intp)
        self._codes.reshape(-1)[clusters.flat] = block.codes(multilevel.cluster)

    def start_effects(
        self, model: ConditionalModel, state: ModelState, data: Completed, rng: np.random.Generator
    ) -> None:
        """Start a model's effects, if it has any, from those of the original data."""
        if model.random is not None:
            # A cluster with no row to fit says nothing about how clusters vary.
            seen = self.index.sum(state.weight) > 0
            share = seen * self.index.sum(self._weight) / self.sizes
            data.effects[model] = RandomEffects(model.random, self.index, self._codes, share, rng)

    def keep(self, model: ConditionalModel, data: Completed, params: Array) -> None:
        """Make the first chain's effects the start of all later ones."""
        if model.random is not None:
            effects = data.effects[model]
            effects.follow(np.broadcast_to(params, (len(effects.cov), len(params))))
            model.random.start[self._codes[0]] = effects.mode[0]
            model.random.cov = effects.cov.mean(axis=0)

    def refresh(self, data: Completed, name: str | None = None) -> None:
        """Recompute the cluster means: all of them, or those of one covariate."""
        for mean in self.multilevel.means:
            if name is None or name in mean.source.reads:
                total = self.index.sum(data[mean.source] * self.live)
                data.set(mean.label, self.index.spread(total / self.sizes))
