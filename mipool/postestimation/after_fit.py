"""The methods of `PooledResults` that test a whole model, or give its survival curves."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from mipool.analyses import Regression
from mipool.engine import Run
from mipool.errors import MipoolError, OptionError
from mipool.postestimation.hypotheses import WaldTest, WaldTests, wald_test
from mipool.postestimation.likelihood import likelihood_ratio, pseudo_rsquared
from mipool.postestimation.rsquared import pool_rsquared
from mipool.postestimation.survival.proportional import proportional_hazards
from mipool.postestimation.survival.result import Survival
from mipool.postestimation.survival.running import cox_survival
from mipool.results.coefficients import Coefficients


class Unavailable(OptionError, AttributeError):
    """A property that this result lacks, so that `hasattr` and table packages can ask for it."""


class AfterFit(Coefficients):
    """The part of `PooledResults` that goes back to a regression and its data."""

    notes: list[str]

    @property
    def _run(self) -> Run | None:
        return self._origin.run if self._origin else None

    def _regression(self, what: str) -> tuple[Run, Regression]:
        """The run and its analysis, for a statistic that only regressions have."""
        run = self._run
        if run is None or not isinstance(run.analysis, Regression):
            raise OptionError(f"{what} needs the result of a model function, such as ols or logit.")
        return run, run.analysis

    def compare_lr_test(self, restricted: Any) -> WaldTest:
        """Test this model against a smaller one by their likelihoods, pooled by D4.

        The smaller model is fitted afresh to this one's imputations. It needs Rubin's rules and
        the model's own variance; otherwise use `wald_test`.

        Parameters
        ----------
        restricted
            The smaller model's result, or its formula, such as "~ age + sex".

        Returns
        -------
        WaldTest

        References
        ----------
        Chan and Meng (2022), Statistica Sinica 32, 1489-1514.

        Examples
        --------
        >>> import mipool
        >>> data = mipool.simulation.insulin(n=200, seed=1)
        >>> full = mipool.ols("loginsindex ~ age + sex + weight", data, n_imputations=5, seed=1)
        >>> full.compare_lr_test("~ age").df_num
        2
        """
        if isinstance(restricted, AfterFit):
            restricted = restricted._regression("compare_lr_test")[1]
        run, regression = self._regression("compare_lr_test")
        return likelihood_ratio(run, regression, self._inference.combiner, restricted)

    @cached_property
    def _overall(self) -> WaldTest:
        terms, names = self._terms, self.estimates.names
        sets = len(terms.equations) or 1
        # A model that absorbs the intercept has one coefficient fewer than it has columns.
        columns = terms.columns[-((len(names) - terms.n_extra) // sets) :]
        tested = np.tile([name != "Intercept" for name in columns], sets)
        if not tested.any():
            raise Unavailable("An overall F needs a regression with a predictor. Use wald_test.")
        rows = np.eye(len(names))[np.flatnonzero(tested)]
        try:
            return wald_test(self.estimates, self._inference.combiner, terms.positive, rows)
        except MipoolError as error:
            raise Unavailable(str(error)) from error

    @property
    def fvalue(self) -> float:
        """The F of `wald_test` for every coefficient but the intercept."""
        return self._overall.fvalue

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall.pvalue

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

    def survival(self, new: Any = None, times: Any = None) -> Survival:
        """A Cox model's survival curves, computed in every data set and pooled.

        Parameters
        ----------
        new
            Rows of predictors, each of which gets a curve. Or the name of a factor: every analysed
            row is given each level in turn, and their curves are averaged. By default they are
            averaged as they are.
        times
            By default, the times of the events.

        Returns
        -------
        Survival

        Examples
        --------
        >>> import mipool
        >>> data = mipool.simulation.insulin(n=200, seed=1).assign(died=1)
        >>> cox = mipool.phreg("age ~ sex + weight", data, status="died", n_imputations=5)
        >>> list(cox.survival({"sex": 0, "weight": 70}, times=[24, 25]).summary_frame())
        ['time', 'survival', 'lower', 'upper']
        """
        curves = cox_survival(*self._regression("survival"), self._inference.combiner, new, times)
        return curves._warned(self.notes)

    def test_proportional_hazards(self, transform: str = "km") -> WaldTests:
        """Test each term of a Cox model, and then all, for a hazard ratio that changes with time.

        It is the score test of R's `cox.zph`, pooled as `wald_test` is.

        Parameters
        ----------
        transform
            The function of time that the change would follow: "km", "rank", "identity" or "log".

        Returns
        -------
        WaldTests

        References
        ----------
        Grambsch and Therneau (1994), Biometrika 81, 515-526.
        """
        run, regression = self._regression("The test of proportional hazards")
        return proportional_hazards(run, regression, self._inference.combiner, transform)
