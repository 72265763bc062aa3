"""Bootstrap intervals: normal, percentile and bias-corrected (Efron 1987)."""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType

import numpy as np
from scipy.special import ndtri

from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import moments, resample_means
from mipool.combiners.pooled import Pooled
from mipool.combiners.replicates import pool_replicates
from mipool.kernels.linalg import Array

_PERCENTILE_SIZES = MappingProxyType({"boot": (1000, 10)})
_FEW_IMPUTATIONS = 10
_FEW_DF = 30


def _from_sample(estimates: Estimates, sample: Array, notes: dict[str, bool]) -> Pooled:
    if len(sample) < 200:
        notes[f"Percentiles of {len(sample)} values are noisy. Use 1,000 or more to publish."] = (
            False
        )
    if estimates.df_design < _FEW_DF:
        notes[
            f"Percentile intervals do not allow for the design's {estimates.df_design:g} df, so "
            "they are too narrow. pool='vonhippel' does."
        ] = True
    return Pooled(moments(estimates.original)[1], moments(sample)[2], np.nan, sample, notes=notes)


class NormalInterval:
    title = "normal intervals"
    resamples = ("boot", "full-mechanism")

    def combine(self, estimates: Estimates) -> Pooled:
        if estimates.replicate_scales is not None:
            return pool_replicates(estimates)
        cov = moments(resample_means(estimates.params))[2]
        return Pooled(
            moments(estimates.original)[1], cov, min(estimates.df_design, estimates.df_clusters)
        )


class Percentile:
    """Percentiles of the resamples' mean estimates.

    References
    ----------
    Bartlett and Hughes (2020). Statistical Methods in Medical Research 29, 3533-3546.
    """

    title = "percentile intervals"
    resamples: tuple[str, ...] = ("boot", "full-mechanism")
    sizes = _PERCENTILE_SIZES
    references = (
        "Bartlett and Hughes (2020). Statistical Methods in Medical Research 29, 3533-3546.",
    )

    def combine(self, estimates: Estimates) -> Pooled:
        notes = {}
        few = estimates.params.shape[1] < _FEW_IMPUTATIONS and not estimates.deterministic
        if few and not estimates.traits.redraws_missing:
            notes[
                "With few imputations, percentile intervals over-cover (98% at M = 1 in Bartlett "
                "and Hughes 2020). Use n_imputations=10, or pool='vonhippel'."
            ] = False
        return _from_sample(estimates, resample_means(estimates.params), notes)


class PooledPercentile:
    """Percentiles of the estimates from every data set.

    References
    ----------
    Schomaker and Heumann (2018). Statistics in Medicine 37, 2252-2266.
    """

    title = "pooled percentile intervals"
    resamples = ("boot", "mi-boot", "jackknife")
    sizes = _PERCENTILE_SIZES
    references = ("Schomaker and Heumann (2018). Statistics in Medicine 37, 2252-2266.",)

    def combine(self, estimates: Estimates) -> Pooled:
        pooled = _from_sample(estimates, estimates.params.reshape(-1, len(estimates.names)), {})
        if estimates.traits.deletes:
            note = (
                "Raw jackknife percentiles lack the jackknife's inflation factor, so their "
                "coverage depends on d and may be far from nominal. Use pool='jackknife'."
            )
            return replace(pooled, params=moments(np.asarray(pooled.sample))[1], notes={note: True})
        if estimates.deterministic:
            return pooled
        note = (
            "Pooled percentiles after imputing under-cover when M is small, and assume that "
            "imputer and analysis agree (Bartlett and Hughes 2020). resample='boot' avoids both."
            if estimates.traits.imputes_first
            else "Pooled percentiles include the imputation noise, so they tend to over-cover "
            "(Schomaker and Heumann 2018). pool='percentile' averages it away."
        )
        return replace(pooled, notes={**pooled.notes, note: False})


class BiasCorrected(Percentile):
    """Percentiles, corrected for bias.

    References
    ----------
    Efron (1987). Journal of the American Statistical Association 82, 171-185.
    """

    title = "bias-corrected intervals"
    resamples = ("full-mechanism",)
    references = ("Efron (1987). Journal of the American Statistical Association 82, 171-185.",)

    def combine(self, estimates: Estimates) -> Pooled:
        pooled, sample = super().combine(estimates), resample_means(estimates.params)
        count = np.maximum((~np.isnan(sample)).sum(axis=0), 1)
        below = (sample < pooled.params).sum(axis=0) + (sample == pooled.params).sum(axis=0) / 2
        return replace(pooled, bias=ndtri(np.clip(below, 0.5, count - 0.5) / count))
