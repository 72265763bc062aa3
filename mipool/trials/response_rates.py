"""Each arm's share of responders at every visit, and their differences or ratios."""

from __future__ import annotations

import math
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
from mipool.kernels.score_tests import SCALES, TABLE
from mipool.trials.trial_analysis import TrialAnalysis, refuse_fit_options

_CONTRASTS = {"difference": "risk difference", "ratio": "risk ratio", "odds-ratio": "odds ratio"}
_METHODS = {
    "standardised": "standardised over a logistic model",
    "mantel-haenszel": "Mantel-Haenszel",
}
_FEW, _FOR_EACH_COVARIATE = 10, 5


class ResponseRates(TrialAnalysis):
    """The terms are the contrasts at every visit, with ratios as logs, and then the risks."""

    title = "Responders"
    unimputed: tuple[str, ...] = ()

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
        stratified = " (Cochran-Mantel-Haenszel)" * self.stratified
        table.facts["Tests"] = (
            f"score tests{stratified}, with Miettinen-Nurminen intervals for contrasts and "
            "Wilson's for risks, unless percentiles are pooled"
        )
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
        table, design = context.table, self.outcome.design
        if not table[self.measured].n_missing or context.rows_vary:
            return
        if design is not None and not design.rowwise:
            return
        counted = ~self.assigned & ~table.excluded
        if (used := (table[self.measured].missing & counted).sum()) or table.supplied:
            assigned = table.facts["Non-response"]
            table.facts["Non-response"] = f"{assigned}; imputed outcomes that count: {used:,}"
        elif self.measured not in self.design.columns:
            self.unimputed = tuple(
                name
                for name in table.incomplete(self.outcome.columns)
                if name not in self.design.columns and not table[name].missing[counted].any()
            )
            others = tuple(name for name in self.roles.columns or () if name not in self.unimputed)
            self.roles = replace(self.roles, columns=others)

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        for name in self.unimputed:  # any finite value will do where the outcome is assigned
            values = block.values(name)
            values = np.where(np.isnan(values), block.table[name].observed[0], values)
            block = replace(block, cells=block.cells | {name: values})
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
            if self.stratified:
                compared, risks, tables = self._stratified(apart, y, member, start is None)
            else:
                compared, risks, tables = self._standardised(apart, y, member)
            parts = zip(compared, risks)
            params, variance, influence = (_by_data_set(len(block), *each) for each in parts)
            fits.params, fits.cov = params, _covariance(influence, variance)
        if start is None:  # only the original data's are used
            fits.tables = _by_data_set(len(block), *tables)
            self._review_counts(block, y, weight, tables[0])
        for index in np.flatnonzero(~np.isfinite(params).all(axis=1)):
            term = comparisons.names[np.isfinite(params[index]).argmin()]
            fits.failures[int(index)] = (
                f"{term!r} is not finite, as when an arm is empty or has only one outcome. Use "
                "contrast='difference', or leave that visit out with subset="
            )
        return fits

    @property
    def _covariates(self) -> int:
        return max(len(self.design.whitening) - len(self.comparisons.arms), 0)

    def _review_counts(self, block: Block, y: Array, weight: Array, tables: Array) -> None:
        if tables.size and _mantel_fleiss(tables).reshape(len(block), -1).mean(axis=0).min() < 5:
            block.notes.note(
                "Some comparison has fewer than 5 expected responders, or non-responders, in an "
                "arm (the Mantel-Fleiss criterion). Its score test is approximate: a one-sided "
                "level of 2.5% can then reach 5%."
            )
        fewest = _rarer(y, weight).reshape(len(block), -1).mean(axis=0).min()
        limit = min(_FEW, _FOR_EACH_COVARIATE * self._covariates)
        if 0 < fewest < limit and not self.stratified:
            block.notes.warn(
                "At some visit there are too few responders, or non-responders, to adjust for "
                "covariates, and its test may reject too often. Leave the covariates out, use "
                "method='mantel-haenszel', or leave that visit out with subset=."
            )

    def _standardised(self, apart: Block, y: Array, member: Array) -> tuple[Any, Any, Any]:
        """The contrasts and the risks, each as estimates, variances and influences; and tables."""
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
        risks, size = _with_variance(risk, influence), member.sum(axis=2)
        n = size.sum(axis=1, keepdims=True)
        binomial = risk * (1 - risk) / size * n / (n - 1)
        unadjusted = (binomial * slope**2)[:, a] + (binomial * slope**2)[:, b]
        rarer = _rarer(y, apart.weight)[:, None]
        gains = (
            self._design_effect(*each, n, rarer)
            for each in [(compared[1], unadjusted), (risks[1], binomial)]
        )
        counts, size = (risk * size)[..., None], size[..., None]
        return compared, risks, self._tables(counts, size, *gains)

    def _design_effect(self, variance: Array, binomial: Array, n: Array, rarer: Array) -> Array:
        """The variance after adjustment for covariates, relative to that without.

        A model overstates its gain in a small sample. So the gain is discounted by the number of
        coefficients for each responder, and two factors allow for the degrees of freedom and for
        chance imbalance, as they do exactly in a linear ANCOVA.
        """
        q, df = self._covariates, n - len(self.comparisons.arms)
        effect = np.where(binomial > 1e-15, variance / binomial, 1.0)
        effect = effect + np.maximum(1 - effect, 0) * np.minimum(q / np.maximum(rarer, 1), 1)
        return effect * np.prod([np.maximum(d, 1) / np.maximum(d - q, 1) for d in (df, df - 1)], 0)

    def _tables(self, counts: Array, sizes: Array, *effects: Array) -> tuple[Array, Array]:
        """Those of the contrasts and of the risks, from (R, arms, strata) counts."""
        a, b = np.array(self.comparisons.pairs, int).reshape(-1, 2).T
        compared, risks = np.zeros(counts[:, a].shape, TABLE), np.zeros(counts.shape, TABLE)
        compared["a"], compared["n1"] = counts[:, a], sizes[:, a]
        compared["c"], compared["n0"] = counts[:, b], sizes[:, b]
        risks["a"][..., 0], risks["n1"][..., 0] = counts.sum(axis=2), sizes.sum(axis=2)
        compared["scale"] = SCALES.index(self.contrast)
        compared["design"], risks["design"] = (each[..., None] for each in effects)
        return compared, risks

    def _stratified(
        self, apart: Block, y: Array, member: Array, tabulate: bool
    ) -> tuple[Any, Any, Any]:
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
        # Every block must have as many strata, so some are empty.
        most = math.prod(len(apart.table[name].support) for name in self.strata)
        most = min(most, len(self.schedule.subjects))
        tables = None
        if tabulate:
            counts, sizes = _by_stratum(y, member, stratum, most)
            tables = self._tables(counts, sizes, np.ones(1), np.ones(1))
        return compared or [each[:, :0] for each in risks], risks, tables


def _mantel_fleiss(tables: Array) -> Array:
    """How far the expected count lies from its bounds, given the margins of every stratum."""
    events, n1, n0 = tables["a"] + tables["c"], tables["n1"], tables["n0"]
    expected = events * n1 / np.maximum(n1 + n0, 1)
    room = expected - np.maximum(events - n0, 0), np.minimum(events, n1) - expected
    return np.minimum(*(each.sum(axis=-1) for each in room))


def _rarer(y: Array, weight: Array) -> Array:
    """The number of responders or of the others, whichever is less."""
    return np.minimum(y.sum(axis=1), (weight - y).sum(axis=1))


def _by_stratum(y: Array, member: Array, stratum: Array, most: int) -> Array:
    """The responders and the subjects, each (R, arms, most), in the strata that each set has."""
    counts = np.zeros((2, *member.shape[:2], most))
    for i, live in enumerate(member.sum(axis=1) > 0):
        codes = np.unique(stratum[i, live], return_inverse=True)[1]
        for arm, own in enumerate(member[i][:, live]):
            counts[:, i, arm] = [np.bincount(codes, w, most) for w in (own * y[i, live], own)]
    return counts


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
