"""A move for clusters in which a covariate is all, or nearly all, missing.

There the imputed values decide the cluster's effect and the effect decides them, so Gibbs sampling
mixes slowly. This Metropolis step proposes a new effect, and keeps each value at its quantile.
"""

from __future__ import annotations

import numpy as np

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.bins import Proposal
from mipool.imputers.compatible.missing_cells import MissingCells
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.models.density_ratio import DensityRatioModel
from mipool.imputers.compatible.models.location_scale import LocationScaleModel
from mipool.imputers.compatible.multilevel.structure import BlockClusters
from mipool.imputers.compatible.terms import Completed
from mipool.kernels.clusters import precision_root
from mipool.kernels.linalg import Array, cross
from mipool.kernels.tilting import odds


def sparse_clusters(block_clusters: BlockClusters, missing: Array) -> Array:
    """The (R, G) mask of the clusters to move: none, unless they would hold the chains back."""
    lost = block_clusters.index.sum(missing * block_clusters.live)
    ratio = lost / (block_clusters.sizes - lost + 1)
    sparse, weight = ratio >= constants.SPARSE_CLUSTER, np.where(ratio >= 10, 5, 1)
    return sparse & ((weight * lost)[sparse].sum() > lost.sum() / 3)


class SparseClusters:
    """For one covariate, in the clusters of the mask `chosen`."""

    def __init__(
        self, name: str, block_clusters: BlockClusters, chosen: Array, missing: Array
    ) -> None:
        self.name, self.block_clusters, self.chosen, self.seen = (
            name,
            block_clusters,
            chosen,
            ~missing,
        )
        self.rows = MissingCells(missing & block_clusters.index.spread(chosen))

    def move(
        self,
        model: DensityRatioModel | LocationScaleModel,
        state: ModelState,
        dependants: list[tuple[ConditionalModel, ModelState]],
        data: Completed,
    ) -> None:
        effects, clusters = data.effects[model], self.block_clusters.index
        rng, fixed = effects.rng, model.fixed_eta(data, state.drawn)
        # Some steps are short, for when the outcomes say much. Either kind keeps the prior.
        kept = rng.choice([0.0, 0.85], (*clusters.shape, 1))
        fresh = rng.standard_normal(effects.values.shape) @ np.linalg.cholesky(effects.cov).mT
        proposed = kept * effects.values + np.sqrt(1 - kept**2) * fresh
        old, new = (effects.added(fixed, data, each) for each in (effects.values, proposed))
        rows = np.where(self.seen, model.log_likelihood_ratio(state, data, old, new), 0.0)
        gain, moves = (
            clusters.sum(rows * effects.within(state)),
            {effects: proposed - effects.values},
        )
        codes = self.rows.merged(state.y, self._carried(model, state, old, new, rng))
        trial = data.changed(lambda values: values)
        trial.set(self.name, codes)
        self.block_clusters.refresh(trial, self.name)
        for other, theirs in dependants:
            more, change = self._respond(other, theirs, data, trial)
            gain += more
            moves |= {} if change is None else {data.effects[other]: change}
        taken = self.chosen & (gain > -rng.standard_exponential(gain.shape))
        for each, change in moves.items():
            each.move(np.where(taken[..., None], change, 0.0))
        state.y = np.where(clusters.spread(taken), codes, state.y)
        data.set(self.name, state.y)
        self.block_clusters.refresh(data, self.name)

    def _carried(
        self,
        model: DensityRatioModel | LocationScaleModel,
        state: ModelState,
        old: list[Array],
        new: list[Array],
        rng: np.random.Generator,
    ) -> Array:
        """The values that have the same quantiles under the new linear predictors."""
        current, every = self.rows.pick(state.y), slice(None)
        codes, own = model.bins.one_from_each(current, rng), model.bins.of_code[current][:, None]
        before, after = (
            odds(
                model.log_probabilities(
                    state, list(map(self.rows.pick, eta)), Proposal(model.bins)
                )(codes, every, every)
            )
            for eta in (old, new)
        )
        below, width = (np.take_along_axis(x, own, axis=1) for x in (before.cumsum(1), before))
        level = (below - width * rng.random(width.shape)) / before.sum(axis=1, keepdims=True)
        after = after.cumsum(axis=1)
        bins = (after < np.clip(level, 1e-6, 1 - 1e-6) * after[:, -1:]).sum(axis=1, keepdims=True)
        return np.take_along_axis(codes, bins, axis=1)[:, 0]

    def _respond(
        self, model: ConditionalModel, state: ModelState, data: Completed, trial: Completed
    ) -> tuple[Array, Array | None]:
        """A response's gain in each cluster, once its effects have made up for what they can."""
        effects, clusters = data.effects.get(model), self.block_clusters.index
        old, new = model.eta(data, state.drawn), model.fixed_eta(trial, state.drawn)
        if effects is None:
            rows = model.log_likelihood_ratio(state, data, old, new)
            return clusters.sum(np.where(state.weight > 0, rows, 0.0)), None
        # Only intercepts move, so that the reverse proposal undoes the change exactly.
        shift = effects.added(new, trial, effects.values)
        pulls = [
            effects.curvatures.get((j, j), 0) * (b - a) for j, (a, b) in enumerate(zip(old, shift))
        ]
        change = np.zeros(effects.values.shape)
        level = [a for a, (_, term) in enumerate(effects.terms) if not term]
        total = effects.own + effects.precision[:, None]
        root = precision_root(total[:, :, level][..., level])
        change[..., level] = -cross(
            root, cross(root.mT, effects.score(state, data, pulls)[..., level])
        )
        moved = effects.values + change
        rows = model.log_likelihood_ratio(state, data, old, effects.added(new, trial, moved))
        gain = clusters.sum(np.where(state.weight > 0, rows, 0.0))
        return gain - np.vecdot(change @ effects.precision, moved + effects.values) / 2, change
