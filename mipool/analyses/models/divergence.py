"""Tell a fit that reached a maximum from one on its way to infinity."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mipool.errors import FitError, listing
from mipool.kernels.linalg import Array, whiten

NOT_CONVERGED = "the fit did not converge"


class Unbounded(FitError):
    """A likelihood that keeps rising along `direction`, a change in the rows' linear predictors."""

    def __init__(self, direction: Array) -> None:
        super().__init__("an estimate is infinite")
        self.direction = direction

    def explain(self, x: Array, names: list[str]) -> str:
        """Name the columns of the (n, k) design that make up the direction."""
        centred = x - x.mean(axis=0)
        standard = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
        shares = np.abs(np.linalg.lstsq(standard, self.direction - self.direction.mean())[0])
        if shares.max() <= 1e-6 * np.linalg.norm(self.direction):
            return f"{self}, because the outcome does not vary"
        terms = [name for name, share in zip(names, shares) if share > 0.2 * shares.max()]
        return f"{self}, because the outcome is predicted perfectly from {listing(terms)}"


def check_bounded(x: Array, score: Array, information: Array) -> None:
    """Refuse a fit that stopped only because the likelihood is flat on the way to infinity.

    There, either another Newton step still moves a predictor, or the information has vanished.
    """
    with suppress(np.linalg.LinAlgError):
        spread = np.linalg.solve(information, x.T)
        step, variance = np.abs(score @ spread).max(), np.abs(np.vecdot(x, spread.T)).max()
        if step < 0.05 and variance < 1e5:
            return
    raise Unbounded(least_informed(x, information))


def least_informed(x: Array, information: Array) -> Array:
    """The change in the rows' linear predictors that the data say least about."""
    if not np.isfinite(information).all():
        raise FitError(NOT_CONVERGED)
    basis = whiten(x.T).matrix
    values, vectors = np.linalg.eigh(basis @ information @ basis.T)
    return x @ basis.T @ vectors[:, np.abs(values).argmin()]
