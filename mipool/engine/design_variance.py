"""The complete-data covariance of any weighted analysis under a survey's design."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mipool.analyses import Analysis, Fits
from mipool.analyses.base import Linearisable
from mipool.combiners.moments import replicate_variance
from mipool.data import Block, SurveyDesign, block_size
from mipool.kernels.linalg import Array

_NUDGE = 1e-5
_MOST_REFITS = 500


def fit_with_design(analysis: Analysis, block: Block, design: SurveyDesign) -> Fits:
    """Fit weighted imputations of the original data, with the design's covariance and df."""
    designs = [design.of_data_set(block, index) for index in range(len(block))]
    if not analysis.has_variance:
        fits = analysis.fit(block, True, None)
    elif design.replicates is None and isinstance(analysis, Linearisable):
        fits, influence = analysis.linearise(block)
        for index, (own, each, rows) in enumerate(zip(designs, influence, block.rows)):
            fits.cov[index] = own.covariance(own.totals(each, rows))
    else:
        fits = analysis.fit(block, True, None)
        for i in set(range(len(block))) - {*fits.failures, *block.failures}:
            fits.cov[i] = _by_refitting(analysis, block, i, fits.params[i], designs[i])
    for index, own in enumerate(designs):
        rows = block.rows[index, block.kept(index)]
        whole = len(rows) == design.table.n and not design.varies
        fits.df[index] = design.df if whole else max(own.df_within(rows), 1)
    return fits


def _by_refitting(
    analysis: Analysis, block: Block, index: int, params: Array, design: SurveyDesign
) -> Array:
    """From the survey's replicates; or by numerical linearisation; or else by its bootstrap."""
    if np.isnan(params).any():
        return np.full((len(params), len(params)), np.nan)

    def deviations(replicates: Callable[[range], Array], count: int) -> Array:
        parts, size = [], block_size(block.rows.shape[1])
        for first in range(0, count, size):
            multipliers = replicates(range(count)[first : first + size])[:, block.rows[index]]
            copies = block.select(np.full(len(multipliers), index))
            fits = analysis.fit(copies.weighted(copies.weight * multipliers), True, params)
            fits.params[list(fits.failures)] = np.nan
            parts.append(fits.params - params)
        if np.isnan(found := np.vstack(parts)).any():
            block.notes.warn(
                "Some terms could not be estimated in some of the design's replicates, so their "
                "standard errors, from the others, may be too small. Merge rare levels."
            )
        return found

    if design.replicates is not None:
        return replicate_variance(deviations(design.fixed, len(design.scales)), design.scales)
    if analysis.smooth and len(design.stratum) <= _MOST_REFITS:

        def nudged(units: range) -> Array:
            return 1 + _NUDGE * (design.of_row == np.array(units)[:, None])

        return design.covariance(deviations(nudged, len(design.stratum)).T / _NUDGE)
    rng = np.random.default_rng(
        0
    )  # the same replicates for every imputation, as a survey's own are
    found = deviations(lambda which: design.bootstrap(len(which), rng), _MOST_REFITS)
    return replicate_variance(found, np.full(_MOST_REFITS, 1 / _MOST_REFITS))
