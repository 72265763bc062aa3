"""A Gibbs sampler for the joint model, with a chain for every data set of a block."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from operator import itemgetter

import numpy as np

from mipool.data import Block, derive
from mipool.imputers.clusters import Leaders
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.bins import EMPTY, Lattice, Proposal, Stratified
from mipool.imputers.compatible.joint_model import JointModel
from mipool.imputers.compatible.missing_cells import MissingCells
from mipool.imputers.compatible.models.base import ConditionalModel, ModelState
from mipool.imputers.compatible.multilevel.cluster_moves import ClusterLevelDraw, MeanShift
from mipool.imputers.compatible.multilevel.sparse import SparseClusters, sparse_clusters
from mipool.imputers.compatible.multilevel.structure import BlockClusters
from mipool.imputers.compatible.terms import Completed
from mipool.kernels.linalg import Array, pieces
from mipool.kernels.tilting import choose


class GibbsSampler:
    """Substantive-model-compatible fully conditional specification (Bartlett et al. 2015).

    A row whose outcome is missing says nothing about the outcome's model, so it is left out of
    that fit, and its outcome is drawn only by `complete`.

    Attributes
    ----------
    states
        One for each of `joint.models`.
    data
        The current completion.
    """

    def __init__(self, joint: JointModel, block: Block, rng: np.random.Generator) -> None:
        self.joint, self.block, self.rng = joint, block, rng
        weight = block.weight * joint.rows.take(block.rows)
        self.states = [each.start_state(block, weight) for each in joint.responses]
        self.data = Completed(block.rows, {})
        self.clusters = BlockClusters(joint.multilevel, block, weight) if joint.multilevel else None
        self._missing: dict[str, MissingCells] = {}
        self._proposals: dict[str, list[Proposal]] = {}
        self._cluster_level: dict[str, ClusterLevelDraw] = {}
        self._sparse: dict[str, SparseClusters] = {}
        responding = np.max([0 * weight, *(state.weight for state in self.states)], axis=0)
        for name in joint.covariates:
            self.states.append(self._start_covariate(name, weight, responding))
        for index in np.flatnonzero(~self.states[0].weight.any(axis=1)) if joint.responses else ():
            block.failures[int(index)] = "the outcome has no observed values"
        if self.clusters:
            self.clusters.refresh(self.data)
            for model, state in zip(joint.models, self.states):
                self.clusters.start_effects(model, state, self.data, rng)

    def _start_covariate(self, name: str, weight: Array, responding: Array) -> ModelState:
        """A missing value counts in its own model only if some response bears on it."""
        covariate, block, clusters = self.joint.covariates[name], self.block, self.clusters
        bins, missing = covariate.model.bins, block.missing(name)
        given = bins.support.codes(covariate.target.values(block))
        codes = np.where(missing, covariate.start.take(block.rows), given)
        informative = np.where(missing, responding, weight)
        if clusters and name in clusters.multilevel.constant:
            leaders = Leaders(clusters.index, missing, weight)
            codes, informative = codes.take(leaders.places), leaders.weight
            self._cluster_level[name] = ClusterLevelDraw(leaders)
        elif clusters and (sparse := sparse_clusters(clusters, missing)).any():
            self._sparse[name] = SparseClusters(name, clusters, sparse, missing)
        self.data.codes[name] = codes
        self._set_missing(name, missing)
        log_baseline = bins.log_baseline(codes, ~missing * informative)
        for index in np.flatnonzero((log_baseline == EMPTY).all(axis=1)):
            block.failures[int(index)] = f"column {name!r} has no observed values"
        return covariate.model.start_state(codes, informative, log_baseline)

    def _set_missing(self, name: str, mask: Array) -> None:
        bins, missing = self.joint.covariates[name].model.bins, MissingCells(mask)
        _, piece = next(pieces((1, bins.size + constants.SPARE_CANDIDATES, missing.shape[1])))
        first = Proposal(bins) if bins.exact else Stratified(bins, piece.stop, self.rng)
        search = Lattice.narrowing(bins, self.rng) if bins.support.is_grid else []
        self._missing[name], self._proposals[name] = missing, [first, *search]

    def resume(self, other: GibbsSampler, which: Array) -> None:
        """Carry on from other chains on the same data: for each of these, the one at `which`."""
        effects, self.data = self.data.effects, other.data.changed(lambda values: values[which])
        self.data.effects = effects
        for model, state, theirs in zip(self.joint.models, self.states, other.states):
            if model.random:
                effects[model].resume(other.data.effects[model], which, theirs.params)
            state.params = state.drawn = theirs.params[which]
            state.shape, state.age = theirs.shape[which], 1
            state.root = None if theirs.root is None else theirs.root[which]
        for name, state in self._covariate_states.items():
            state.y = self.data.codes[name]

    def with_missing(self, masks: Mapping[str, Array]) -> GibbsSampler:
        """A copy with the same parameters, in which these (R, n) cells are the missing ones.

        The cells start at their current values. The masks must cover every imputed column.
        """
        other = copy(self)
        other.block = self.block.with_missing(dict(masks))
        other.states = [copy(state) for state in self.states]
        other.data = self.data.changed(lambda values: values)
        other.data.effects = {model: copy(each) for model, each in self.data.effects.items()}
        other._missing, other._proposals = {}, {}
        for name in self.joint.covariates:
            other._set_missing(name, masks[name])
        for response, state in zip(self.joint.responses, other.states):
            for name in masks.keys() & set(response.names):
                state.weight = state.weight * ~masks[name]
        return other

    @property
    def _covariate_states(self) -> dict[str, ModelState]:
        return dict(zip(self.joint.covariates, self.states[len(self.joint.responses) :]))

    def start(self) -> None:
        """Draw the cells and any random effects afresh, at the current parameters.

        Where the outcome is an almost exact function of several missing values, each would hold
        the others in place. So its likelihood is tempered at first, which is simulated annealing.
        """
        residual_sd = self.joint.residual_sd
        if residual_sd and len(self.joint.covariates) > 1:
            for sd in (0.4, 0.4, 0.4, 0.2, 0.2, 0.1, 0.05, residual_sd, residual_sd):
                self.redraw(power=min((residual_sd / sd) ** 2, 1.0))
        self.iterate(update=False)

    def iterate(self, update: bool = True, posterior: bool = False) -> None:
        """One iteration: for each model in turn, its parameters if `update`, and then its cells.

        The parameters are drawn if `posterior`, and otherwise maximised, as in stochastic EM.
        """
        names = [*[None] * len(self.joint.responses), *self.joint.covariates]
        for name, model, state in zip(names, self.joint.models, self.states):
            if update:
                model.update(state, self.data, self.rng if posterior else None)
            elif model.random:
                self.data.effects[model].draw(model, state, self.data, updating=False)
            if name is None:
                continue
            if name in self._sparse:
                covariate = self.joint.covariates[name].model
                self._sparse[name].move(covariate, state, self._dependants(name), self.data)
            if name in self._cluster_level:
                self._set(name, self._draw_clusters(name, state))
            else:
                self._draw_rows(name, state, 1.0)

    def redraw(self, power: float = 1.0) -> None:
        """Draw the covariates again, given all that the rows share. Rows are then independent."""
        for name, state in self._covariate_states.items():
            if name not in self._cluster_level:
                self._draw_rows(name, state, power)

    def complete(self) -> Block:
        """Write the covariates to the block, derive what follows, and draw the missing outcomes."""
        block, joint = self.block, self.joint
        self.write_covariates()
        derive(block, joint.derived.values())
        for response, state in zip(joint.responses[:1], self.states):
            response.fill(block, state, self.data, self.rng)
            for name in set(response.names).intersection(joint.columns):
                if self.clusters and name in self.clusters.multilevel.constant:
                    leaders = Leaders(self.clusters.index, block.missing(name), block.weight)
                    leaders.copy(block, (name,))
        return block

    def write_covariates(self) -> None:
        """Put the covariates' current values in the block."""
        for name, covariate in self.joint.covariates.items():
            codes = self.data.codes[name].take(self.block.holes(name))
            covariate.target.fill(self.block, covariate.model.bins.support.values[codes], self.rng)
            if covariate.whole:  # undoing a term leaves rounding error
                self.block.fill(name, np.round(self.block.filled(name)))

    def _set(self, name: str, codes: Array) -> None:
        self._covariate_states[name].y = codes
        self.data.set(name, codes)
        if self.clusters:
            self.clusters.refresh(self.data, name)

    def _dependants(self, name: str) -> list[tuple[ConditionalModel, ModelState]]:
        """The outcomes' models that read a covariate. Their likelihood weights its draws."""
        pairs = zip(self.joint.models, self.states)
        weighting = self.joint.outcome_models
        return [(model, own) for model, own in pairs if model in weighting and name in model.reads]

    def _draw_rows(self, name: str, state: ModelState, power: float) -> None:
        missing, proposals = self._missing[name], self._proposals[name]
        for proposal in proposals if power == 1 else proposals[:1]:
            shifts: list[MeanShift] = []
            if clusters := self.clusters:
                for model, own in self._dependants(name):
                    shifts += MeanShift.each(name, model, own, self.data, clusters, missing)
            with np.errstate(over="ignore", invalid="ignore"):
                drawn = self._draw(name, state, proposal, shifts, power)
            self._set(name, missing.merged(state.y, drawn))
            for shift in shifts:
                shift.finish(self.data)

    def _draw(
        self,
        name: str,
        state: ModelState,
        proposal: Proposal,
        shifts: list[MeanShift],
        power: float,
    ) -> Array:
        """Choose each missing cell's code among candidates x, by f(x | z) f(y | x, z)^power."""
        model, missing, data = self.joint.covariates[name].model, self._missing[name], self.data
        here, own_eta = data.changed(missing.pick), model.eta(data, state.drawn)
        prior = model.log_probabilities(state, list(map(missing.pick, own_eta)), proposal)

        def pick(values: Array) -> Array:
            return missing.pick(values)[:, None]

        outcomes = [
            (
                other.log_likelihood(theirs, data, pick),
                pick(theirs.weight > 0),
                other.as_function_of(name, theirs, data, here, missing.pick),
                [each for each in shifts if each.model is other],
            )
            for other, theirs in self._dependants(name)
        ]
        drawn = np.empty(missing.shape, np.intp)
        for sets, rows in pieces((len(drawn), proposal.size, drawn.shape[1])):
            trial = here.changed(itemgetter((sets, None, rows)))
            codes = trial.codes[name] = proposal.candidates(here.codes[name][sets, rows])
            logits = prior(codes, sets, rows)
            for log_likelihood, observed, predictors, own_shifts in outcomes:
                eta = [each(trial, sets, rows) for each in predictors]
                for shift in own_shifts:
                    shift.apply(trial, eta, logits, sets, rows)
                values, counted = log_likelihood(eta, sets, rows), observed[sets, :, rows]
                values = values if power == 1 else power * values
                logits += values if counted.all() else np.where(counted, values, 0)
            drawn[sets, rows] = proposal.choose(codes, logits, self.rng)
        return drawn

    def _draw_clusters(self, name: str, state: ModelState) -> Array:
        """As `_draw`, once for each cluster. Returns the codes of all rows."""
        model, level, data = self.joint.covariates[name].model, self._cluster_level[name], self.data
        if not level.leaders.real.any():
            return state.y
        eta = list(map(level.leaders.pick, model.eta(data, state.drawn)))
        codes = model.bins.one_from_each(level.leaders.pick(state.y), self.rng)
        prior = model.log_probabilities(state, eta, Proposal(model.bins))
        with np.errstate(over="ignore", invalid="ignore"):
            found = {
                other: level.log_likelihood(name, codes, other, theirs, data)
                for other, theirs in self._dependants(name)
            }
            logits = prior(codes, slice(None), slice(None))
            bins = choose(logits + sum(values for values, _ in found.values()), self.rng)
        for other, (_, moves) in found.items():
            if moves is not None:
                level.move(other, data, moves, bins)
        return level.merged(state.y, np.take_along_axis(codes, bins[:, None], 1)[:, 0])
