"""Counts of "auto": extend a run until its standard errors hardly depend on the seed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mipool.engine import Run
from mipool.errors import OptionError
from mipool.results import PooledResults

PRECISION = 0.02
CAPS = {"n_imputations": 2000, "n_resamples": 20_000}


def take_automatic(options: Any) -> str | None:
    """Unset the count that is "auto", so that the run starts at its default, and name it."""
    names = [
        name for name in CAPS if isinstance(options.get(name), str) and options[name] == "auto"
    ]
    options.update(dict.fromkeys(names))
    return names[-1] if names else None


def check_extensible(option: str, n_resamples: int) -> None:
    """Refuse a count that is not the one on which the method's precision depends."""
    if (option == "n_resamples") != bool(n_resamples):
        raise OptionError(
            "With resampling, it is more resamples that make a standard error stable. Use "
            "n_resamples='auto', and leave n_imputations unset."
            if n_resamples
            else "n_resamples needs a resampling method. Add resample='boot'."
        )


def until_precise(run: Run, option: str) -> Run:
    """The run, extended until every Monte Carlo error is under 2% of its standard error."""
    source = run.job.source
    if source.sampler.n_resamples or (source.filler.deterministic and not source.n_resamples):
        return run  # the method fixes the count
    while (noise := _noise(run)) >= PRECISION:
        count = run.job.source.count
        if count >= CAPS[option]:
            run.notes.warn(
                f"{option}='auto' stopped at its cap of {count:,}, with a Monte Carlo error of "
                f"{noise:.1%} of a standard error. Give {option} a larger number."
            )
            break
        # The noise is itself estimated, so aim a little beyond the target.
        wanted = count * np.clip(1.15 * (noise / PRECISION) ** 2, 1.25, 8)
        run = run.extended(min(math.ceil(wanted), CAPS[option]))
    return run


def _noise(run: Run) -> float:
    """The largest relative Monte Carlo error of a standard error, or failing that an estimate."""
    result = PooledResults(run.estimates, run.job.combiner, run)
    errors = result.mcse
    ratios = errors["se"].fillna(errors["estimate"]) / result.summary_frame()["se"]
    return float(ratios[np.isfinite(ratios)].max())
