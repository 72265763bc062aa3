"""The result of an analysis. Each statistic is a short method here, and lives in postestimation."""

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
from mipool.errors import Notes, OptionError
from mipool.postestimation.after_fit import AfterFit
from mipool.postestimation.check import Check
from mipool.postestimation.check_runs import check
from mipool.postestimation.hypotheses import Contrasts, WaldTest, WaldTests, wald_test
from mipool.postestimation.marginal_effects import marginal_effects
from mipool.postestimation.margins.multiplicity import Simultaneous
from mipool.postestimation.margins.running import margins
from mipool.postestimation.margins.view import MarginsView
from mipool.postestimation.methods import methods
from mipool.postestimation.prediction import Prediction, on_common_scale
from mipool.postestimation.rsquared import rsquared
from mipool.postestimation.transformed import Function, transformed, transformed_run
from mipool.postestimation.trial_table import TrialTable, trial_table
from mipool.results import migration, pickling, report
from mipool.results.call import Call
from mipool.results.inference import Inference
from mipool.results.origin import Origin
from mipool.results.plots import Plots
from mipool.results.summary import NOT_EXPONENTIATED, Displayed, Summary


class PooledResults(Displayed, Plots, AfterFit):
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

    def summary(self, alpha: float = 0.05, exp: bool = False) -> Summary:
        """The table for reading.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        exp
            Whether to show ratios.

        Returns
        -------
        Summary
            Print it, or take its `as_text`, `as_html` or `as_latex`.
        """
        terms, notes = self._terms, list(self.notes)
        facts = report.facts(self._inference, self._origin)
        if terms.least_squares:
            facts.append(("R-squared", f"{self.rsquared:.3f}"))
        ratio, coefficient = self._ratios(exp)
        if exp and not coefficient.all():
            notes.append(NOT_EXPONENTIATED)
        fmi = self._components["fmi"].to_numpy()
        table = report.coefficient_table(
            self._inference, alpha, fmi, ratio=ratio, exponentiated=coefficient
        )
        return Summary(
            ": ".join(filter(None, (terms.title, terms.description))), facts, *table, notes
        )

    def table(self, alpha: float = 0.05) -> TrialTable:
        """The result of `mmrm`, `ancova` or `responders` as arms by visits, for a trial's report.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.

        Returns
        -------
        TrialTable
            Counts, means, differences or ratios, intervals and p-values.
        """
        return trial_table(self._run, self._inference, self.summary(alpha), alpha)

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

    def check(self) -> Check:
        """Whether the imputations can be trusted. It imputes again, so takes a few fits' time.

        It asks whether the chains converged; how far each estimate moves under another kind of
        imputer, and with complete cases; and whether observed values, imputed again, are covered
        by their draws (Blackwell, Honaker and King 2017).

        Returns
        -------
        Check
            Print it, or use its `table` and `plot`.
        """
        if self._run is None:
            raise OptionError("check needs the result of a model function, such as ols.")
        return check(self, self._run)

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

    def methods(self) -> str:
        """A paragraph for a paper, on what was missing, how it was imputed, and the inference.

        Returns
        -------
        str
            The paragraph, and below it the references that it cites.
        """
        return methods(self._inference, self._origin, self._components["fmi"].to_numpy())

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

    @cached_property
    def _on_common_scale(self) -> PooledResults:
        """A refit to predict from, if each data set centred or scaled a term in its own way."""
        run, regression = self._regression("Prediction")
        again = run.again(on_common_scale(run, regression))
        return PooledResults(again.estimates, self._inference.combiner, again)

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, which: str = "mean"
    ) -> Prediction:
        """Predictions with intervals.

        Parameters
        ----------
        exog
            New rows; by default the original ones.
        offset, exposure
            Values, or a column's name. By default the model's own column, if the rows have it.
        which
            "mean", or "linear" for the linear predictor.

        Returns
        -------
        Prediction
        """
        follows = self._regression("Prediction")[1].follows_data_sets
        fit = self._on_common_scale if follows else self
        (run, regression), inference = fit._regression("Prediction"), fit._inference
        numbers = fit.estimates, inference.combiner, inference.params, run.scale
        given = {"offset": offset, "exposure": exposure}
        return Prediction(regression, *numbers, exog, given, which)

    def predict(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, which: str = "mean"
    ) -> Any:
        """Predicted means; for a Cox model, log hazard ratios. See `survival` for its curves.

        Parameters
        ----------
        exog, offset, exposure, which
            As for `get_prediction`.

        Returns
        -------
        Series or DataFrame
            A frame has a column for each level of the outcome.
        """
        prediction = self.get_prediction(exog, offset=offset, exposure=exposure, which=which)
        return prediction.predicted_mean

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
