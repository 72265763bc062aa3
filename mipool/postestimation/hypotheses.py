"""Tests of linear hypotheses. Each pools the contrasts afresh, by the result's combiner."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from mipool.combiners import Combiner, Estimates
from mipool.data.formula.constraints import linear_constraint
from mipool.errors import FitError, OptionError
from mipool.kernels.linalg import Array, whiten
from mipool.results.inference import Inference
from mipool.results.report import coefficient_table
from mipool.results.summary import Displayed, Summary, as_ratios, degrees, number, pvalue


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
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise FitError(
            "These contrasts have a singular covariance. Test fewer of them, or use more "
            "imputations or resamples."
        )
    if isinstance(combiner, _TestsJointly):
        f, df = combiner.joint_test(inference.estimates, inference.forward(null))
    else:
        f, df = (
            z @ np.linalg.solve(correlation, z) / k,
            np.nan_to_num(np.min(pooled.df), nan=np.inf, posinf=np.inf),
        )
        f, df = f * design_share, df * design_share
    text = ", ".join(
        f"{_describe(row, estimates.names)} = {q + 0:g}" for row, q in zip(matrix, null)
    )
    return f_test(f, k, df, text)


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
