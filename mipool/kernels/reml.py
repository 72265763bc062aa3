"""REML and ML for repeated measures, by Fisher scoring (Jennrich and Schluchter 1986)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.conditional import precision, sweep
from mipool.kernels.covariance import Structure
from mipool.kernels.linalg import Array, cross
from mipool.kernels.repeated import Moments, RepeatedMeasures

_ITERATIONS = 500
_SMALLEST_STEP = 1e-8
# The squared distance to the optimum, in standard errors. A jackknife's replicates differ by about
# 1/√n standard errors, so the limit is divided by n.
_TOLERANCE = 1e-7


class Fit(NamedTuple):
    """Estimates in working units: theta (R, G, m), beta (R, k) and sigma (R, G, V, V)."""

    theta: Array
    beta: Array
    sigma: Array
    converged: Array
    deviance: Array


class _Point(NamedTuple):
    """The fit at one theta, the scoring step from it, and the deviance's slope along any step."""

    theta: Array
    beta: Array
    sigma: Array
    deviance: Array
    score: Array
    step: Array


def fit(
    model: RepeatedMeasures,
    moments: Moments,
    structure: Structure,
    reml: bool = True,
    start: Array | None = None,
) -> Fit:
    """Fit each data set, from the parameters `start` (G, m) if given.

    A data set that does not identify its covariance, or whose optimum is singular, is reported as
    not converged.
    """
    count = len(moments.counts)
    if start is None:
        seen = model.by_group(moments.counts[..., None] * model.seen)
        squares = model.by_group(np.einsum("rpvv->rpv", moments.yy))
        start = structure.start(np.maximum(squares / np.maximum(seen, 1), 1e-30))
    theta = np.broadcast_to(start, (count, *start.shape[-2:])).copy()
    limit = _TOLERANCE / np.maximum(moments.counts.sum(axis=1), 1)
    length = np.ones(count)
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then rejected
        best = _evaluate(model, moments, structure, reml, theta)
        for _ in range(_ITERATIONS):
            gain = _dot(best.score, best.step)
            moving = np.flatnonzero((gain > limit) & (length > _SMALLEST_STEP))
            if not moving.size:
                break
            some = moments if moving.size == count else moments.take(moving)
            step = length[moving, None, None] * best.step[moving]
            trial = _evaluate(model, some, structure, reml, best.theta[moving] + step)
            noise = 1e-9 * some.counts.sum(axis=1)
            better = (trial.deviance <= best.deviance[moving] + noise) & np.isfinite(
                _dot(trial.score, trial.step)
            )
            # Under a wrong structure the expected information misjudges the curvature, and full
            # steps zigzag. The secant along this step gives the length for the next.
            bend = _dot(best.score[moving] - trial.score, best.step[moving]) / gain[moving]
            secant = np.clip(length[moving] / np.where(bend > 0, bend, np.inf), 0, 1)
            length[moving] = np.where(better, np.where(secant > 0, secant, 1), length[moving] / 2)
            for kept, new in zip(best, trial):
                kept[moving[better]] = new[better]
        converged = (_dot(best.score, best.step) <= limit) & np.isfinite(best.deviance)
    return Fit(best.theta, best.beta, best.sigma, converged, best.deviance)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("rgm,rgm->r", left, right)


def _evaluate(
    model: RepeatedMeasures, moments: Moments, structure: Structure, reml: bool, theta: Array
) -> _Point:
    count, v = len(theta), model.visits
    sigma, jacobian = structure.evaluate(theta)
    weight, logdets = precision(sigma[:, model.group], model.seen)
    gram, right = model.normal_equations(moments, weight)
    swept, gram_logdet = sweep(gram)
    beta = -cross(swept, right)

    deviance = (moments.counts * logdets).sum(axis=1) + reml * gram_logdet
    deviance += np.einsum("rpuv,rpuv->r", weight, moments.yy) - (beta * right).sum(axis=1)
    if not model.has_completers:  # or else their pattern has shown that sigma is definite
        deviance += 0 * sweep(sigma)[1].sum(axis=1)

    scatter = model.scatter(moments, beta, -swept - moments.null if reml else None)
    counted = moments.counts[..., None, None] * weight
    slope = model.by_group(weight @ scatter @ weight - counted)
    score = cross(jacobian, slope.reshape(count, -1, v * v)) / 2

    grouped = counted.reshape(count, 1, -1, v * v) * model.in_group[..., None]
    kronecker = grouped.mT @ weight.reshape(count, 1, -1, v * v)
    kronecker = kronecker.reshape(count, -1, v, v, v, v).swapaxes(3, 4)
    information = jacobian @ kronecker.reshape(count, -1, v * v, v * v) @ jacobian.mT / 2
    swept, identified = sweep(information)
    step = -cross(swept, score) + 0 * identified[..., None]
    return _Point(theta, beta, sigma, deviance, score, step)
