"""A Gibbs sampler for the joint model in every data set of a block."""

from __future__ import annotations

import numpy as np

from mipool.data import Block
from mipool.imputers.compatible.bins import Donors
from mipool.imputers.compatible.factor import Fit
from mipool.imputers.compatible.features import Cells
from mipool.imputers.compatible.joint import Joint
from mipool.imputers.compatible.missing import Missing
from mipool.kernels.linalg import Array, pieces
from mipool.kernels.tilting import choose


class Chains:
    """One chain for each data set. `fits` follows the order of `joint.factors`.

    A row whose outcome is missing says nothing about the outcome's model, so it is left out of
    that fit, and its outcome is drawn only at the end.
    """

    def __init__(self, joint: Joint, block: Block, rng: np.random.Generator) -> None:
        self.joint, self.block, self.rng = joint, block, rng
        weight = block.weight * joint.rows.take(block.rows)
        self.fits: list[Fit] = [each.begin(block, weight, rng) for each in joint.responses]
        responding = np.max([fit.weight for fit in self.fits], axis=0)
        self.cells, self._missing = Cells(block.rows, {}), {}
        for name, variable in joint.variables.items():
            support, missing = variable.factor.bins.support, block.missing(name)
            given = support.codes(variable.target.values(block))
            codes = np.where(missing, variable.start.take(block.rows), given)
            self.cells.codes[name], self._missing[name] = codes, Missing(missing)
            donors = Donors(variable.factor.bins, codes, ~missing * weight, rng)
            donors.wanted = self._missing[name].shape[1]
            informative = np.where(missing, responding, weight)
            self.fits.append(variable.factor.begin(codes, informative, donors))
            for index in np.flatnonzero(~donors.present):
                block.failures[int(index)] = f"column {name!r} has no observed values"
        for index in np.flatnonzero(~self.fits[0].weight.any(axis=1)):
            block.failures[int(index)] = "the outcome has no observed values"

    def resume(self, other: Chains, which: Array) -> None:
        """Carry on from other chains on the same data: for each of these, the one at `which`."""
        self.cells = other.cells.changed(lambda values: values[which])
        for fit, theirs in zip(self.fits, other.fits):
            fit.params = fit.drawn = theirs.params[which]
            fit.shape, fit.age = theirs.shape[which], 1
            fit.root = None if theirs.root is None else theirs.root[which]
        for name, fit in self._variable_fits.items():
            fit.y = self.cells.codes[name]

    @property
    def _variable_fits(self) -> dict[str, Fit]:
        return dict(zip(self.joint.variables, self.fits[len(self.joint.responses) :]))

    def sweep(self, learn: bool = True, noisy: bool = False) -> None:
        """Refit each factor if `learn`, drawing its parameters if `noisy`, and redraw the cells."""
        rng = self.rng if noisy else None
        for response, fit in zip(self.joint.responses if learn else (), self.fits):
            response.factor.learn(fit, self.cells, rng)
        for name, fit in self._variable_fits.items():
            if learn:
                self.joint.variables[name].factor.learn(fit, self.cells, rng)
            with np.errstate(over="ignore", invalid="ignore"):
                fit.y = self._missing[name].merged(fit.y, self._draw(name, fit))
            self.cells.set(name, fit.y)

    def _draw(self, name: str, fit: Fit) -> Array:
        """Choose among a value from each bin, by its own chance times the outcome's likelihood."""
        factor, missing, cells = self.joint.variables[name].factor, self._missing[name], self.cells
        here = cells.changed(missing.pick)
        chances = factor.chances(fit, list(map(missing.pick, factor.predictors(cells, fit.drawn))))

        def pick(values: Array) -> Array:
            return missing.pick(values)[:, None]

        outcomes = [
            (
                other.likelihood(theirs, cells, pick),
                pick(theirs.weight > 0),
                [
                    index.varying(name, theirs.drawn[:, span], here)
                    for index, span in zip(other.indexes, other.spans)
                ],
            )
            for other, theirs in zip(self.joint.factors, self.fits[: len(self.joint.responses)])
            if name in other.reads
        ]
        drawn = np.empty(missing.shape, np.intp)
        for sets, rows in pieces((len(drawn), factor.bins.size, drawn.shape[1])):
            trial = here.changed(lambda values: values[sets, None, rows])  # noqa: B023
            codes = trial.codes[name] = fit.context.candidates(sets, here.codes[name][sets, rows])
            logits = chances(codes, sets, rows)
            for likelihood, seen, predictors in outcomes:
                values = likelihood([each(trial, sets, rows) for each in predictors], sets, rows)
                counted = seen[sets, :, rows]
                logits += values if counted.all() else np.where(counted, values, 0)
            bins = choose(logits, self.rng)
            exact = codes.shape != logits.shape
            drawn[sets, rows] = bins if exact else np.take_along_axis(codes, bins[:, None], 1)[:, 0]
        return drawn

    def write(self) -> None:
        """Put the covariates' current values in the block."""
        for name, variable in self.joint.variables.items():
            codes = self.cells.codes[name].take(self.block.holes(name))
            variable.target.fill(self.block, variable.factor.bins.support.values[codes], self.rng)
            if variable.whole:  # undoing a term leaves rounding error
                self.block.fill(name, np.round(self.block.filled(name)))
