"""The analysis model as a likelihood for the outcome, for imputing in agreement with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mipool.data import Block, Design, Roles, Scope, Table
from mipool.imputers.columns.normal import LinearFit
from mipool.kernels import glm
from mipool.kernels.cox import RiskSets, fit_cox
from mipool.kernels.linalg import Array, cross, predict
from mipool.kernels.newton import ROUGH


@dataclass
class Drawn:
    """One draw of the parameters for each data set, and what the likelihood needs of each row.

    `scale` is the residual standard deviation, or the row's cumulative baseline hazard.
    """

    estimate: Array
    params: Array
    y: Array
    offset: Array
    scale: Array


class Substantive:
    """A linear, logistic, Poisson or Cox model, with a flat prior."""

    def __init__(self, roles: Roles, table: Table, scope: Scope) -> None:
        assert roles.design is not None
        self.roles, self.kind = roles, roles.likelihood
        self.design = Design(roles.design.text, table, scope, display=False)
        self.whitening = self.design.whitening[int(self.kind == "cox") :]
        self.outcome = table[roles.outcome[0]]
        offsets = [roles.per_row[key] for key in ("offset", "exposure") if key in roles.per_row]
        self.predictors = [*self.design.columns, *offsets]

    def draw(self, block: Block, last: Drawn | None, rng: np.random.Generator) -> Drawn:
        """Draw from the posterior given the completed covariates and the observed outcomes."""
        roles, name = self.roles, self.outcome.name
        assert roles.observe is not None
        x, offset = self.whitening @ self.design.matrix(block), np.zeros(block.rows.shape)
        if "offset" in roles.per_row:
            offset += block.values(roles.per_row["offset"])
        if "exposure" in roles.per_row:
            offset += np.log(block.values(roles.per_row["exposure"]))
        y = block.values(roles.status) if roles.status else roles.observe(block)
        weight = block.weight * ~block.missing(name)
        if self.kind == "linear":
            linear = LinearFit.of(x, y - offset, weight)
            params, sd = linear.drawn("posterior", rng)
            scale = np.broadcast_to(np.maximum(sd, 1e-100)[:, None], y.shape)
            return Drawn(linear.params, params @ self.whitening, y, offset, scale)
        start = np.zeros(x.shape[:2]) if last is None else last.estimate
        if self.kind == "cox":
            sets = RiskSets(block.codes(name), len(self.outcome.support), y, weight)
            fit = fit_cox(x, sets, start, offset, tolerance=ROUGH)
        else:
            if last is None and self.kind == "poisson":
                start = glm.poisson_start(x, y, weight, offset)
            fit = glm.fit_glm(getattr(glm, str(self.kind)), x, y, weight, start, offset, ROUGH)
        for index in np.flatnonzero(~fit.converged):
            block.failures[int(index)] = (
                "Compatible could not fit the analysis model, which may predict perfectly"
            )
        estimate = np.where(fit.converged[:, None], fit.params, 0.0)
        params = estimate + fit.converged[:, None] * cross(
            fit.root, rng.standard_normal(start.shape)
        )
        scale = (
            sets.cumulative_hazard(np.exp(predict(x, params) + offset)) if self.kind == "cox" else y
        )
        return Drawn(estimate, params @ self.whitening, y, offset, scale)

    def _eta(self, block: Block, drawn: Drawn, holes: Array, cells: dict[str, Array]) -> Array:
        """(candidates, holes): the linear predictor with these cells in place of the block's."""
        shape = np.broadcast_shapes((1, len(holes)), *(values.shape for values in cells.values()))
        given = {c: cells.get(c, block.values(c).take(holes)) for c in self.design.columns}
        trial = Block(block.table, np.broadcast_to(block.rows.take(holes), shape))
        trial.cells = {name: np.broadcast_to(values, shape) for name, values in given.items()}
        params = drawn.params[holes // block.rows.shape[1]].T
        return np.einsum("cjh,jh->ch", self.design.matrix(trial), params) + drawn.offset.take(holes)

    def log_likelihood(self, block: Block, drawn: Drawn, name: str, candidates: Array) -> Array:
        """Up to a constant, for (any, holes) values of one covariate's missing cells."""
        holes = block.holes(name)
        eta, y = self._eta(block, drawn, holes, {name: candidates}), drawn.y.take(holes)
        if self.kind == "linear":
            return -(((y - eta) / drawn.scale.take(holes)) ** 2) / 2
        eta = np.minimum(eta, 500)
        if self.kind == "logistic":
            return y * eta - np.log1p(np.exp(eta))
        return y * eta - np.exp(eta) * (drawn.scale.take(holes) if self.kind == "cox" else 1)

    def impute_outcome(self, block: Block, drawn: Drawn, rng: np.random.Generator) -> None:
        """Draw the missing outcomes from the model."""
        column, holes = self.outcome, block.holes(self.outcome.name)
        if not holes.size:
            return
        eta = self._eta(block, drawn, holes, {})[0]
        if self.kind == "linear":
            values = eta + drawn.scale.take(holes) * rng.standard_normal(len(eta))
        elif self.kind == "poisson":
            values = rng.poisson(np.exp(np.minimum(eta, 30)))
        else:
            levels = np.array(column.display or (0, 1), float)
            values = levels[(rng.random(len(eta)) < glm.expit(eta)).astype(np.intp)]
        block.fill(column.name, values)
