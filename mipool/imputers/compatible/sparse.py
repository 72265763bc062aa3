"""A move for clusters in which a covariate is all, or nearly all, missing.

There the imputed values decide the cluster's effect and the effect decides them, so a Gibbs sampler
creeps. This Metropolis step proposes a new effect, and carries each value along at its quantile.
"""

from __future__ import annotations

import numpy as np

from mipool.imputers.compatible.factor import Factor, Fit
from mipool.imputers.compatible.features import Cells
from mipool.imputers.compatible.hierarchy import Nesting
from mipool.imputers.compatible.missing_cells import MissingCells
from mipool.imputers.compatible.shifted import Shifted
from mipool.imputers.compatible.tilted import Tilted
from mipool.kernels.clusters import precision_root
from mipool.kernels.linalg import Array, cross
from mipool.kernels.tilting import odds

_SLOW, _VERY_SLOW = 4, 10
"""Missing values in a cluster, for each one that is observed and one more."""


def sparse_clusters(nesting: Nesting, missing: Array) -> Array:
    """The (R, G) mask of the clusters to move: none, unless they would hold the chains back."""
    lost = nesting.clusters.sum(missing * nesting.live)
    ratio = lost / (nesting.sizes - lost + 1)
    slow = ratio >= _SLOW
    return slow & (lost[slow].sum() + 4 * lost[ratio >= _VERY_SLOW].sum() > lost.sum() / 3)


class SparseClusters:
    """For one variable, in the clusters of the mask `chosen`."""

    def __init__(self, name: str, nesting: Nesting, chosen: Array, missing: Array) -> None:
        self.name, self.nesting, self.chosen, self.seen = name, nesting, chosen, ~missing
        self.rows = MissingCells(missing & nesting.clusters.spread(chosen))

    def move(
        self, factor: Tilted | Shifted, fit: Fit, readers: list[tuple[Factor, Fit]], cells: Cells
    ) -> None:
        effects, clusters = cells.effects[factor], self.nesting.clusters
        rng, fixed = effects.rng, factor.fixed_predictors(cells, fit.drawn)
        # Some steps are short, for when the outcomes say much. Either kind keeps the prior.
        kept = rng.choice([0.0, 0.85], (*clusters.shape, 1))
        fresh = rng.standard_normal(effects.values.shape) @ np.linalg.cholesky(effects.cov).mT
        proposed = kept * effects.values + np.sqrt(1 - kept**2) * fresh
        old, new = (effects.added(fixed, cells, each) for each in (effects.values, proposed))
        rows = np.where(self.seen, factor.gain(fit, cells, old, new), 0.0)
        gain, moves = clusters.sum(rows * effects.within(fit)), {effects: proposed - effects.values}
        codes = self.rows.merged(fit.y, self._carried(factor, fit, old, new, rng))
        trial = cells.changed(lambda values: values)
        trial.set(self.name, codes)
        self.nesting.refresh(trial, self.name)
        for other, theirs in readers:
            more, change = self._respond(other, theirs, cells, trial)
            gain += more
            moves |= {} if change is None else {cells.effects[other]: change}
        taken = self.chosen & (gain > -rng.standard_exponential(gain.shape))
        for each, change in moves.items():
            each.move(np.where(taken[..., None], change, 0.0))
        fit.y = np.where(clusters.spread(taken), codes, fit.y)
        cells.set(self.name, fit.y)
        self.nesting.refresh(cells, self.name)

    def _carried(
        self,
        factor: Tilted | Shifted,
        fit: Fit,
        old: list[Array],
        new: list[Array],
        rng: np.random.Generator,
    ) -> Array:
        """The values that have the same quantiles under the new linear predictors."""
        current, every = self.rows.pick(fit.y), slice(None)
        codes, own = fit.context.fresh_candidates(current), factor.bins.of_code[current][:, None]
        before, after = (
            odds(factor.chances(fit, list(map(self.rows.pick, eta)))(codes, every, every))
            for eta in (old, new)
        )
        below, width = (np.take_along_axis(x, own, axis=1) for x in (before.cumsum(1), before))
        level = (below - width * rng.random(width.shape)) / before.sum(axis=1, keepdims=True)
        after = after.cumsum(axis=1)
        bins = (after < np.clip(level, 1e-6, 1 - 1e-6) * after[:, -1:]).sum(axis=1, keepdims=True)
        return np.take_along_axis(codes, bins, axis=1)[:, 0]

    def _respond(
        self, factor: Factor, fit: Fit, cells: Cells, trial: Cells
    ) -> tuple[Array, Array | None]:
        """A response's gain in each cluster, once its effects have made up for what they can."""
        effects, clusters = cells.effects.get(factor), self.nesting.clusters
        old, new = factor.predictors(cells, fit.drawn), factor.fixed_predictors(trial, fit.drawn)
        if effects is None:
            rows = factor.gain(fit, cells, old, new)
            return clusters.sum(np.where(fit.weight > 0, rows, 0.0)), None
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
            root, cross(root.mT, effects.score(fit, cells, pulls)[..., level])
        )
        moved = effects.values + change
        rows = factor.gain(fit, cells, old, effects.added(new, trial, moved))
        gain = clusters.sum(np.where(fit.weight > 0, rows, 0.0))
        return gain - np.vecdot(change @ effects.precision, moved + effects.values) / 2, change
