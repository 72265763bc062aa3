"""A survey's replicates as resamples, each of which is imputed afresh (Shao and Sitter 1996)."""

from __future__ import annotations

import math

import numpy as np

from mipool.data import Block, Fills, SurveyDesign
from mipool.errors import OptionError
from mipool.kernels.linalg import Array
from mipool.resamplers.base import NoResampling, Resampler, Sampler, Setting, Traits
from mipool.resamplers.bootstrap import Bootstrap
from mipool.resamplers.jackknife import Jackknife

MAX_JACKKNIFED_UNITS = 300


def check_follows_design(resampler: Resampler) -> None:
    """Refuse a resampler that has no counterpart among a design's replicates."""
    if resampler not in (NoResampling(), Bootstrap(), Jackknife(), Jackknife(1)):
        raise OptionError(
            f"{resampler!r} does not follow a survey's design. With design=, use resample='boot' "
            "or 'jackknife', or leave resample out."
        )


def replicate_scales(design: SurveyDesign | None, traits: Traits) -> Array | None:
    """The scales of the resamples, if they are a design's fixed replicates."""
    if design is None or traits.imputes_first:
        return None
    return design.scales if traits.deletes or design.replicates is not None else None


def imputations_for(scales: Array) -> int:
    """The default M. Each replicate's imputation noise counts in full, so it grows with them."""
    return math.ceil(max(np.clip(3 * scales.sum(), 20, 50), scales.sum() / 4))


def design_sampler(design: SurveyDesign, traits: Traits, setting: Setting) -> Sampler:
    """The survey's own replicates if it has any, and otherwise its bootstrap or jackknife."""
    table, scales, own = (
        design.table,
        replicate_scales(design, traits),
        design.replicates is not None,
    )

    def draw(which: range, rng: np.random.Generator, fills: Fills) -> Block:
        replicates = design.bootstrap(len(which), rng) if scales is None else design.fixed(which)
        return Block.of(table, len(which)).weighted(np.maximum(replicates, 0))

    if design.replicates is not None and (negative := (design.replicates < 0).sum()):
        table.notes.warn(
            f"{negative:,} of {design.replicates.size:,} replicate weights are negative. Imputers "
            "cannot use those, so they are taken as 0, which makes standard errors a little too "
            "small. Without resample=, they are used as they are."
        )

    if setting.columns and design.fractions[design.stratum].mean() > 0.1:
        table.notes.note(
            "The replicates apply the finite population correction to the variance from the "
            "missing values as well, which understates that part. Without fpc= the intervals "
            "are conservative."
        )
    if scales is None:
        return Sampler("Rao-Wu bootstrap, then impute", draw, weighted=True)
    label = "the survey's replicate weights" if own else "stratified jackknife"
    if setting.n_resamples not in (None, len(scales)):
        raise OptionError(f"The design fixes the {len(scales)} resamples. Leave n_resamples out.")
    if not own and not setting.deterministic and len(scales) > MAX_JACKKNIFED_UNITS:
        raise OptionError(
            f"Imputation noise would swamp a jackknife of {len(scales):,} primary units; the limit "
            f"is {MAX_JACKKNIFED_UNITS}. Use resample='boot'."
        )
    return Sampler(f"{label}, then impute", draw, len(scales), weighted=True)
