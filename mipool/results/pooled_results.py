"""The result of an analysis, and those of its methods that give a further result.

It inherits the others from `coefficients`, `plots` and `postestimation/after_fit`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pandas.api.types import is_list_like

from mipool.combiners import Combiner, Estimates, Pooled, as_combiner
from mipool.engine import Run
from mipool.engine.checks.combinations import check_repool
from mipool.engine.complete_cases import complete_cases
from mipool.errors import ArgumentError, Notes, OptionError
from mipool.postestimation.after_fit.hypothesis_tests import HypothesisTests
from mipool.postestimation.after_fit.predicting import Predicting
from mipool.postestimation.after_fit.reporting import Reporting
from mipool.postestimation.marginal_effects import marginal_effects
from mipool.postestimation.margins.multiplicity import Simultaneous
from mipool.postestimation.margins.running import margins
from mipool.postestimation.margins.view import MarginsView
from mipool.postestimation.new_rows import on_common_scale
from mipool.postestimation.transformed import Function, transformed, transformed_run
from mipool.results import migration, pickling, report
from mipool.results.call import Call
from mipool.results.inference import Inference
from mipool.results.origin import Origin
from mipool.results.plots import Plots


class PooledResults(Reporting, HypothesisTests, Predicting, Plots):
    """Pooled estimates, labelled as statsmodels labels them.

    Attributes
    ----------
    estimates
        The `Estimates` from every data set.
    notes
        Each warning that was given, and the method's caveats.
    nobs
        The rows analysed; their mean, if `subset` depends on imputed values.
    n_imputations, n_resamples
        M and B. B is 0 without resampling, and M is 1 if nothing is random.
    seed
        The seed that reproduces the result.
    imputer
        The imputer, with its defaults resolved.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> res = mipool.ols("loginsindex ~ age + weight", data, resample="boot", seed=1)
    >>> res.conf_int().shape, list(res.params.index)
    ((3, 2), ['Intercept', 'age', 'weight'])
    """

    def __init__(
        self, estimates: Estimates, combiner: Combiner, run: Run | Origin | None = None
    ) -> None:
        self._pool(estimates, combiner, Origin.of(run) if isinstance(run, Run) else run)
        origin = self._origin
        self.notes = list(self._notes)
        self.n_imputations = estimates.params.shape[1]
        self.n_resamples = len(estimates.params) if estimates.resample else 0
        self.nobs = np.nan if not origin else origin.nobs if origin.nobs % 1 else int(origin.nobs)
        self.seed = origin.record.seed if origin else None
        self.imputer = origin.record.imputer if origin else None

    def _pool(
        self,
        estimates: Estimates,
        combiner: Combiner,
        origin: Origin | None,
        pooled: Pooled | None = None,
    ) -> None:
        self.estimates, self._origin = estimates, origin
        self._inference = Inference(estimates, combiner, self._terms.positive, pooled)
        if (about := self._terms.margins).get("adjust"):
            self._inference = Simultaneous(self._inference, about["adjust"], *about["family"])
        self._notes = report.notes(self._inference, origin)

    def _warned(self, known: Notes | None = None) -> Self:
        """Give the warnings, other than those already `known`."""
        Notes(
            {text: warn for text, warn in self._notes.items() if text not in (known or ())}
        ).emit()
        return self

    def _derived(self, kind: Any, run: Run, method: str, arguments: dict[str, Any]) -> Any:
        """Pool a further run that a method made. Unpickled, it gets that run from the method."""
        result = kind(run.estimates, self._inference.combiner, run)
        result._origin.call = Call(method, {"self": self, **arguments})
        return result._warned(self._notes)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._terms.least_squares:
            self._rsquared()  # so that the summary needs no data
        return _restore, (pickling.dumps(self), pickling.VERSION)

    def fit(self, *given: Any, **options: Any) -> Self:
        """The result itself: unlike statsmodels' functions, mipool's return it already fitted.

        Parameters
        ----------
        *given, **options
            Refused, since they could no longer take effect.

        Returns
        -------
        PooledResults
        """
        if given or options.keys() - {"disp"}:
            raise ArgumentError(
                "The result is already fitted. Leave out .fit(), and give its arguments to the "
                "model function: cov_type=, cov_kwds=, and any others in fit_kwds={...}."
            )
        return self

    def repool(self, pool: str | Combiner) -> PooledResults:
        """Pool the same replicates in another way, with no refit.

        Parameters
        ----------
        pool
            The name of a pooling rule, or a combiner.

        Returns
        -------
        PooledResults
        """
        combiner = as_combiner(pool)
        check_repool(combiner, self.estimates)
        return type(self)(self.estimates, combiner, self._origin)._warned(self._notes)

    def complete_cases(self) -> PooledResults:
        """The same analysis of the rows in which none of its columns is missing.

        It keeps the terms, `subset`, `cov_type`, the design and the kind of resampling.

        Returns
        -------
        PooledResults
            To set beside this one with `compare`.
        """
        if self._run is None:
            raise OptionError("complete_cases needs the result of a model function, such as ols.")
        again = complete_cases(self._run)
        result = type(self)(again.estimates, again.job.combiner, again)
        assert result._origin is not None
        result._origin.call = Call("complete_cases", {"self": self})
        return result._warned()

    @cached_property
    def _on_common_scale(self) -> PooledResults:
        run, regression = self._regression("Prediction")
        again = run.again(on_common_scale(run, regression))
        return PooledResults(again.estimates, self._inference.combiner, again)

    def margins(
        self,
        variable: str | None = None,
        *,
        contrast: str | None = None,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        weights: str = "observed",
        pairs: bool = False,
        adjust: str | None = None,
    ) -> Margins:
        """Adjusted means or risks, their contrasts, or slopes.

        In every data set, each row is given a value of the variable, its terms are built again,
        and the predictions are averaged.

        Parameters
        ----------
        variable
            A column in the formula. A factor, or a number with two values, gives a mean for each
            level. Any other number gives its average slope, unless `at` has values for it.
        contrast
            "difference", "ratio" or "odds-ratio", of each value against the first. Ratios are on
            the log scale.
        at
            Values to give every row, by column. Each combination has its own margins.
        by
            Columns whose groups of rows are averaged apart.
        weights
            "observed" averages over the rows. "equal" weights the levels of other factors equally,
            with numbers at their means, as emmeans does.
        pairs
            Whether to contrast all pairs of values.
        adjust
            "holm", "bonferroni" or "tukey", for the contrasts within each group and setting.

        Returns
        -------
        Margins

        Examples
        --------
        >>> import mipool
        >>> data = mipool.simulation.insulin(n=200, seed=1)
        >>> res = mipool.ols("loginsindex ~ sex * weight", data, n_imputations=5, seed=1)
        >>> list(res.margins("weight", by="sex").params.index)
        ['sex=0', 'sex=1']
        """
        if isinstance(at, Mapping):  # an iterator could not be used again after pickling
            at = {name: list(v) if is_list_like(v) else v for name, v in at.items()}
        options = {"variable": variable, "contrast": contrast, "at": at, "by": by}
        options |= {"weights": weights, "pairs": pairs, "adjust": adjust}
        again = margins(*self._regression("margins"), options)
        return self._derived(Margins, again, "margins", options)

    def transform(self, function: Callable[[Any], Any]) -> PooledResults:
        """Pool a smooth function of the estimates, with variances by the delta method.

        Parameters
        ----------
        function
            Takes one data set's estimates, labelled as `params` is. Returns a number, a Series or
            a dict.

        Returns
        -------
        PooledResults

        Examples
        --------
        >>> import mipool
        >>> data = mipool.simulation.insulin(n=200, seed=1)
        >>> res = mipool.ols("loginsindex ~ age + weight", data, n_imputations=5, seed=1)
        >>> list(res.transform(lambda p: {"years a kg": p["weight"] / p["age"]}).params.index)
        ['years a kg']
        """
        applied = Function(function, self.params, self.estimates)
        if self._run is None:
            estimates = transformed(self.estimates, applied)
            return PooledResults(estimates, self._inference.combiner)._warned(self._notes)
        again = transformed_run(self._run, applied)
        return self._derived(PooledResults, again, "transform", {"function": function})

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Marginal effects, computed in every data set and pooled.

        Parameters
        ----------
        at, method, atexog, dummy, count
            As in statsmodels.

        Returns
        -------
        MarginalEffects
        """
        options = {"at": at, "method": method, "atexog": atexog, "dummy": dummy, "count": count}
        again = marginal_effects(*self._regression("get_margeff"), options)
        return self._derived(MarginalEffects, again, "get_margeff", options)


class Margins(PooledResults, MarginsView):
    """A result whose terms are margins. It also has their `grid`, and a `plot`."""


class MarginalEffects(PooledResults):
    """A result whose terms are marginal effects, which are also `margeff` and `margeff_se`."""

    margeff, margeff_se = PooledResults.params, PooledResults.bse


def _restore(parcel: bytes, version: int = 0) -> Any:
    """Open a pickle. Those of every release name this function, so it must stay here."""
    return pickling.loads(parcel, version) if version else migration.restored(parcel)


pickling.register(_restore)
