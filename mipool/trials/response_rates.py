"""Each arm's share of responders at every visit, and their differences or ratios."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses import Context, Fits
from mipool.data import Block, Condition, Layout, as_frame
from mipool.data.adam import decoded
from mipool.data.event_times import event_starts, listed_starts
from mipool.data.trial_table import outcome_column
from mipool.errors import DataError, OptionError, check_choice
from mipool.kernels.glm import expit
from mipool.kernels.linalg import Array, predict
from mipool.kernels.risks import fit_risks, mantel_haenszel, standardised
from mipool.trials.trial_analysis import TrialAnalysis, refuse_fit_options

_CONTRASTS = {"difference": "risk difference", "ratio": "risk ratio", "odds-ratio": "odds ratio"}
_METHODS = {
    "standardised": "standardised over a logistic model",
    "mantel-haenszel": "Mantel-Haenszel",
}


class ResponseRates(TrialAnalysis):
    """The terms are the contrasts at every visit, with ratios as logs, and then the risks."""

    title = "Responders"
    unimputed = False

    def __init__(
        self,
        formula: str,
        context: Context,
        layout: Layout,
        contrast: str,
        method: str,
        nonresponse: Any,
        frame: pd.DataFrame | None,
    ) -> None:
        """`frame` is the caller's, with any subjects and baseline rows that the table lacks."""
        check_choice("contrast", contrast, _CONTRASTS)
        check_choice("method", method, _METHODS)
        refuse_fit_options(context, "responders")
        super().__init__(formula, context, layout, "binary")
        self.contrast, self.stratified = contrast, method == "mantel-haenszel"
        self.strata = [name for name in self.design.columns if name != self.comparisons.group]
        table = context.table
        if self.stratified:
            self._check_strata()
        self.measured = outcome_column(formula, layout.subject, table)
        self.assigned = self._nonresponse(nonresponse, context, layout, frame)
        if self.assigned.any():
            self._review_imputation(context)
        self.headings = "Risk", _CONTRASTS[contrast].removeprefix("risk ").capitalize()
        if contrast != "difference":
            self.ratio = _CONTRASTS[contrast]
            self.n_extra = self.comparisons.contrasts.shape[1]
        scale = "log " * (contrast != "difference")
        table.facts["Terms"] = f"{scale}{_CONTRASTS[contrast]}s, {_METHODS[method]}; then risks"
        if layout.visit is None and not self.roles.computed:
            self.roles = replace(self.roles, family="binary")

    def _check_strata(self) -> None:
        for name in self.strata:
            column = self.design.table[name]
            if not (name in self.design.groups or column.is_binary):
                raise OptionError(
                    f"Mantel-Haenszel strata are categories, and {name!r} is a number. Write "
                    f"C({name}) or make a column of its groups; or use method='standardised'."
                )

    def _nonresponse(
        self, given: Any, context: Context, layout: Layout, frame: pd.DataFrame | None
    ) -> Array:
        """The mask of the table's rows that count as no response, whatever their outcome."""
        table, schedule = context.table, self.schedule
        if given is None or given is False:
            return self.assigned
        if absent := int((schedule.grid < 0).sum()):
            raise DataError(
                f"{absent:,} visits have no row in these imputations, so they cannot count as no "
                "response. Impute with ReferenceBased, which adds them, or analyse the incomplete "
                "data."
            )
        if isinstance(given, str):
            if given in table and set(table[given].labels) in ({"Y"}, {"Y", "N"}):
                given = f"`{given}` == 'Y'"
            condition = Condition(given, table, context.scope, "nonresponse")
            failed, missing = condition.given, table.incomplete_rows(self.outcome.columns)
            if set(condition.columns).isdisjoint(self.outcome.columns):
                condition.review_blanks(table.added, missing & table.added, table.notes)
        else:
            if given is True:
                start = event_starts(table, schedule, [self.measured])
            elif layout.subject is None:
                raise OptionError("Events in nonresponse= need subject=. Name that column.")
            else:
                events = decoded(as_frame(given))
                source = table.source if frame is None else decoded(frame)
                start = listed_starts(events, table, layout, source, self.measured)
            failed = schedule.visit >= start[schedule.subject]
        who = len(np.unique(schedule.subject[failed]))
        table.facts["Non-response"] = f"assigned to {failed.sum():,} rows of {who:,} subjects"
        return failed

    def _review_imputation(self, context: Context) -> None:
        """Say how many imputed outcomes count. If none does, ask for none."""
        table, name = context.table, self.measured
        missing = table[name].missing
        if not missing.any() or context.rows_vary:
            return
        if self.outcome.design is not None and not self.outcome.design.rowwise:
            return
        used = int((missing & ~self.assigned & ~table.excluded).sum())
        if used or table.supplied:
            assigned = table.facts["Non-response"]
            table.facts["Non-response"] = f"{assigned}; imputed outcomes that count: {used:,}"
        elif name not in self.design.columns:
            others = tuple(each for each in self.roles.columns or () if each != name)
            self.roles, self.unimputed = replace(self.roles, columns=others), True

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        if self.unimputed:  # any finite value will do where the outcome is assigned
            values, stand_in = block.values(self.measured), block.table[self.measured].observed[0]
            cells = {self.measured: np.where(np.isnan(values), stand_in, values)}
            block = replace(block, cells=block.cells | cells)
        comparisons, apart = self.comparisons, self.by_visit(block)
        fits, weight = Fits.blank(block, len(comparisons.contrasts)), apart.weight
        y = self.outcome(apart) * weight * ~self.assigned.take(apart.rows)
        if (y % 1).any():
            raise DataError(
                f"The outcome {self.outcome.text!r} must be 0 or 1. Write a condition, such as "
                "I(change <= -4)."
            )
        arms = np.arange(len(comparisons.arms))[:, None]
        member = (comparisons.arm.take(apart.rows)[:, None] == arms) * weight[:, None]
        with np.errstate(all="ignore"):  # an empty arm or a zero risk is reported below
            estimate = self._stratified if self.stratified else self._standardised
            compared, risks = estimate(apart, y, member)
            parts = zip(compared, risks)
            params, variance, influence = (_by_data_set(len(block), *each) for each in parts)
            fits.params, fits.cov = params, _covariance(influence, variance)
        for index in np.flatnonzero(~np.isfinite(params).all(axis=1)):
            term = comparisons.names[np.isfinite(params[index]).argmin()]
            fits.failures[int(index)] = (
                f"{term!r} is not finite, as when an arm is empty or has only one outcome. Use "
                "contrast='difference', or leave that visit out with subset="
            )
        return fits

    def _standardised(self, apart: Block, y: Array, member: Array) -> tuple[Any, Any]:
        """The contrasts and the risks, each as estimates, variances and influences."""
        params, settled = fit_risks(self.design.whitened(apart), y, apart.weight)
        raw = np.where(settled[:, None], params, np.nan) @ self.design.whitening
        predicted = np.stack([expit(predict(x, raw)) for x in self.in_each_arm(apart)], axis=1)
        crude = (member * y[:, None]).sum(axis=2) / member.sum(axis=2)
        predicted = np.where((crude % 1 == 0)[..., None], crude[..., None], predicted)
        risk, influence = standardised(predicted, y, member)
        risk[np.isnan(crude)] = np.nan
        value, slope = risk, np.ones_like(risk)
        if self.contrast == "ratio":
            value, slope = np.log(risk), 1 / risk
        elif self.contrast == "odds-ratio":
            value, slope = np.log(risk / (1 - risk)), 1 / (risk * (1 - risk))
        a, b = np.array(self.comparisons.pairs, int).reshape(-1, 2).T
        scaled = influence * slope[..., None]
        compared = _with_variance(value[:, a] - value[:, b], scaled[:, a] - scaled[:, b])
        return compared, _with_variance(risk, influence)

    def _stratified(self, apart: Block, y: Array, member: Array) -> tuple[Any, Any]:
        stratum = np.zeros(y.shape, int)
        for name in self.strata:
            stratum = stratum * len(apart.table[name].support) + apart.codes(name)
            stratum = np.unique(stratum, return_inverse=True)[1].reshape(y.shape)
        pairs = self.comparisons.pairs
        found = [mantel_haenszel(y, member[:, pair], stratum, self.contrast) for pair in pairs]
        size = member.sum(axis=2, keepdims=True)
        risk = (member * y[:, None]).sum(axis=2, keepdims=True) / size
        risks = _with_variance(risk[..., 0], member * (y[:, None] - risk) / size)
        compared = [np.stack(each, axis=1) for each in zip(*found)]
        return compared or [each[:, :0] for each in risks], risks


def _with_variance(estimates: Array, influence: Array) -> tuple[Array, Array, Array]:
    return estimates, np.vecdot(influence, influence), influence


def _by_data_set(count: int, *parts: Array) -> Array:
    """Arrays with a row for each data set and visit, as one with a row for each data set."""
    shapes = [(count, len(p) // count * p.shape[1], *p.shape[2:]) for p in parts]
    return np.concatenate([part.reshape(shape) for part, shape in zip(parts, shapes)], axis=1)


def _covariance(influence: Array, variance: Array) -> Array:
    """These variances, with the correlations of the influences."""
    own = np.vecdot(influence, influence)
    scaled = influence * np.sqrt(np.where(own > 0, np.maximum(variance, 0) / own, 0))[..., None]
    cov = scaled @ scaled.mT
    np.einsum("rkk->rk", cov)[:] = variance
    return cov
