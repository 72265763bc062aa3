"""Decide whether a run can go on without the fits that failed."""

from __future__ import annotations

import numpy as np

from mipool.analyses import Fits
from mipool.combiners import Estimates
from mipool.engine.job import Job
from mipool.errors import FitError, Notes, listing

MAX_FAILED = 0.05


def check_original(job: Job, fits: Fits) -> None:
    """Every term must be estimated in every imputation of the original data."""
    for index, why in fits.failures.items():
        where = f" (imputation {index + 1})" if job.source.filler.columns else ""
        raise FitError(
            f"The analysis failed on the original data{where}: {why}. Check the options, "
            "simplify the model, or merge rare levels."
        )
    lost = np.isnan(fits.params).any(axis=0)
    if lost.any():
        raise FitError(
            f"The terms {listing(np.array(job.analysis.names)[lost])} cannot be estimated in some "
            "imputations of the original data: they are collinear, undefined, or of an absent "
            "level. Drop them, or merge rare levels."
        )


def check_failures(job: Job, failures: dict[int, str]) -> None:
    """Stop as soon as too many fits to resamples have failed."""
    if not failures:
        return
    source, (index, why) = job.source, next(iter(failures.items()))
    if source.sampler.left_out is not None:
        unit = source.units.describe(source.sampler.left_out[index // source.n_imputations])
        raise FitError(
            f"The analysis failed without {unit}: {why}. The delete-one jackknife needs every fit; "
            "simplify the model, or use resample='boot'."
        )
    if len(failures) > MAX_FAILED * source.n_resamples * source.n_imputations:
        raise FitError(
            f"More than {MAX_FAILED:.0%} of the fits to resamples failed, so the rest would "
            f"mislead. The first cause: {why}. Simplify the model, merge rare levels, or use "
            "strata=."
        )


def review_resamples(estimates: Estimates, failures: dict[int, str]) -> Notes:
    """Warnings about the fits and the terms that the resamples lack."""
    notes, (b, m, k) = Notes(), estimates.params.shape
    if failures:
        notes.warn(
            f"{len(failures)} of {b * m} fits to resamples failed, and were left out. "
            f"The first cause: {next(iter(failures.values()))}."
        )
    lost = np.isnan(estimates.params)
    lost.reshape(-1, k)[list(failures)] = False
    counts = lost.any(axis=1).sum(axis=0)
    if counts.any():
        terms = [f"{name} ({count})" for name, count in zip(estimates.names, counts) if count]
        notes.warn(
            f"Some terms could not be estimated in this many of the {b} resamples, usually as a "
            f"rare level was absent, and are pooled over the others: {', '.join(terms)}. Merge "
            "rare levels, or resample within them with strata=."
        )
    return notes
