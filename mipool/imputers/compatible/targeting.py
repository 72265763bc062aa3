"""Targeting: tilt the draws so that the analysis' estimating function ψ has its right total.

The pooled estimate is unbiased when the imputed rows give ψ the total that their true values would.
On real data no model is quite right, but the observed cells show by how much it errs: delete them
as the missing ones were, impute them, and compare ψ. Weighted by the odds of being missing, that
difference is the augmentation term of the doubly robust estimator (Robins, Rotnitzky and Zhao
1994). The imputations are then calibrated to it (Deville and Särndal 1992).

Shapes: R data sets, n rows, H incomplete rows, k components of ψ, L candidates, P parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from mipool.data import Block, RowScores, Table
from mipool.imputers.compatible import constants
from mipool.imputers.compatible.joint_model import JointModel
from mipool.imputers.compatible.missing_cells import MissingCells
from mipool.imputers.compatible.sampler import GibbsSampler
from mipool.imputers.missingness import EvenUniforms, MissingnessModel
from mipool.kernels.linalg import Array, inverse_root
from mipool.kernels.newton import maximise
from mipool.kernels.tilting import choose, odds


class Imbalance(NamedTuple):
    """What imputing the observed cells again shows about the model.

    Attributes
    ----------
    by_row
        (k, n): each row's part in the estimate of how far the imputed total of ψ falls short.
    model_scores
        (P, n): each row's score in the parameters of the conditional models.
    imputed
        (k, k): the variance of the total of ψ that imputing the missing cells adds.
    excess
        (k, k): by how much the squared errors of the deleted cells exceed what the model expects.
    """

    by_row: Array
    model_scores: Array
    imputed: Array
    excess: Array


def estimate_imbalance(
    sampler: GibbsSampler, psi: RowScores, missingness: MissingnessModel
) -> Imbalance:
    """Delete and impute again, at fixed parameters, in pairs of chains on the original data.

    The two of a pair lose the same cells. Their difference then gives the model's variance, and
    the product of their errors the true squared error.
    """
    pairs, n = len(sampler.block) // 2, sampler.block.table.n
    rounds = ceil(constants.REPLICATES / pairs)
    uniforms = EvenUniforms(missingness.missing.shape, sampler.rng)
    sums: list[Any] = [0.0] * 3
    scores: Any = 0.0
    scored = min(rounds, 4)  # they are dear in a large table, and need less precision
    for done in range(rounds):
        sampler.iterate(update=False)
        before = psi(sampler.complete())
        if done < scored:
            scores += _model_scores(sampler) / scored
        deleted = missingness.draw(uniforms.next(pairs)) & ~missingness.missing[:, None]
        after = psi(_imputed_again(sampler, dict(zip(missingness.names, np.tile(deleted, (2, 1))))))
        # A row that stays observed with probability 1 − p stands for 1 / (1 − p) rows.
        weight = (deleted / (1 - missingness.probabilities[:, None])).sum(axis=0)
        weight = (weight / np.maximum(deleted.sum(axis=0), 1))[:, None]
        first, second = (before - after).reshape(2, pairs, -1, n)
        own, wider = ((each[:pairs] - each[pairs:]) / 2**0.5 for each in (before, after))
        expected = _products(weight**2 * wider, wider) - _products(weight**2 * own, own)
        found = (
            (weight * (first + second)).sum(axis=0) / 2,
            _products(own, own),
            _products(weight**2 * first, second) - expected,
        )
        sums = [total + each for total, each in zip(sums, found)]
    by_row, imputed, excess = (total / (rounds * pairs) for total in sums)
    return Imbalance(by_row, scores, imputed, excess)


def _products(left: Array, right: Array) -> Array:
    """The symmetric (k, k) sum of products over the data sets and rows of (R, k, n) arrays."""
    total = (left @ right.mT).sum(axis=0)
    return (total + total.T) / 2


def _imputed_again(sampler: GibbsSampler, deleted: dict[str, Array]) -> Block:
    """The completed block, with all missing cells redrawn in the rows that lose a further one."""
    block, joint = sampler.block, sampler.joint
    touched = np.any(list(deleted.values()), axis=0)
    masks = {name: touched & block.missing(name) for name in joint.columns}
    for name, mask in deleted.items():
        for each in joint.deleted_with(name):
            masks[each] = masks.get(each, False) | mask
    again = sampler.with_missing(masks)
    # One sweep would leave each value tied to the true values of those drawn after it.
    for _ in range(min(len(joint.covariates), 2)):
        again.redraw()
    return again.complete()


def _model_scores(sampler: GibbsSampler) -> Array:
    data, found = sampler.data, []
    for model, state in zip(sampler.joint.models, sampler.states):
        scores = model.row_derivatives(state, model.eta(data, state.params), False)[0]
        found.append(model.coefficient_scores(state, data, [s * state.weight for s in scores]))
    return np.vstack(found)


@dataclass(frozen=True)
class Targeting:
    """How far to move the total of ψ in any data set, and the calibration that moves it.

    Attributes
    ----------
    psi
        The analysis' estimating function, at its estimate in the original data.
    basis
        (k', k): to coordinates in which imputation noise has variance 1, and V is diagonal.
    shift
        (k',): the posterior mean of the shortfall.
    influence
        (k', n): how much `shift` changes when a row counts once more.
    noise_root
        (k', k'): a root of the variance that a posterior draw adds.
    """

    psi: RowScores
    basis: Array
    shift: Array
    influence: Array
    noise_root: Array

    @classmethod
    def of(cls, psi: RowScores, imbalance: Imbalance) -> Targeting | None:
        """Shrink an estimated imbalance towards 0. None if the missing cells do not bear on ψ.

        1. Scale ψ so that the variance of its imputed total is the identity.
        2. Scale each row's part up for its leverage. Their sum is the estimate, δ. Project the
           models' scores out of them, since the models' own draws allow for those. What is left
           gives the variance of δ, V.
        3. With a prior N(0, τ² I) for the true shortfall, its posterior has mean κ δ and variance
           κ V, where κ = τ² / (τ² + V) is averaged over the posterior of τ.
        4. Add the positive part of the excess variance, as a sandwich estimator would.
        5. A variance that rests on a few rows is uncertain, and the missing rows may hold a worse
           outlier. So widen it as Student's t would, on Satterthwaite's ν: by about 3 / ν.
        """
        variances, vectors = np.linalg.eigh(imbalance.imputed)
        kept = variances > 1e-9 * variances[-1]
        if not kept.any():
            return None
        basis = (vectors[:, kept] / np.sqrt(variances[kept])).T
        by_row, residuals = _out_of_sample(basis @ imbalance.by_row, imbalance.model_scores)
        variances, vectors = np.linalg.eigh(residuals @ residuals.T)
        # Their signs are arbitrary, and would otherwise depend on how the analysis is coded.
        vectors = vectors * np.where(by_row.sum(axis=1) @ vectors < 0, -1, 1)
        basis, delta = vectors.T @ basis, by_row.sum(axis=1) @ vectors
        kappa = _shrinkage(delta, np.maximum(variances, 0))
        influence = np.sqrt(kappa)[:, None] * (vectors.T @ residuals)
        excess = _function_of(basis @ imbalance.excess @ basis.T, lambda v: np.maximum(v, 0))
        squares = (vectors.T @ by_row) ** 2
        total = squares.sum(axis=1)
        df = np.maximum(total, 1e-30) ** 2 / np.maximum((squares**2).sum(axis=1), 1e-120)
        widening = 3 * np.maximum(1 / df - 1 / constants.AMPLE_DF, 0)
        noise = np.diag(kappa * variances + widening * (1 + total)) + excess
        noise_root = _function_of(noise, lambda v: np.sqrt(np.maximum(v, 0)))
        return cls(psi, basis, kappa * delta, influence, noise_root)

    def fill(self, sampler: GibbsSampler, posterior: bool) -> None:
        """Complete the sampler's block with one of several draws of each incomplete row."""
        block, rng, names = sampler.block, sampler.rng, sampler.joint.columns
        incomplete = MissingCells(np.any([block.missing(name) for name in names], axis=0))
        places = (incomplete.places % block.rows.shape[1])[:, None]
        values, scores = [], []
        for candidate in range(constants.CANDIDATES):
            if candidate:
                sampler.redraw()
            scores.append(self.basis @ np.take_along_axis(self.psi(sampler.complete()), places, 2))
            values.append([block.filled(name) for name in names])
        shift = self._shift_in(block, names, rng if posterior else None)
        weight = incomplete.pick(block.weight) * incomplete.real
        logits = calibrate(np.stack(scores, axis=2), weight, shift)
        chosen = incomplete.merged(np.zeros(block.rows.shape, np.intp), choose(logits, rng))
        for name, candidates in zip(names, zip(*values)):
            block.fill(name, np.choose(chosen.take(block.holes(name)), candidates))

    def _shift_in(self, block: Block, names: list[str], rng: np.random.Generator | None) -> Array:
        """The (R, k') estimates of the shortfall, to first order in how often each row counts.

        With a generator, the original data get posterior noise. A resample varies of itself, and
        noise between its imputations would only hide that variation.
        """
        table = block.table
        keys = block.rows + table.n * np.arange(len(block))[:, None]
        counts = np.bincount(keys.ravel(), block.weight.ravel(), len(block) * table.n)
        counts = counts.reshape(len(block), -1)
        size = counts.mean(axis=1, keepdims=True)
        # The shortfall is in proportion to the missing cells, of which an audit has more.
        cells = sum(np.vecdot(block.missing(name), block.weight) for name in names)
        share = np.reshape(cells, (-1, 1)) / sum(table[name].n_missing for name in names)
        shift = self.shift * share + (counts - size) @ self.influence.T
        if rng is None:
            return shift
        is_original = (counts == 1).all(axis=1, keepdims=True)
        return shift + is_original * (rng.standard_normal(shift.shape) @ self.noise_root)


def _out_of_sample(by_row: Array, scores: Array) -> tuple[Array, Array]:
    """The (k, n) parts as if each row had not been fitted; and their residuals on (P, n) scores.

    A row's leverage h among the scores is how far the models have bent towards it. As for a
    leave-one-out residual, its part is divided by 1 − h.
    """
    basis = inverse_root((scores @ scores.T)[None])[0][0].T @ scores
    leverage = (basis**2).sum(axis=0)
    # As in HC2, this restores the variance that the projection takes.
    residuals = (by_row - (by_row @ basis.T) @ basis) / np.sqrt(1 - np.minimum(leverage, 0.9))
    left = 1 - np.minimum(leverage, constants.MOST_LEVERAGE)
    return by_row / left, residuals / left


def _shrinkage(delta: Array, variances: Array) -> Array:
    """The posterior mean of τ² / (τ² + V), where τ² = 1 + c², on the quantiles of a half-Cauchy c.

    So the prior takes no model of real data to be exactly right, and allows for a gross misfit.
    """
    tau = np.hypot(1, np.tan(np.pi / 2 * (np.arange(200) + 0.5) / 200))[:, None]
    tau *= constants.BIAS_PRIOR_SCALE
    total = tau**2 + variances
    log_likelihood = -(np.log(total) + delta**2 / total).sum(axis=1) / 2
    return np.average(tau**2 / total, 0, np.exp(log_likelihood - log_likelihood.max()))


def _function_of(matrix: Array, function: Callable[[Array], Array]) -> Array:
    """A function of a symmetric matrix's eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)) @ vectors.T


def calibrate(scores: Array, weight: Array, shift: Array) -> Array:
    """Tilt equal probabilities, as little as will move the expected total of ψ by `shift`.

    Parameters
    ----------
    scores
        (R, k, L, H): ψ at each candidate of each row.
    weight
        (R, H): how many times each row counts.
    shift
        (R, k).

    Returns
    -------
    Array
        (R, L, H) log probabilities ε′ψ, up to a constant, where ε solves
        Σ weight · (E_ε ψ − E₀ ψ) + ridge · ε = shift.
    """
    count, k, size, rows = scores.shape
    centred = scores - scores.mean(axis=2, keepdims=True)
    flat, ridge = centred.reshape(count, k, -1), constants.TILT_RIDGE

    def logits(epsilon: Array) -> Array:
        return (epsilon[:, None] @ flat).reshape(count, size, rows)

    def derivatives(epsilon: Array) -> tuple[Array, Array]:
        probabilities = odds(logits(epsilon))
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        weighted = centred * probabilities[:, None]
        means = weighted.sum(axis=2)
        weighted *= weight[:, None, None]
        variance = weighted.reshape(flat.shape) @ flat.mT - (means * weight[:, None]) @ means.mT
        gap = shift - np.vecdot(means, weight[:, None]) - ridge * epsilon
        return gap, variance + ridge * np.eye(k)

    fit = maximise(derivatives, lambda step: np.abs(step).max(axis=1), 0 * shift, 0.3, 12)
    return logits(np.nan_to_num(fit.params))


def fit_targeting(joint: JointModel, table: Table, rng: np.random.Generator) -> Targeting | None:
    """Estimate the shortfall in the original data, unless the analysis has no ψ."""
    if joint.estimating is None or not joint.row_level:
        return None
    rounds = ceil(constants.REPLICATES / max(constants.CHUNK // table.n, 1))
    pairs = ceil(constants.REPLICATES / rounds)
    sampler = GibbsSampler(joint, Block.of(table, 2 * pairs), rng)
    sampler.start()
    psi = joint.estimating(sampler.complete())
    if psi is None:
        return None
    missingness = MissingnessModel(
        table, joint.row_level, joint.complete, joint.rows, joint.factors
    )
    imbalance = estimate_imbalance(sampler, psi, missingness)
    if not all(np.isfinite(each).all() for each in imbalance):
        return None
    return Targeting.of(psi, imbalance)
