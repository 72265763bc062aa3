"""A result's hypothesis tests."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from mipool.errors import MipoolError
from mipool.postestimation.after_fit.base import AfterFit, Unavailable
from mipool.postestimation.hypotheses import Contrasts, WaldTest, WaldTests, wald_test
from mipool.postestimation.likelihood import likelihood_ratio
from mipool.postestimation.survival.proportional import proportional_hazards


class HypothesisTests(AfterFit):
    """The tests of `PooledResults`."""

    def t_test(self, r_matrix: Any, alternative: str = "two-sided") -> Contrasts:
        """Test linear combinations of the terms, one at a time.

        Parameters
        ----------
        r_matrix
            Text such as "a - b = 1", or a matrix, as in statsmodels.
        alternative
            "two-sided", "larger" or "smaller".

        Returns
        -------
        Contrasts
        """
        combiner, positive = self._inference.combiner, self._terms.positive
        return Contrasts(self.estimates, combiner, positive, r_matrix, alternative)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> WaldTest:
        """Test constraints jointly: by D1 under Rubin's rules.

        Parameters
        ----------
        r_matrix
            Text such as "a = 0, b = 0", or a matrix, as in statsmodels.
        scalar
            Accepted as in statsmodels. The statistic is always a scalar.

        Returns
        -------
        WaldTest

        References
        ----------
        Li, Raghunathan and Rubin (1991), JASA 86, 1065-1073.
        """
        return wald_test(self.estimates, self._inference.combiner, self._terms.positive, r_matrix)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> WaldTests:
        """Test all the coefficients of each term jointly.

        Parameters
        ----------
        skip_single
            Whether to leave out terms with one coefficient.
        scalar
            As for `wald_test`.

        Returns
        -------
        WaldTests
        """
        spans = self._regression("wald_test_terms")[1].term_positions().items()
        rows = np.eye(len(self.estimates.names))
        return WaldTests({n: self.wald_test(rows[at]) for n, at in spans if len(at) > skip_single})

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
