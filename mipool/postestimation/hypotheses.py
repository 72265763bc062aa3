"""Tests of linear hypotheses. Each pools the contrasts afresh, by the result's combiner."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from mipool.combiners import Combiner, Estimates
from mipool.data.formula.constraints import linear_constraint
from mipool.errors import FitError, Notes, OptionError
from mipool.kernels.linalg import Array, whiten
from mipool.kernels.small_sample import hotelling, kenward_roger
from mipool.results.inference import Inference
from mipool.results.report import coefficient_table
from mipool.results.score_intervals import FEW_RESPONDERS, has_few_responders
from mipool.results.summary import Displayed, Summary, as_ratios, degrees, number, pvalue

_LEAST_SCALE = 0.9


@runtime_checkable
class _TestsJointly(Protocol):
    def joint_test(self, estimates: Estimates, null: Array) -> tuple[float, float]: ...


class Contrasts(Displayed):
    """Tests of linear combinations, one at a time, with statsmodels' attribute names.

    Attributes
    ----------
    effect, sd, tvalue, pvalue, df_denom
        Arrays with an entry for each combination.
    """

    def __init__(
        self,
        estimates: Estimates,
        combiner: Combiner,
        positive: tuple[int, ...],
        hypothesis: Any,
        alternative: str,
    ) -> None:
        matrix, self._null = linear_constraint(list(estimates.names), hypothesis)
        self.c_names = [_describe(row, estimates.names) for row in matrix]
        alone = _alone(matrix, positive)
        self._inference = Inference(estimates.transform(matrix, self.c_names), combiner, alone)
        if not self._inference.scores:
            _review_counts(estimates, matrix)
        self._alternative = alternative
        self.effect, self.sd, self.df_denom = (
            self._inference.params,
            self._inference.bse,
            self._inference.df,
        )
        self.tvalue = self.statistic = self._inference.statistics(self._null)
        self.pvalue = np.squeeze(self._inference.pvalues(self._null, alternative))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The bounds, a row for each combination; one-sided if the test is.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.

        Returns
        -------
        ndarray
        """
        return self._inference.interval(alpha, self._alternative)

    def summary_frame(self, alpha: float = 0.05, exp: bool = False) -> pd.DataFrame:
        """The table as numbers.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        exp
            Whether to give ratios.

        Returns
        -------
        DataFrame
        """
        table = self._inference.table(alpha, self._null, self._alternative)
        return as_ratios(table) if exp else table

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
        """
        ratios = "exp(coef)" if exp else None, [True] * len(self.c_names)
        header, rows = coefficient_table(
            self._inference, alpha, None, self._null, self._alternative, *ratios
        )
        sign = {"two-sided": "=", "larger": "<=", "smaller": ">="}[self._alternative]
        for row, null in zip(rows, self._null):
            row[0] += f" {sign} {null + 0:g}"
        return Summary(
            "Tests of null hypotheses", [], header, rows, list(self._inference.pooled.notes)
        )


def _alone(matrix: Array, positive: tuple[int, ...]) -> tuple[int, ...]:
    """The rows that pick out one variance, and so are pooled on its log scale."""
    return tuple(
        i for i, row in enumerate(matrix) if np.abs(row).sum() == 1 and 1 in row[list(positive)]
    )


def _describe(row: Array, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{name}"
        for weight, name in sorted(zip(row, names), key=lambda pair: pair[0] < 0)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")


@dataclass(frozen=True, repr=False)
class WaldTest(Displayed):
    """A joint test. The statistic is F, or chi-squared where `df_denom` is infinite."""

    statistic: float
    pvalue: float
    df_num: int
    df_denom: float
    hypothesis: str
    title: str = "Wald tests"

    @property
    def distribution(self) -> str:
        """The statistic's distribution: "F" or "chi2"."""
        return "chi2" if np.isinf(self.df_denom) else "F"

    @property
    def fvalue(self) -> float:
        """The statistic on the F scale, whichever the distribution."""
        return self.statistic / self.df_num if np.isinf(self.df_denom) else self.statistic

    def summary(self) -> Summary:
        """The table for reading."""
        return WaldTests({self.hypothesis: self}, self.title).summary()


def wald_test(
    estimates: Estimates, combiner: Combiner, positive: tuple[int, ...], hypothesis: Any
) -> WaldTest:
    """The combiner's own `joint_test` if it has one, or else a Wald test on its covariance."""
    matrix, null = linear_constraint(list(estimates.names), hypothesis)
    if np.linalg.matrix_rank(np.column_stack([matrix, null])) > np.linalg.matrix_rank(matrix):
        raise OptionError("The hypothesis contradicts itself. Remove a constraint.")
    kept = np.setdiff1d(range(len(matrix)), [group[-1] for group in whiten(matrix).aliases])
    matrix, null, k = matrix[kept], null[kept], len(kept)
    design_share = _korn_graubard(k, min(estimates.df_design, estimates.df_sandwich))
    contrasts = estimates.transform(matrix, list(map(str, kept)))
    inference = Inference(contrasts, combiner, _alone(matrix, positive))
    pooled, z = inference.pooled, inference.statistics(null)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = pooled.cov / np.outer(pooled.bse, pooled.bse)
    text = ", ".join(
        f"{_describe(row, estimates.names)} = {q + 0:g}" for row, q in zip(matrix, null)
    )
    if inference.scores and k == 1:
        return f_test(z[0] ** 2, 1, inference.df[0], text, "Score tests")
    _review_counts(estimates, matrix)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise FitError(
            "These contrasts have a singular covariance. Test fewer of them, or use more "
            "imputations or resamples."
        )
    scale, most = _small_sample(estimates, matrix, contrasts)
    if isinstance(combiner, _TestsJointly):
        complete = inference.estimates
        if most is not None:
            complete = replace(complete, df_parts=None, df_complete=most)
        f, df = combiner.joint_test(complete, inference.forward(null))
    else:
        f = z @ np.linalg.solve(correlation, z) / k
        df = min(np.nan_to_num(np.min(pooled.df), nan=np.inf, posinf=np.inf), most or np.inf)
        if most is None:  # a trial's test has had this correction already
            f, df = f * design_share, df * design_share
    return f_test(f * scale, k, df, text)


def _small_sample(
    estimates: Estimates, matrix: Array, contrasts: Estimates
) -> tuple[float, float | None]:
    """The scale of F in a trial's joint test, and its complete-data df unless they are as usual."""
    k, parts = len(matrix), None if estimates.resample else contrasts.df_parts
    if k == 1:
        return 1.0, None
    if parts is not None and estimates.kenward_roger:
        scale, df = kenward_roger(parts)
    elif estimates.visit_of_term is None:
        return 1.0, None
    elif parts is not None:
        if not kenward_roger(parts)[0] >= _LEAST_SCALE:
            text = "With so few subjects this joint test rejects too often. Use df='kenward-roger'."
            Notes({text: True}).emit()
        return 1.0, None
    else:
        visit = np.array(estimates.visit_of_term)
        by_visit = np.array([matrix[:, visit == each].ravel() for each in np.unique(visit)])
        outcomes = min(int(np.linalg.matrix_rank(by_visit)), k)
        # A sandwich or resampled covariance rests on the subjects, less the two arms' means.
        scale, df = hotelling(k, outcomes, min(estimates.df_complete, estimates.n_units - 2))
    if np.isnan(df):
        raise FitError(f"There are too few subjects to test {k} contrasts jointly. Test fewer.")
    return scale, df


def _review_counts(estimates: Estimates, matrix: Array) -> None:
    """Warn of a Wald test of risks that rests on few responders, or few others."""
    if has_few_responders(estimates, np.flatnonzero(matrix.any(axis=0))):
        text = (
            f"An arm has fewer than {FEW_RESPONDERS} responders or non-responders, so this Wald "
            "test may reject too often. The result's own terms have score tests: test them one "
            "at a time, and for another pair of arms change reference=."
        )
        Notes({text: True}).emit()


def _korn_graubard(k: int, d: float) -> float:
    """(d - k + 1) / d, which scales F and its df on a design of d df (Korn and Graubard 1990)."""
    if k >= d + 1:
        raise FitError(
            f"The covariance's {d:g} degrees of freedom cannot test {k} contrasts together. "
            "Test fewer of them, or merge levels."
        )
    return 1 - (k - 1) / d


def f_test(f: float, k: int, df: float, text: str, title: str = "Wald tests") -> WaldTest:
    """The test of an F statistic on k and df degrees of freedom."""
    if np.isinf(df):
        return WaldTest(float(f * k), float(chdtrc(k, f * k)), k, np.inf, text, title)
    return WaldTest(float(f), float(fdtrc(k, df, f)), k, float(df), text, title)


class WaldTests(Displayed):
    """A joint test for each term. `table` has statsmodels' columns."""

    _title = "Wald tests"

    def __init__(self, tests: Mapping[str, WaldTest], title: str = _title) -> None:
        self._title = title
        self._chi2 = all(test.distribution == "chi2" for test in tests.values())
        self.table = pd.DataFrame(
            [
                (t.statistic if self._chi2 else t.fvalue, t.pvalue, t.df_num, t.df_denom)
                for t in tests.values()
            ],
            list(tests),
            ["statistic", "pvalue", "df_constraint", "df_denom"],
        )

    def summary_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> Summary:
        """The table for reading."""
        rows = [
            [name, number(s, 2), str(k), degrees(df, 1), pvalue(p)]
            for name, s, p, k, df in self.table.itertuples()
        ]
        return Summary(
            self._title, [], ["chi2" if self._chi2 else "F", "df", "df denom", "p"], rows
        )
