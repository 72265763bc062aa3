"""The distribution of missing outcomes under each strategy (Carpenter, Roger and Kenward 2013)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mipool.kernels.conditional import lower_root, regress, splice
from mipool.kernels.linalg import Array
from mipool.kernels.repeated import distinct_rows

STRATEGIES = ("mar", "j2r", "cr", "cir", "lmcf", "washout", "rtb")
NEED_REFERENCE = ("j2r", "cr", "cir", "washout", "causal")


class Events(NamedTuple):
    """Each subject's strategy, and the position of the first visit that it affects.

    A subject without an event has "mar", and a position after the last visit. `kept` (n, 2) has
    k0 and k1 of the causal model, of which "j2r" and "cir" are cases.
    """

    strategy: Array
    start: Array
    kept: Array

    def affected(self, visits: int) -> Array:
        """The (n, V) mask of the visits at or after an event."""
        return np.arange(visits) >= self.start[:, None]


def assumed_design(own: Array, reference: Array, events: Events) -> Array:
    """The (n, V, k) design of each subject's assumed mean; every strategy is linear in beta."""
    last = np.arange(len(own)), events.start - 1
    since = np.maximum(np.arange(own.shape[1]) - events.start[:, None] + 1, 0)
    share = events.kept[:, :1] * events.kept[:, 1:] ** since * (events.start > 0)[:, None]
    causal = reference + share[..., None] * (own - reference)[last][:, None]
    later = {"lmcf": own[last][:, None]} | dict.fromkeys(NEED_REFERENCE, causal)
    design = np.where((events.strategy == "cr")[:, None, None], reference, own)
    for name, mean in later.items():
        cells = events.affected(own.shape[1]) & (events.strategy == name)[:, None]
        design = np.where(cells[..., None], mean, design)
    return design


class MissingOutcomes:
    """The missing cells of y (n, V), in row-major order, given each subject's seen ones.

    `own` and `reference` say which of the fitted covariances is each subject's, and their
    reference arm's. Subjects who share those, a pattern and an event share the algebra. Those
    who are `washed` out have outcomes from their event on that are independent of all their others.
    """

    def __init__(
        self,
        design: Array,
        y: Array,
        events: Events,
        own: Array,
        reference: Array,
        washed: Array | bool = False,
    ) -> None:
        visits = y.shape[1]
        some = np.isnan(y).any(axis=1)
        switch = np.where(np.isin(events.strategy, NEED_REFERENCE), events.start, visits)
        switch = np.where(own == reference, visits, np.where(events.strategy == "cr", 0, switch))
        cut = np.where(washed, events.start, visits)
        known = ~np.isnan(y) & (np.arange(visits) < cut[:, None])
        kinds, kind = distinct_rows(np.column_stack([own, reference, switch, cut, known])[some])
        self.own, self.reference = kinds[:, 0], kinds[:, 1]
        self.before, self.seen = np.arange(visits) < kinds[:, 2:3], kinds[:, 4:].astype(bool)
        self.washed = np.arange(visits) >= kinds[:, 3:4]
        self.design, self.y = design[some], np.nan_to_num(y[some])
        self.subject, self.visit = np.nonzero(np.isnan(y[some]))
        self.kind = kind[self.subject]

    def covariances(self, sigma: Array) -> Array:
        """The (R, kinds, V, V) covariance that each kind of subject is assumed to have."""
        assumed = sigma[:, self.own]
        if not self.before.all():
            assumed = splice(assumed, sigma[:, self.reference], self.before)
        if self.washed.any():
            rows, columns = self.washed[:, :, None], self.washed[:, None, :]
            assumed = np.where(
                rows & columns, sigma[:, self.reference], assumed * (rows == columns)
            )
        return assumed

    def given(self, beta: Array, sigma: Array, spread: bool) -> tuple[Array, Array | None]:
        """Means (R, cells), and if `spread` each cell's row (R, cells, V) of a covariance root."""
        slopes, residual = regress(self.covariances(sigma), self.seen)
        mean = (beta @ self.design.reshape(-1, beta.shape[1]).T).reshape(-1, *self.y.shape)
        departures = (self.y - mean)[:, self.subject]
        shift = np.einsum("rcv,rcv->rc", slopes[:, self.kind, self.visit], departures)
        root = lower_root(residual)[:, self.kind, self.visit] if spread else None
        return mean[:, self.subject, self.visit] + shift, root

    def undetermined(self, null: Array) -> Array:
        """The (R, cells) mask of means that depend on coefficients in the null spaces (R, k, k)."""
        mask = np.zeros((len(null), len(self.subject)), bool)
        for r in np.flatnonzero(null.any(axis=(1, 2))):
            mask[r] = (np.abs(self.design @ null[r]) > 1e-5).any(axis=(1, 2))[self.subject]
        return mask
