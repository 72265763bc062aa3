"""Any column's regression, made multilevel (Resche-Rigon and White 2018)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mipool.data import Block
from mipool.imputers.clusters import CLUSTERS_PER_MEAN, Leaders, is_constant_within
from mipool.imputers.columns.regression_step import Learned, RegressionStep
from mipool.imputers.columns.sample import Sample
from mipool.imputers.columns.step import Binding, Step, Trouble, bootstrap_weights
from mipool.kernels.clusters import Clusters
from mipool.kernels.linalg import Array, whiten
from mipool.kernels.mixed import Moments, draw_effects

_MOST_LEVELS = 12


def multilevel(step: Step, binding: Binding, cluster: str, slopes: Sequence[str]) -> Step:
    """The step with clusters, and random slopes on these columns, unless its model has no such."""
    if type(step) is not RegressionStep or step.model.censors or cluster in step.design.groups:
        return step
    table = binding.table
    if all(is_constant_within(table, name, cluster) for name in step.target.names):
        return ClusterLevelStep(step.model, binding, cluster)
    read = [name for name in slopes if name in step.design.columns and not table[name].labels]
    return EffectsStep(step.model, binding, cluster, read)


class ClusteredStep(RegressionStep):
    """A regression whose sample is adapted to the clusters before each fit."""

    is_multilevel = True

    def __init__(self, model: Any, binding: Binding, cluster: str) -> None:
        super().__init__(model, binding)
        self.cluster, self.modelled = cluster, self.modelled | {cluster}
        self.basis = np.zeros((0, 0))

    def _means(self, block: Block, clusters: Clusters, x: Array) -> Array:
        """The predictors' cluster means, after a constant."""
        means = [clusters.mean(each, block.weight) for each in x.swapaxes(0, 1)]
        return np.stack([np.ones(block.rows.shape), *means], axis=1)

    def adapt(self, block: Block, sample: Sample, rng: np.random.Generator) -> Sample:
        raise NotImplementedError

    def learn(self, block: Block, rng: np.random.Generator, start: Any) -> Learned:
        x, learned = self.predictors(block), {}
        for group, model in enumerate(self.adapted):
            sample = self.sample(block, x, group)
            self._give_up_on_sparse(block, sample, group)
            if sample.holes.size:
                sample = fitted = self.adapt(block, sample, rng)
                if model.draw == "bootstrap":
                    fitted = replace(sample, weight=bootstrap_weights(sample.weight, rng))
                learned[group] = sample, model.fit(fitted, None)
        return learned

    def warm_start(self, learned: Learned) -> Learned:
        return {}


class EffectsStep(ClusteredStep):
    """Adds the predictors' cluster means, and the cluster's own effect, to the predictors.

    The effect is drawn from a linear mixed model of the observed rows, with one for each level of
    a category. For `Normal`, the regression given that draw is the same mixed model.
    """

    def __init__(self, model: Any, binding: Binding, cluster: str, slopes: Sequence[str]) -> None:
        super().__init__(model, binding, cluster)
        self.slopes = [c for c in slopes if not is_constant_within(binding.table, c, cluster)]

    def warm_up(self, block: Block) -> set[Trouble]:
        troubles, clusters = super().warm_up(block), Clusters(block.labels(self.cluster))
        x = self.predictors(block)
        means = self._means(block, clusters, x)
        known, live = np.hstack([means[:, :1], x]), block.weight[0] > 0
        matrix = whiten(np.hstack([known, means])[0][:, live]).matrix
        # What the means add, if they add more than rounding error.
        new = matrix[:, known.shape[1] :].any(axis=1) & (np.abs(matrix).max(axis=1) < 1e6)
        level = whiten(means[0][:, live]).matrix
        seen = np.count_nonzero(clusters.sum(block.weight * ~block.missing(self.name)))
        self.basis = matrix[new & (seen >= CLUSTERS_PER_MEAN * len(level))]
        return troubles

    def adapt(self, block: Block, sample: Sample, rng: np.random.Generator) -> Sample:
        clusters = Clusters(block.labels(self.cluster))
        means = self._means(block, clusters, sample.x)
        ones = means[:, :1]
        x = np.hstack([sample.x, self.basis @ np.hstack([ones, sample.x, means])])
        z = np.hstack([ones, *(_standardised(block.values(c))[:, None] for c in self.slopes)])
        penalty = np.zeros(x.shape[1])
        if sample.penalty is not None:
            penalty[: len(sample.penalty)] = sample.penalty
        fixed, effects = np.hstack([x, ones[:, : self.absorbed]]), []
        for y in self._responses(sample):
            moments = Moments.of(fixed, _standardised(y), z, 1.0 * (sample.weight > 0), clusters)
            moments.xx[:, range(len(penalty)), range(len(penalty))] += penalty + 1e-6
            drawn = draw_effects(moments, self.model.draw, rng)
            own = sum(clusters.spread(drawn[..., a]) * z[:, a] for a in range(z.shape[1]))
            effects.append(_standardised(np.asarray(own))[:, None])
        penalties = None if sample.penalty is None else np.append(penalty, np.zeros(len(effects)))
        return replace(sample, x=np.hstack([x, *effects]), penalty=penalties)

    def _responses(self, sample: Sample) -> list[Array]:
        if not self.model.categorical or self.model.absorbs_intercept or self.column.is_binary:
            return [1.0 * sample.y]
        counts = np.bincount(self.column.codes(self.column.observed))
        return [1.0 * (sample.y == level) for level in np.argsort(-counts)[1 : _MOST_LEVELS + 1]]


class ClusterLevelStep(ClusteredStep):
    """A column that is constant within clusters: copied where known, and otherwise drawn once.

    Its regression has a row for each cluster, with the predictors' cluster means.
    """

    is_cluster_level = True

    def warm_up(self, block: Block) -> set[Trouble]:
        self.shrinkage = None
        means = self._means(block, Clusters(block.labels(self.cluster)), self.predictors(block))
        matrix = whiten(means[0][:, block.weight[0] > 0]).matrix
        self.basis = matrix[np.abs(matrix).max(axis=1) < 1e6][self.absorbed :]
        return set()

    def _give_up_on_sparse(self, block: Block, sample: Sample, group: int) -> None:
        for index in np.flatnonzero(~sample.weight.any(axis=1)):
            sample.weight[index] = 1.0
            if block.weight.take(sample.holes[sample.owners == index]).any():
                where = self.within(group)
                block.failures[int(index)] = f"column {self.name!r} has no observed values{where}"

    def adapt(self, block: Block, sample: Sample, rng: np.random.Generator) -> Sample:
        clusters = Clusters(block.labels(self.cluster))
        weight = Leaders(clusters, sample.weight == 0, sample.weight).weight
        x, penalty = self.basis @ self._means(block, clusters, sample.x), None
        if (weight > 0).sum(axis=1).min() < CLUSTERS_PER_MEAN * x.shape[1]:
            # Too few clusters for free coefficients: a prior that they explain half the variance.
            penalty = x.shape[1] * (np.arange(x.shape[1]) >= 1 - self.absorbed) * 1.0
        return replace(sample, x=x, weight=weight, penalty=penalty)

    def identified(self, sample: Sample, fit: Any) -> tuple[Sample, bool]:
        return sample, False

    def draw(self, block: Block, learned: Learned, rng: np.random.Generator) -> set[Trouble]:
        troubles, clusters = super().draw(block, learned, rng), Clusters(block.labels(self.cluster))
        Leaders(clusters, block.missing(self.name), block.weight).copy(block, self.target.names)
        return troubles


def _standardised(values: Array) -> Array:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)
