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
from mipool.imputers.compatible.covariates import Covariates
from mipool.imputers.compatible.curves import Curves
from mipool.imputers.compatible.effects import Effects, Random
from mipool.imputers.compatible.factor import Factor, Fit
from mipool.imputers.compatible.features import Cells, Feature, Part
from mipool.kernels.clusters import Clusters
from mipool.kernels.linalg import Array

_MOST_INTERCEPTS = 12
_MOST_EFFECTS = 4
_SLOPE_EVIDENCE = 2.0
"""In standard errors."""


@dataclass(frozen=True, eq=False)
class Mean(Part):
    """The cluster mean of `source`. Cells hold its current values beside their codes."""

    source: Part

    @classmethod
    def of(cls, source: Part) -> Mean:
        label = f"mean({source.label})"
        return cls(label, source.columns, (label,), np.zeros(0), source)

    def at(self, cells: Cells, dtype: type = np.float64) -> Array:
        return cells.codes[self.label].astype(dtype, copy=False)


class Hierarchy:
    """The clusters of one table. `constant` has the columns that do not vary within them."""

    def __init__(
        self, cluster: str, covariates: Covariates, curves: Curves, names: Sequence[str]
    ) -> None:
        self.cluster, self._covariates, self._curves = cluster, covariates, curves
        self.constant = constant = set(covariates.inputs.cluster_level)
        self.size = len(covariates.inputs.table[cluster].support)
        self._varying = [p for c in names if c not in constant for p in covariates.mains(c)]
        self.means = [Mean.of(part) for part in self._varying]
        template = covariates.template
        self.clusters = Clusters(covariates.completion.block.codes(cluster).take(template.rows))
        for mean in self.means:
            values = template[mean.source]
            template.set(mean.label, self.clusters.mean(values, np.ones(values.shape)))
        self.means = [each for each in self.means if template[each].std() > 1e-9]

    def terms(self, names: Sequence[str], others: Sequence[Feature]) -> list[Feature]:
        """The means of these columns, if there are enough clusters for them and `others`."""
        means: list[Feature] = [(each,) for each in self.means if each.columns <= set(names)]
        level = [term for term in others if all(p.columns <= self.constant for p in term)]
        room = self.clusters.shape[1] >= CLUSTERS_PER_MEAN * (1 + len(means) + len(set(level)))
        return means if room else []

    def variance_within(self, values: Array, seen: Array) -> float:
        """The variance within clusters of the (1, n) values that are `seen`; inf if too few."""
        df = seen.sum() - np.count_nonzero(self.clusters.sum(seen))
        squares = (seen * (values - self.clusters.mean(values, seen)) ** 2).sum()
        return float(squares / df) if df > 10 else np.inf

    def slopes(self, design: Design | None) -> list[Feature]:
        """The features of an analysis' random effects that vary within clusters."""
        features = self._covariates.terms(design) if design else []
        return [term for term in features if not all(p.columns <= self.constant for p in term)]

    def give_effects(self, factor: Factor, slopes: Sequence[Feature] = ()) -> None:
        """An intercept in each of a factor's main linear predictors, and slopes in the first."""
        intercepts = [(j, ()) for j in range(min(factor.n_main, _MOST_INTERCEPTS))]
        terms = dict.fromkeys([*intercepts, *((0, term) for term in slopes)])
        factor.random = Random.of(list(terms), self.size)

    def wanted_slope(self, factor: Factor, fit: Fit, cells: Cells) -> Feature | None:
        """The column whose slope most clearly differs between clusters, by a score test."""
        effects = cells.effects.get(factor)
        if effects is None or len(effects.terms) >= _MOST_EFFECTS:
            return None
        clusters, found = effects.clusters, {}
        first, second = factor.slopes(fit, factor.predictors(cells, fit.params), True)
        for part in self._possible_slopes(factor, effects):
            centred = cells[part] - clusters.mean(cells[part], fit.weight * second[0, 0])
            rows = centred * fit.weight * first[0]
            total, squares, fourths = (clusters.sum(rows**k) for k in (1, 2, 4))
            spread = np.sqrt(2 * np.maximum((squares**2 - fourths).sum(axis=1), 1e-300))
            found[part] = np.mean((total**2 - squares).sum(axis=1) / spread)
        best = max(found, key=found.__getitem__, default=None)
        return (best,) if best and found[best] > _SLOPE_EVIDENCE else None

    def _possible_slopes(self, factor: Factor, effects: Effects) -> Iterator[Part]:
        """A column of the model, and once that has a slope its square and cube, as for growth."""
        taken = [term for j, term in effects.terms if j == 0]
        for part in self._varying:
            if (part,) in taken:
                curves = self._curves.of(min(part.columns))
                powers = [each for each in curves if each.label.startswith(f"{part.label}**")]
                yield from [each for each in powers if (each,) not in taken][:1]
            elif (part,) in factor.indexes[0].terms:
                yield part


class Nesting:
    """The clusters of one block, in which a cluster drawn twice counts as two."""

    def __init__(self, hierarchy: Hierarchy, block: Block, weight: Array) -> None:
        self.hierarchy, self.live = hierarchy, 1.0 * (weight > 0)
        self.clusters = clusters = Clusters(block.labels(hierarchy.cluster))
        self.sizes = np.maximum(clusters.sum(self.live), 1)
        self._weight = weight
        self._codes = np.zeros(clusters.shape, np.intp)
        self._codes.reshape(-1)[clusters.flat] = block.codes(hierarchy.cluster)

    def begin(self, factor: Factor, fit: Fit, cells: Cells, rng: np.random.Generator) -> None:
        """Start a factor's effects, if it has any, from those of the original data."""
        if factor.random is not None:
            # A cluster with no row to fit says nothing about how clusters vary.
            seen = self.clusters.sum(fit.weight) > 0
            share = seen * self.clusters.sum(self._weight) / self.sizes
            cells.effects[factor] = Effects(factor.random, self.clusters, self._codes, share, rng)

    def keep(self, factor: Factor, cells: Cells, params: Array) -> None:
        """Make the first chain's effects the start of all later ones."""
        if factor.random is not None:
            effects = cells.effects[factor]
            effects.follow(np.broadcast_to(params, (len(effects.cov), len(params))))
            factor.random.start[self._codes[0]] = effects.mode[0]
            factor.random.cov = effects.cov.mean(axis=0)

    def refresh(self, cells: Cells, name: str | None = None) -> None:
        """Recompute the cluster means: all of them, or those of one variable."""
        for mean in self.hierarchy.means:
            if name is None or name in mean.source.reads:
                total = self.clusters.sum(cells[mean.source] * self.live)
                cells.set(mean.label, self.clusters.spread(total / self.sizes))
