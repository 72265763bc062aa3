"""Draws that bear on a whole cluster.

What a covariate adds to all of a cluster's outcomes, the cluster's effect could add as well, so a
chain that held the effect fixed could hardly change the covariate. These draws hold their sum.
"""

from __future__ import annotations

import numpy as np

from mipool.imputers.clusters import Leaders
from mipool.imputers.compatible.missing_cells import MissingCells
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.multilevel.structure import BlockClusters, ClusterMean
from mipool.imputers.compatible.terms import Completed
from mipool.kernels.clusters import Clusters, precision_root
from mipool.kernels.linalg import Array

_ALL = slice(None)


class MeanShift:
    """How a row's value bears on the others' outcomes through its cluster's mean.

    The intercept at position `a` among the outcome's effects absorbs part of the change in the
    mean. The other rows' likelihood is taken to be quadratic in that small change.
    """

    def __init__(
        self,
        model: ConditionalModel,
        state: ModelState,
        data: Completed,
        a: int,
        slopes: dict[ClusterMean, Array],
    ) -> None:
        self.effects = effects = data.effects[model]
        self.model, self.a, self.j, self.slopes = model, a, effects.terms[a][0], slopes
        self._before = self._level(data)

    @classmethod
    def each(
        cls,
        name: str,
        model: ConditionalModel,
        state: ModelState,
        data: Completed,
        block_clusters: BlockClusters,
        missing: MissingCells,
    ) -> list[MeanShift]:
        """One for each linear predictor of the outcome that has the mean of this covariate."""
        found = []
        for a, (j, term) in enumerate(data.effects[model].terms if model.random else ()):
            predictor = model.predictors[j]
            slopes = {
                own[0]: slope[:, None]
                for own, slope in zip(
                    predictor.terms, (state.drawn[:, model.spans[j]] @ predictor.whitening).T
                )
                if own and isinstance(own[0], ClusterMean) and name in own[0].source.reads
            }
            found += [cls(model, state, data, a, slopes)] if slopes and not term else []
        if found:
            first, second = model.row_derivatives(state, model.eta(data, state.drawn), True)
            for each in found:
                each._expand(
                    state, data, block_clusters, missing, first[each.j], second[each.j, each.j]
                )
        return found

    def _level(self, data: Completed) -> Array:
        return np.sum([slope * data[mean] for mean, slope in self.slopes.items()], axis=0)

    def _expand(
        self,
        state: ModelState,
        data: Completed,
        block_clusters: BlockClusters,
        missing: MissingCells,
        first: Array,
        second: Array,
    ) -> None:
        effects, a, clusters = self.effects, self.a, block_clusters.index
        first, second = effects.within(state) * first, effects.within(state) * second
        precision, curvature = effects.precision[:, a], clusters.sum(second)
        self._taken = curvature / (curvature + precision[:, a, None])
        taken, part = (
            clusters.spread(self._taken),
            block_clusters.live / clusters.spread(block_clusters.sizes),
        )
        slope = (1 - taken) * (clusters.spread(clusters.sum(first)) - first)
        slope += taken * clusters.spread(np.vecdot(effects.values, precision[:, None]))
        bend = (1 - taken) ** 2 * (clusters.spread(curvature) - second)
        bend += taken**2 * precision[:, a, None]
        now = np.sum([each * data[mean.source] for mean, each in self.slopes.items()], axis=0)
        self._rows = [
            missing.pick(each)[:, None].astype(np.float32)
            for each in (now, (1 - taken) * part, slope * part, bend * part**2 / 2)
        ]

    def apply(
        self, trial: Completed, eta: list[Array], logits: Array, sets: slice, rows: slice
    ) -> None:
        """Add to the rows' own linear predictors, and to the candidates' log probabilities."""
        now, left, slope, bend = (each[sets, :, rows] for each in self._rows)
        change = -now
        for mean, each in self.slopes.items():
            values = mean.source.at(trial, np.float32)
            change = change + each[sets, None].astype(np.float32) * values
        eta[self.j] = eta[self.j] + left * change
        logits += change * (slope - bend * change)

    def finish(self, data: Completed) -> None:
        """Once the means are up to date, take the effects' part of their change from them."""
        change = np.zeros(self.effects.values.shape)
        own = np.zeros(self._taken.shape)
        own.reshape(-1)[self.effects.clusters.flat] = self._level(data) - self._before
        change[..., self.a] = -self._taken * own
        self.effects.move(change)


class ClusterLevelDraw:
    """A covariate's candidates, one set for each cluster, and the outcomes' likelihood of them.

    `leaders` has one row of each cluster that is to be drawn, and `rows` all of its rows.
    """

    def __init__(self, leaders: Leaders) -> None:
        mask, unknown, places = leaders.mask, leaders.unknown, leaders.places
        self.leaders, self.rows = MissingCells(mask & unknown), MissingCells(unknown)
        slots = (np.cumsum(mask & unknown, axis=1) - 1).take(places)
        self.slots = Clusters(self.rows.pick(slots) * self.rows.real)

    def _spread(self, values: Array) -> Array:
        """(R, K, H) for the rows, from (R, K, g) for their clusters."""
        return np.take_along_axis(values, self.slots.index[:, None], axis=2)

    def log_likelihood(
        self, name: str, codes: Array, model: ConditionalModel, state: ModelState, data: Completed
    ) -> tuple[Array, Array | None]:
        """The log likelihood of (R, K, g) candidates, and the effects' (R, g, q, K) moves."""
        pick, effects, moves = self.rows.pick, data.effects.get(model), None
        here, prior = data.changed(pick), 0.0
        predictors = model.as_function_of(name, state, data, here, pick)
        now, trial = (here.changed(lambda values: values[:, None]) for _ in range(2))
        trial.codes[name] = self._spread(codes)
        eta, counted = [each(trial, _ALL, _ALL) for each in predictors], pick(state.weight > 0)
        counted = (counted & self.rows.real)[:, None]
        if effects is not None:
            places = self.leaders.pick(effects.clusters.flat)
            second, weight = effects.curvatures, pick(effects.within(state))[:, None] * counted
            z = [here.product(term)[:, None] for _, term in effects.terms]
            pulls = []
            for each, (j, _) in zip(z, effects.terms):
                change = eta[j] - predictors[j](now, _ALL, _ALL)
                pulls.append(weight * each * pick(second[j, j])[:, None] * change)
            shape = len(codes), codes.shape[1], weight.shape[2]
            pull = np.stack([self.slots.sum(np.broadcast_to(p, shape)) for p in pulls], axis=2)
            q, precision = len(z), effects.precision[:, None]
            root = precision_root(effects.own.reshape(-1, q, q)[places] + precision)
            moves = -root @ (root.mT @ pull)
            for a, (each, (j, _)) in enumerate(zip(z, effects.terms)):
                eta[j] = eta[j] + each * self._spread(moves[:, :, a].mT)
            moved = effects.values.reshape(-1, q)[places][..., None] + moves
            prior = -(moved * (precision @ moved)).sum(axis=2) / 2
        values = model.log_likelihood(state, data, lambda v: pick(v)[:, None])(eta, _ALL, _ALL)
        return (self.slots.sum(np.where(counted, values, 0.0)) + prior).mT, moves

    def move(self, model: ConditionalModel, data: Completed, moves: Array, chosen: Array) -> None:
        """Make the change in the effects that goes with the (R, g) chosen candidates."""
        effects, real = data.effects[model], self.leaders.real
        change = np.zeros(effects.values.shape)
        own = np.take_along_axis(moves, chosen[..., None, None], axis=3)[..., 0]
        change.reshape(-1, own.shape[2])[self.leaders.pick(effects.clusters.flat)[real]] = own[real]
        effects.move(change)

    def merged(self, values: Array, drawn: Array) -> Array:
        """(R, n) values with the clusters' (R, g) draws in place."""
        return self.rows.merged(values, self.slots.spread(drawn))
