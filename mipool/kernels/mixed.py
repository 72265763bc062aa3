"""Linear mixed models for a stack of data sets, by Newton's method (Lindstrom and Bates 1988).

The random effects have covariance σ²LL'. The coefficients and σ² are profiled out, and the search
is over L, in which a variance of 0 is an ordinary maximum. It reads only each cluster's
cross-products, so its cost does not grow with the clusters' sizes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.clusters import Clusters, precision_root
from mipool.kernels.linalg import Array, cross, gram, inverse_root, solve

_MOST_STEPS = 60


class Moments(NamedTuple):
    """With y after the columns of X: each cluster's Z'Z and Z'X, the whole X'X, and the rows."""

    zz: Array
    zx: Array
    xx: Array
    size: Array

    @classmethod
    def of(cls, x: Array, y: Array, z: Array, weight: Array, clusters: Clusters) -> Moments:
        """From well-conditioned (R, k, n) fixed and (R, q, n) random designs."""
        x = np.concatenate([x, y[:, None]], axis=1)
        weighted = (z * weight[:, None]).swapaxes(0, 1)
        zz, zx = (
            np.stack([clusters.sum(other * each[:, None]) for each in weighted], axis=2)
            for other in (z, x)
        )
        return cls(zz, zx, gram(x, weight), weight.sum(axis=1))

    def take(self, which: Array) -> Moments:
        return Moments(*(each[which] for each in self))


class Profile:
    """The likelihood at (R, q, q) factors L.

    Attributes
    ----------
    params, root, scale
        The coefficients; a root of their covariance, relative to σ²; and σ².
    spread
        (R, G, q, q): a root of each cluster's effects' covariance given its rows, relative to σ².
    """

    def __init__(self, moments: Moments, factor: Array, reml: bool) -> None:
        zz, zx, xx, size = self._moments = moments
        self._reml, each = reml, factor[:, None]
        inner = precision_root(np.eye(factor.shape[1]) + each.mT @ zz @ each)
        self.spread = each @ inner
        self._shared = self.spread.mT @ zx
        stacked = self._shared.reshape(len(xx), -1, xx.shape[1])
        left = xx - stacked.mT @ stacked
        self._xx, xy = left[:, :-1, :-1], left[:, :-1, -1]
        self.root, self.rank = inverse_root(self._xx)
        self.params = solve(self.root, xy)
        self.df = size - reml * xy.shape[1]
        self.scale = (left[:, -1, -1] - np.vecdot(self.params, xy)) / self.df
        self.value = np.log(np.einsum("rgaa->rga", inner)).sum(axis=(1, 2))
        self.value -= (self.df * np.log(self.scale) + reml * np.linalg.slogdet(self._xx)[1]) / 2

    def effects(self, params: Array) -> Array:
        """The (R, G, q) expected random effects, given coefficients."""
        shared = self._shared
        return cross(self.spread, shared[..., -1] - cross(shared[..., :-1], params[:, None]))

    def derivatives(self) -> tuple[Array, Array]:
        """The (R, q, q) score in LL'; and the information in the coefficients and its triangle."""
        zz, zx, _, _ = self._moments
        count, groups, q, _ = zz.shape
        units, half = _units(q), zz @ self.spread
        zz, zx = zz - half @ half.mT, zx - half @ self._shared
        zx, zy = zx[..., :-1], zx[..., -1]
        rows = zx.reshape(count, groups * q, -1)
        u = (zy - cross(rows, self.params).reshape(zy.shape)) / np.sqrt(self.scale)[:, None, None]
        outer = u[..., None] * u[..., None, :]
        squares = np.einsum("jab,rab->rj", units, outer.sum(axis=1))
        own = -squares[:, :, None] * squares[:, None] / (2 * self.df[:, None, None])
        if self._reml:
            white = (rows @ self.root).reshape(zx.shape)
            outer = outer + white @ white.mT
            each = np.einsum("jab,rakbl->rjkl", units, _summed(white, white))
            own -= np.einsum("rikl,rjkl->rij", each, each) / 2
        pairs = _summed(zz, outer - zz / 2)
        own += np.einsum("iab,jcd,rbcda->rij", units, units, pairs, optimize=len(units) > 6)
        mixed = np.einsum("jab,rakb->rkj", units, _summed(zx, u))
        scale = self.scale[:, None, None]
        mixed = mixed / np.sqrt(scale)
        return (outer - zz).sum(axis=1) / 2, np.block([[self._xx / scale, mixed], [mixed.mT, own]])

    def newton(self, factor: Array) -> tuple[Array, Array]:
        """The score in L's triangle, and a root of the inverse information, made positive."""
        (score, information), k = self.derivatives(), self.params.shape[1]
        mixed = self.root.mT @ information[:, :k, k:]
        own = information[:, k:, k:] - self.scale[:, None, None] * (mixed.mT @ mixed)
        a, b = np.tril_indices(factor.shape[1])
        chain = (a[:, None] == a) * factor[:, b][..., b] + (b[:, None] == a) * factor[:, a][..., b]
        own = chain.mT @ own @ chain - 2 * score[:, a][..., a] * (b[:, None] == b)
        values, vectors = np.linalg.eigh(np.nan_to_num(own, posinf=0, neginf=0))
        root = vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))[:, None]
        return 2 * (score @ factor)[:, a, b], root


def _units(q: int) -> Array:
    """The derivative of a symmetric matrix in each entry of its lower triangle."""
    a, b = np.tril_indices(q)
    units = np.zeros((len(a), q, q))
    units[range(len(a)), a, b] = units[range(len(a)), b, a] = 1
    return units


def _summed(left: Array, right: Array) -> Array:
    """The outer products of two (R, G, ...) arrays, summed over clusters."""
    total = left.reshape(*left.shape[:2], -1).mT @ right.reshape(*right.shape[:2], -1)
    return total.reshape(len(left), *left.shape[2:], *right.shape[2:])


def maximise_mixed(
    moments: Moments, reml: bool, start: Array | None = None, tolerance: float = 1e-9
) -> tuple[Array, Array]:
    """The (R, q, q) lower triangular L of each data set, and which of them converged.

    It stops when a step promises a gain in log likelihood below `tolerance`.
    """
    count, _, q, _ = moments.zz.shape
    factor = np.tile(0.6 * np.eye(q), (count, 1, 1)) if start is None else start.copy()
    (a, b), active = np.tril_indices(q), np.arange(count)
    best, step = np.full(count, -np.inf), np.zeros((count, len(a)))
    converged = np.zeros(count, bool)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            profile = Profile(moments.take(active), factor[active], reml)
            score, root = profile.newton(factor[active])
            better, onward = profile.value >= best[active] - 1e-9, solve(root, score)
            converged[active] = done = better & (np.vecdot(onward, score) < tolerance)
            reach = 0.3 + np.abs(factor[active]).max(axis=(1, 2))
            onward /= np.maximum(np.abs(onward).max(axis=1) / reach, 1)[:, None]
            # After a step that lost, go half of the way back.
            move = np.nan_to_num(np.where(better[:, None], onward, -step[active] / 2))
            step[active] = np.where(better[:, None], move, -move)
            best[active] = np.where(better, profile.value, best[active])
            factor[active[:, None], a, b] += move
            active = active[~done & np.isfinite(best[active])]
            if not active.size:
                break
    return factor, converged


def draw_effects(moments: Moments, draw: str, rng: np.random.Generator) -> Array:
    """(R, G, q) random effects given the data, or for "mean" their expectations.

    They are drawn at the estimates for "ml", and otherwise at a draw from those estimates' normal
    posterior.
    """
    factor, _ = maximise_mixed(moments, True, tolerance=0.05)
    with np.errstate(all="ignore"):
        top = Profile(moments, factor, True)
        params = top.params
        if draw not in ("ml", "mean"):
            root = top.newton(factor)[1]
            step = np.nan_to_num(cross(root, rng.standard_normal(root.shape[:2])))
            reach = 0.3 + np.abs(factor).max(axis=(1, 2))[:, None]
            factor[:, *np.tril_indices(factor.shape[1])] += np.clip(step, -reach, reach)
            top = Profile(moments, factor, True)
            noise = cross(top.root, rng.standard_normal(params.shape))
            params = top.params + np.sqrt(top.scale)[:, None] * noise
        effects = top.effects(params)
        if draw != "mean":
            noise = cross(top.spread, rng.standard_normal(effects.shape))
            effects += np.sqrt(top.scale)[:, None, None] * noise
    return np.nan_to_num(effects)
