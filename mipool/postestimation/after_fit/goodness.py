"""A result's measures of fit."""

from __future__ import annotations

from mipool.errors import MipoolError
from mipool.postestimation.after_fit.base import AfterFit, Unavailable
from mipool.postestimation.likelihood import pseudo_rsquared
from mipool.postestimation.rsquared import pool_rsquared, rsquared


class Goodness(AfterFit):
    """The R² and pseudo R² of `PooledResults`."""

    def _rsquared(self) -> tuple[float, float]:
        if self._origin is None or not self._terms.least_squares:
            raise AttributeError("Only least squares has an R-squared.")
        self._origin.rsquared = self._origin.rsquared or rsquared(*self._regression("R-squared"))
        return self._origin.rsquared

    @property
    def rsquared(self) -> float:
        """The R² of a least-squares fit, pooled as by Harel (2009)."""
        return self._rsquared()[0]

    @property
    def rsquared_adj(self) -> float:
        """The pooled adjusted R²."""
        return self._rsquared()[1]

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """A measure of fit from the likelihood, pooled as `rsquared` is.

        Parameters
        ----------
        kind
            "cs" for Cox and Snell's, "mcf" for McFadden's, or "nagelkerke".

        Returns
        -------
        float
        """
        values = pseudo_rsquared(*self._regression("A pseudo R-squared"), kind)
        return float(pool_rsquared(values))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R², as statsmodels' discrete models name it."""
        try:
            return self.pseudo_rsquared("mcf")
        except MipoolError as error:
            raise Unavailable(str(error)) from error
