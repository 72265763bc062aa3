"""The result of an analysis."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
import pandas as pd

from mipool.analyses import Regression
from mipool.analyses.models.least_squares import LeastSquares
from mipool.combiners import Combiner, Estimates, as_combiner
from mipool.engine import Build, Run, plan, run
from mipool.engine.checks.combinations import check_repool
from mipool.errors import Notes, OptionError, check_fraction
from mipool.kernels.linalg import Array
from mipool.postestimation import refits
from mipool.postestimation.hypotheses import Contrasts, WaldTest, WaldTests, wald_test
from mipool.postestimation.prediction import Prediction
from mipool.results import components, report
from mipool.results.inference import Inference
from mipool.results.plots import Plots
from mipool.results.precision import monte_carlo_errors, needed
from mipool.results.summary import Displayed, Summary

if TYPE_CHECKING:
    from mipool.engine import Options


def pooled(build: Build, data: Any, options: Options) -> PooledResults:
    """Plan, run and pool: all that a model function does."""
    job = plan(build, data, options)
    finished = run(job)
    return PooledResults(finished.estimates, job.combiner, finished)._warned()


class PooledResults(Displayed, Plots):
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

    def __init__(self, estimates: Estimates, combiner: Combiner, run: Run | None = None) -> None:
        self.estimates, self._run = estimates, run
        self._analysis = run.job.analysis if run else None
        self._positive = self._analysis.positive if self._analysis else ()
        self._inference = Inference(estimates, combiner, self._positive)
        self._notes = report.notes(self._inference, run)
        self.notes = list(self._notes)
        self.n_imputations = estimates.params.shape[1]
        self.n_resamples = len(estimates.params) if estimates.resample else 0
        self.nobs = np.nan if run is None else run.nobs if run.nobs % 1 else int(run.nobs)
        self.seed = run.job.source.seed if run else None
        self.imputer = run.job.source.filler.imputer if run else None

    def _warned(self, known: Notes | None = None) -> PooledResults:
        """Give the warnings, other than those already `known`."""
        Notes(
            {text: serious for text, serious in self._notes.items() if text not in (known or ())}
        ).emit()
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Formulas and imputers may hold the caller's lambdas, which plain pickle refuses.
        return _restore, (cloudpickle.dumps((type(self), vars(self))),)

    @property
    def _equations(self) -> tuple[str, ...]:
        return self._analysis.model.equations if isinstance(self._analysis, Regression) else ()

    def _labelled(self, values: Array) -> Any:
        """A Series, or for a multinomial model a frame with a column for each equation."""
        if not self._equations:
            return pd.Series(values, list(self.estimates.names), copy=True)
        return pd.DataFrame(
            values.reshape(len(self._equations), -1).T, self._regression("").design.names, copy=True
        )

    @property
    def _index(self) -> pd.Index:
        if not self._equations:
            return pd.Index(self.estimates.names)
        regression = self._regression("")
        return pd.MultiIndex.from_product(
            [self._equations, regression.design.names], names=[regression.outcome.text, None]
        )

    def _regression(self, what: str) -> Regression:
        if not isinstance(self._analysis, Regression):
            raise OptionError(f"{what} needs the result of a model function, such as ols or logit.")
        return self._analysis

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._labelled(self._inference.params)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors; under a percentile rule, the replicates' standard deviation."""
        return self._labelled(self._inference.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._labelled(self._inference.statistics())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, which always agree with `conf_int`."""
        return self._labelled(self._inference.pvalues())

    @property
    def df(self) -> pd.Series:
        """Degrees of freedom: infinite for normal intervals, and NaN for percentiles."""
        return self._labelled(self._inference.df)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(self._inference.cov, self._index, self._index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals at level 1 - alpha."""
        return pd.DataFrame(self._inference.interval(alpha), self._index)

    @cached_property
    def _components(self) -> pd.DataFrame:
        return pd.DataFrame(components.components(self._inference), self._index)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information; NaN where it is undefined."""
        return self._labelled(self._components["fmi"].to_numpy())

    @property
    def variance_components(self) -> pd.DataFrame:
        """`within`, `between`, `total`, `riv`, `lambda`, and after resampling `sampling`."""
        return self._components.drop(columns=["fmi", "rubin_ratio"])

    @property
    def rubin_ratio(self) -> pd.Series:
        """Rubin's standard error over this one: far from 1 when imputer and analysis disagree."""
        return self._labelled(self._components["rubin_ratio"].to_numpy())

    @property
    def mcse(self) -> pd.DataFrame:
        """How much each `estimate` and `se` would vary with the seed; NaN if it cannot be told."""
        return pd.DataFrame(monte_carlo_errors(self._inference).T, self._index, ["estimate", "se"])

    def n_needed(self, precision: float = 0.05) -> int:
        """How many imputations make every standard error stable to this share of itself.

        If resampling comes first, how many resamples.
        """
        check_fraction("precision", precision)
        return needed(self._inference, precision)

    @cached_property
    def _rsquared(self) -> tuple[float, float]:
        analysis = self._analysis
        if not (
            self._run
            and isinstance(analysis, Regression)
            and isinstance(analysis.model, LeastSquares)
        ):
            raise AttributeError("Only least squares has an R-squared.")
        return refits.rsquared(self._run, analysis)

    @property
    def rsquared(self) -> float:
        """The pooled R² of a least-squares fit."""
        return self._rsquared[0]

    @property
    def rsquared_adj(self) -> float:
        """The pooled adjusted R²."""
        return self._rsquared[1]

    @property
    def model(self) -> SimpleNamespace:
        """The names that regression-table packages look for."""
        outcome = (
            self._analysis.outcome.text if isinstance(self._analysis, Regression) else "estimate"
        )
        formula = self._analysis.description if self._analysis else None
        return SimpleNamespace(
            endog_names=outcome, exog_names=list(self.params.index), formula=formula
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table as numbers: `estimate se statistic pvalue lower upper df fmi`."""
        return (
            self._inference.table(alpha).set_axis(self._index).assign(fmi=self._components["fmi"])
        )

    def summary(self, alpha: float = 0.05, exp: bool = False) -> Summary:
        """The table for reading, with `as_text`, `as_html` and `as_latex`. `exp` shows ratios."""
        facts, notes = report.facts(self._inference, self._run), list(self.notes)
        if hasattr(self, "rsquared"):
            facts.append(("R-squared", f"{self.rsquared:.3f}"))
        ratio, coefficient = self._ratios(exp)
        if exp and not coefficient.all():
            notes.append("Thresholds, variances and dispersion are not exponentiated.")
        fmi = self._components["fmi"].to_numpy()
        table = report.coefficient_table(
            self._inference, alpha, fmi, ratio=ratio, exponentiated=coefficient
        )
        title = (
            f"{self._analysis.title}: {self._analysis.description}"
            if self._analysis
            else "Pooled estimates"
        )
        return Summary(title, facts, *table, notes)

    def _ratios(self, exp: bool) -> tuple[str | None, Array]:
        """What exponentiated terms are called, and which terms they are."""
        k, analysis = len(self.estimates.names), self._analysis
        name, extra = (
            (analysis.model.ratio, analysis.n_extra)
            if isinstance(analysis, Regression)
            else ("exp(coef)", 0)
        )
        return name if exp else None, np.arange(k) < k - extra

    def repool(self, pool: str | Combiner) -> PooledResults:
        """The same replicates under another rule, with no refit."""
        combiner = as_combiner(pool)
        check_repool(combiner, self.estimates)
        return type(self)(self.estimates, combiner, self._run)._warned(self._notes)

    def t_test(self, r_matrix: Any, alternative: str = "two-sided") -> Contrasts:
        """Test combinations such as "a - b = 1"; one-sided if "larger" or "smaller"."""
        return Contrasts(
            self.estimates, self._inference.combiner, self._positive, r_matrix, alternative
        )

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> WaldTest:
        """Test constraints jointly, such as "a = 0, b = 0": by D1 under Rubin's rules.

        The statistic is always a scalar; `scalar` is accepted as in statsmodels.
        """
        return wald_test(self.estimates, self._inference.combiner, self._positive, r_matrix)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> WaldTests:
        """Test all the coefficients of each term jointly."""
        spans = self._regression("wald_test_terms").term_positions()
        identity = np.eye(len(self.estimates.names))
        return WaldTests(
            {
                name: self.wald_test(identity[at])
                for name, at in spans.items()
                if len(at) > skip_single
            }
        )

    @cached_property
    def _on_common_scale(self) -> PooledResults | None:
        """A refit to predict from, if each data set centred or scaled a term in its own way."""
        again = refits.with_common_scale(self._run) if self._run else None
        return PooledResults(again.estimates, self._inference.combiner, again) if again else None

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, which: str = "mean"
    ) -> Prediction:
        """Predictions with intervals, for new or the original rows; `which` may be "linear"."""
        if (refit := self._on_common_scale) is not None:
            return refit.get_prediction(exog, offset=offset, exposure=exposure, which=which)
        regression, inference = self._regression("Prediction"), self._inference
        scale, given = (
            self._run.scale if self._run else np.nan,
            {"offset": offset, "exposure": exposure},
        )
        return Prediction(
            regression,
            self.estimates,
            inference.combiner,
            inference.params,
            scale,
            exog,
            given,
            which,
        )

    def predict(
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, which: str = "mean"
    ) -> Any:
        """The predicted means of `get_prediction`."""
        return self.get_prediction(
            exog, offset=offset, exposure=exposure, which=which
        ).predicted_mean

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Marginal effects as in statsmodels, computed in every data set and pooled."""
        regression = self._regression("get_margeff")
        assert self._run is not None
        options = {"at": at, "method": method, "atexog": atexog, "dummy": dummy, "count": count}
        again = refits.margins(self._run, regression, options)
        effects = MarginalEffects(again.estimates, self._inference.combiner, again)
        effects._warned(self._notes)
        return effects


class MarginalEffects(PooledResults):
    """A result whose terms are marginal effects, also under statsmodels' names for them."""

    margeff, margeff_se = PooledResults.params, PooledResults.bse


def _restore(parcel: bytes) -> PooledResults:
    kind, state = cloudpickle.loads(parcel)
    result = kind.__new__(kind)
    vars(result).update(state)
    return result
