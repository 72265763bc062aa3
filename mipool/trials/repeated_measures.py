"""The mixed model for repeated measures, as least-squares means and their differences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mipool.analyses import Context, Fits
from mipool.data import Block, Layout, quote
from mipool.errors import FitError, OptionError, check_choice, listing
from mipool.imputers.reference_based.observed_only import ObservedOnly
from mipool.kernels import reml
from mipool.kernels.covariance import STRUCTURES, structure
from mipool.kernels.linalg import Array
from mipool.kernels.repeated import Moments, RepeatedMeasures
from mipool.kernels.small_sample import Uncertainty, uncertainty
from mipool.trials.trial_analysis import TrialAnalysis, refuse_fit_options

_DF = {"satterthwaite": "Satterthwaite", "kenward-roger": "Kenward-Roger"}
_MOST_CELLS = 100_000
_UNSETTLED = (
    "did not converge, as when few subjects share two visits or one visit repeats another. List "
    "simpler ones to try, as in covariance=['us', 'toeph', 'ar1', 'cs']"
)


class _DataSet(NamedTuple):
    """One data set's model, and the terms as combinations of its coefficients."""

    model: RepeatedMeasures
    moments: Moments
    terms: Array
    nobs: int


_Solution = tuple[reml.Fit, Uncertainty]


class Mmrm(TrialAnalysis):
    """REML in each data set, with the first covariance that converges in a pilot."""

    title = "MMRM"
    fits_each_visit = False

    def __init__(
        self,
        formula: str,
        context: Context,
        layout: Layout,
        covariance: str | Sequence[str],
        df: str,
        weights: str,
    ) -> None:
        several = isinstance(covariance, list | tuple)
        self.candidates = list(covariance) if several else [str(covariance)]
        for name in self.candidates or [""]:
            check_choice("covariance", name, STRUCTURES)
        check_choice("df", df, _DF)
        check_choice("weights", weights, ("observed", "equal"))
        refuse_fit_options(context, "mmrm")
        super().__init__(formula, context, layout, "number")
        self.df, self.weights, self.table, self.names = df, weights, context.table, None
        self.columns, self.kenward_roger = self.roles.columns or (), df == "kenward-roger"
        self.imputed = not isinstance(context.imputer, ObservedOnly)
        if not self.imputed:
            self.roles = replace(self.roles, columns=())
        self._review_visit_terms()

    def _review_visit_terms(self) -> None:
        design, visit, notes = self.design, self.comparisons.visit, self.table.notes
        self.times = [name for name in design.columns if self._follows_visit(name)]
        product = f"{quote(self.comparisons.group)}*C({quote(str(visit))})"
        if len(self.comparisons.visits) > 1 and not self.times:
            notes.warn(
                f"The formula has no term for the visit, so every visit has the same estimates. "
                f"Add {product}."
            )
        elif len(self.comparisons.visits) > 2 and design.groups.isdisjoint(self.times):
            notes.note(
                f"The visit enters the formula as a number. For a free mean at each visit, write "
                f"{product}."
            )

    def _follows_visit(self, name: str) -> bool:
        grid = np.ma.masked_invalid(self.table[name].values[self.schedule.grid])
        grid[self.schedule.grid < 0] = np.ma.masked
        return bool(np.ma.ptp(grid, axis=0).max() == 0 < np.ma.ptp(grid))

    def learn(self, block: Block) -> None:
        """Choose the covariance, and keep its estimate as every fit's start."""
        data, facts = next(self._data_sets(block)), self.table.facts
        if data is None:
            raise FitError("No outcome is observed in the rows that are analysed. Check subset=.")
        if (unknown := _undetermined(data)).any():
            raise FitError(
                f"No observed outcome informs {listing(np.array(self.comparisons.names)[unknown])}."
                " Leave out a visit at which an arm has none, and merge levels that have none."
            )
        for name in self.candidates:
            self.structure, self.start = structure(name, data.model.visits), None
            if found := self._fitted(data):
                break
        else:
            raise FitError(f"The MMRM with covariance {listing(self.candidates)} {_UNSETTLED}.")
        self.start, self.names = found[0].theta[0], self.comparisons.names
        if tried := self.candidates.index(name):
            self.table.notes.note(
                f"Covariance {listing(self.candidates[:tried])} did not converge, so {name!r} was "
                "used."
            )
        facts["Model"] = (
            f"REML, covariance {name}, {_DF[self.df]} df; least-squares means with "
            f"{self.weights} weights"
        )
        if not self.imputed:
            self._pilot = block, data, found
            llf, size = _log_likelihood(data, found[0]), found[0].theta.size
            facts["Fit"] = f"log-likelihood {llf:.4f}, AIC {2 * (size - llf):.2f}"
            facts["Imputer"] = ""
            facts["Missing"] = (
                f"no outcome is imputed; the likelihood of the {data.nobs:,} observed ones assumes "
                "that the others are missing at random"
            )

    def _fitted(self, data: _DataSet) -> _Solution | None:
        fit = reml.fit(data.model, data.moments, self.structure, True, self.start)
        spread = fit.converged[0] and uncertainty(data.model, data.moments, self.structure, fit)
        return (fit, spread) if spread else None

    def fit(self, block: Block, batched: bool, start: Array | None) -> Fits:
        assert self.start is not None
        k = len(self.comparisons.contrasts)
        fits = Fits.blank(block, k)
        if start is None:  # only the original data's degrees of freedom are used
            fits.df_parts = np.zeros((len(block), 1 + self.start.size, k, k))
        for index, (data, found) in enumerate(self._solved(block)):
            if data is None or found is None:
                fits.failures[index] = f"the covariance {_UNSETTLED}"
                continue
            (fit, spread), model, terms = found, data.model, data.terms
            fits.params[index] = terms @ model.natural(fit.beta, fit.sigma)[0][0]
            cov = spread.adjusted if self.kenward_roger else spread.plain
            scaled = model.scale * terms
            fits.cov[index], fits.nobs[index] = scaled @ cov @ scaled.T, data.nobs
            if fits.df_parts is not None:
                fits.df_parts[index] = scaled @ np.array([spread.plain, *spread.errors]) @ scaled.T
            fits.forget(index, _undetermined(data))
        return fits

    def _solved(self, block: Block) -> Iterator[tuple[_DataSet | None, _Solution | None]]:
        """Each data set and its fit. Without imputation, the pilot was the original data."""
        if not self.imputed:
            pilot, data, found = self._pilot
            if all(map(np.array_equal, (pilot.rows, pilot.weight), (block.rows, block.weight))):
                return iter([(data, found)])
        return ((each, each and self._fitted(each)) for each in self._data_sets(block))

    def _data_sets(self, block: Block) -> Iterator[_DataSet | None]:
        slots, (block, described, seen) = self.slots(block), self._with_stand_ins(block)
        x, y = self.design.matrix(block), np.where(seen, self.outcome(block), np.nan)
        arms = np.stack(list(self.in_each_arm(block)), axis=1) if self.weights != "equal" else None
        n = block.rows.shape[1]
        for index, places in enumerate(slots):
            places = places[:, (places >= 0).any(axis=0)]
            live, rows = places >= 0, places % n
            outcomes = np.where(live, y[index, rows], np.nan).T
            if np.isnan(outcomes).all():
                yield None
                continue
            if arms is None:
                means = self._equal_means(block, index, rows, live & seen[index, rows])
            else:
                share = live & described[index, rows]
                share = share / np.maximum(share.sum(axis=1, keepdims=True), 1)
                means = np.einsum("akvs,vs->vak", arms[index][..., rows], share)
            terms = self.comparisons.contrasts @ means.reshape(-1, x.shape[1])
            model = RepeatedMeasures(
                x[index][:, rows].T, outcomes, np.zeros(len(outcomes), int), terms
            )
            moments, nobs = model.moments(np.ones((1, len(outcomes)))), (~np.isnan(outcomes)).sum()
            yield _DataSet(model, moments, terms @ model.basis.T, int(nobs))

    def _with_stand_ins(self, block: Block) -> tuple[Block, Array, Array]:
        """The block with finite cells, and masks of rows with all covariates, and all values."""
        lacking = {name: np.isnan(block.values(name)) for name in self.columns}
        row = self.table.incomplete_rows(self.columns).argmin()
        cells = {
            name: np.where(mask, self.table[name].values[row], block.values(name))
            for name, mask in lacking.items()
        }
        described = ~np.any([lacking[name] for name in self.design.columns], axis=0)
        seen = ~np.any(list(lacking.values()), axis=0)
        return replace(block, cells=block.cells | cells), described, seen

    def _equal_means(self, block: Block, index: int, rows: Array, fitted: Array) -> Array:
        """(V, A, k) designs, over equally many of each level, and at each number's mean."""
        group, arms = self.comparisons.group, self.comparisons.values
        values = {name: block.values(name)[index, rows] for name in self.design.columns}
        others = {c: v[fitted] for c, v in values.items() if c not in (group, *self.times)}
        grids = {
            name: np.unique(v) if name in self.design.groups else [v.mean()]
            for name, v in others.items()
        }
        if np.prod([*map(len, grids.values())], dtype=float) > _MOST_CELLS:
            raise OptionError(
                f"The factors have more than {_MOST_CELLS:,} combinations to weight equally. Use "
                "weights='observed'."
            )
        visit, arm, *rest = np.array(list(product(range(len(rows)), arms, *grids.values()))).T
        first = np.arange(len(rows)), fitted.argmax(axis=1)
        times = {name: values[name][first][visit.astype(int)] for name in self.times}
        x = self.design.at({group: arm, **times, **dict(zip(grids, rest))}, len(arm))
        return x.T.reshape(len(rows), len(arms), -1, len(x)).mean(axis=2)


def _undetermined(data: _DataSet) -> Array:
    """The mask of the terms that depend on coefficients about which the outcomes say nothing."""
    return (np.abs(data.terms @ data.moments.null[0]) > 1e-5).any(axis=1)


def _log_likelihood(data: _DataSet, fit: reml.Fit) -> float:
    """The restricted log-likelihood, in the units of the outcome and the formula's design."""
    model = data.model
    units = (data.nobs - model.size) * np.log(2 * np.pi * model.scale**2)
    return float(-(fit.deviance[0] + units - np.linalg.slogdet(model.basis @ model.basis.T)[1]) / 2)
