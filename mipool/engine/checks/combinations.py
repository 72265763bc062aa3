"""Which resampler, imputations and combiner may go together."""

from __future__ import annotations

from typing import Any

from mipool.analyses import Analysis
from mipool.combiners import COMBINERS, Combiner, Estimates, Needs, as_combiner, supplements
from mipool.data import Condition
from mipool.engine.checks.survey import check_design_combiner
from mipool.errors import OptionError, listing
from mipool.imputers import Filling
from mipool.resamplers import Resampler, Sampler, as_resampler

MAX_DATA_SETS = 10_000_000

_DRAWN = {
    "mean": "a deterministic imputer, which leaves out the uncertainty of the missing values",
    "ml": "draw='ml', which leaves out the uncertainty of the imputation model",
}


def choose_resampler(options: Any) -> Resampler:
    """The resampler that was asked for, or the only one that the combiner fits."""
    if options.get("resample") is not None or options.get("pool") is None:
        return as_resampler(options.get("resample"))
    resamples = Needs.of(as_combiner(options["pool"])).resamples
    return as_resampler(resamples[0] if resamples and len(resamples) == 1 else None)


def check_order(combiner: Combiner, resample: str | None) -> None:
    """Refuse a combiner that is not valid after this resampler."""
    needs = Needs.of(combiner)
    if needs.resamples is not None and resample not in needs.resamples:
        valid = [
            name for name, each in COMBINERS.items() if resample in (Needs.of(each).resamples or ())
        ]
        others = " or ".join(map(repr, needs.resamples))
        raise OptionError(
            f"To use {needs.title}, set resample={others}. With resample={resample!r}, choose "
            f"pool from {listing(valid)}."
        )


def check_combiner(
    combiner: Combiner,
    resample: str | None,
    draws: frozenset[str],
    n_imputations: int,
    has_variance: bool,
) -> None:
    """Refuse a combiner that is not valid for these imputations."""
    check_order(combiner, resample)
    needs = Needs.of(combiner)
    for draw in sorted(draws - (draws if needs.draws is None else needs.draws)):
        remedy = (
            "Leave draw unset"
            if draw != "mean"
            else "Use random draws (in scikit-learn, sample_posterior=True)"
        )
        raise OptionError(
            f"It is not valid to use {needs.title} with {_DRAWN.get(draw, f'draw={draw!r}')}. "
            f"{remedy}, or use resample='boot' with its default rule."
        )
    if n_imputations < needs.min_imputations and not draws <= {"mean"}:
        raise OptionError(
            f"At least {needs.min_imputations} imputations are needed for {needs.title}, and there "
            f"is {n_imputations}. Raise n_imputations."
        )
    if needs.variance and resample is None and not has_variance:
        raise OptionError(
            f"A variance from each data set is needed for {needs.title}, and the statistic has "
            "none. Return (estimate, variance), or use resample='boot'."
        )


def check_supplements(
    combiner: Combiner, analysis: Analysis | None, filling: Filling, subset: Condition | None
) -> None:
    """Refuse a combiner that needs something that cannot be gathered."""
    for each in supplements(combiner):
        if obstacle := each.obstacle(analysis, filling, subset):
            title = Needs.of(combiner).title
            raise OptionError(f"Cannot use {title}: {obstacle}. Use resample='boot' instead.")


def check_weighted(sampler: Sampler, takes_case_weights: bool, part: str) -> None:
    """Refuse to let a part of the run ignore the resamples' weights."""
    if sampler.weighted and not takes_case_weights:
        raise OptionError(
            f"{part} cannot use weighted resamples ({sampler.label}). Choose another, such as "
            "the default, or leave resample out."
        )


def check_repool(combiner: Combiner, estimates: Estimates) -> None:
    """Refuse a combiner that is not valid for a finished run."""
    has_variance = estimates.cov is not None
    check_combiner(
        combiner, estimates.resample, estimates.draws, estimates.params.shape[1], has_variance
    )
    if estimates.replicate_scales is not None:
        check_design_combiner(combiner, fixed=True)
    for each in supplements(combiner):
        if getattr(estimates, each.field) is None:
            raise OptionError(
                f"This run kept no {each.title} for {Needs.of(combiner).title}. Run it again with "
                "that pool=."
            )


def check_size(n_resamples: int, n_imputations: int) -> None:
    """Refuse a run that could never finish."""
    if max(n_resamples, 1) * n_imputations > MAX_DATA_SETS:
        raise OptionError(
            f"{n_resamples:,} resamples of {n_imputations:,} imputations are too many: the limit "
            f"is {MAX_DATA_SETS:,} data sets. A few thousand are enough for most purposes."
        )
