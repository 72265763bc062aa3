"""A result's tables, its paragraph of methods, and its check."""

from __future__ import annotations

from mipool.errors import OptionError
from mipool.postestimation.after_fit.goodness import Goodness
from mipool.postestimation.check import Check
from mipool.postestimation.check_runs import check
from mipool.postestimation.methods import methods
from mipool.postestimation.trial_table import TrialTable, trial_table
from mipool.results import report
from mipool.results.summary import NOT_EXPONENTIATED, Displayed, Summary


class Reporting(Displayed, Goodness):
    """What `PooledResults` prints."""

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

    def table(self, alpha: float = 0.05, exp: bool = False) -> TrialTable:
        """The result of `mmrm`, `ancova` or `responders` as arms by visits, for a trial's report.

        Parameters
        ----------
        alpha
            The intervals' level is 1 - alpha.
        exp
            Whether to show geometric means and their ratios, for an outcome that is a logarithm.

        Returns
        -------
        TrialTable
            Counts, means, differences or ratios, intervals and p-values.
        """
        return trial_table(self._run, self._inference, self.summary(alpha), alpha, exp)

    def methods(self) -> str:
        """A paragraph for a paper, on what was missing, how it was imputed, and the inference.

        Returns
        -------
        str
            The paragraph, and below it the references that it cites.
        """
        return methods(self._inference, self._origin, self._components["fmi"].to_numpy())

    def check(self) -> Check:
        """Whether the imputations can be trusted. It imputes again, so takes several fits' time.

        It estimates each term's bias, by deleting more values as the missing ones were and imputing
        again. It also asks whether the chains converged; how far each estimate moves under another
        kind of imputer, and with complete cases; and whether observed values are covered by their
        own imputations (Blackwell, Honaker and King 2017).

        Returns
        -------
        Check
            Print it, or use its `bias`, `table` and `plot`.
        """
        if self._run is None:
            raise OptionError("check needs the result of a model function, such as ols.")
        return check(self, self._run)
