"""The protocol of combiners."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Protocol

from mipool.combiners.estimates import Estimates
from mipool.combiners.pooled import Pooled
from mipool.combiners.supplement import Supplement

PROPER = frozenset({"posterior", "bootstrap", "random"})
"""The draws that Rubin's rules suit. "random" is an outside imputer's, taken on trust."""


class Combiner(Protocol):
    """Pools the estimates from many data sets. It may have any of the attributes of `Needs`."""

    def combine(self, estimates: Estimates) -> Pooled:
        """Pool the estimates."""


@dataclass(frozen=True)
class Needs:
    """What a combiner declares, so that an invalid run is refused before any work.

    Attributes
    ----------
    title
        A phrase for the summary.
    resamples
        The names of the resamplers that it is valid after; None for any.
    draws
        The kinds of draw that it is valid for; None for any.
    draw
        What an imputer's draw=None means under it.
    min_imputations
        The least M, when imputations are random.
    variance
        Whether, without resampling, it reads complete-data covariances.
    influence
        Whether it reads `Estimates.influence`.
    census
        Whether the rows are the whole population, so that complete data would have no variance.
    supplements
        What it needs gathered from the completed data, besides the fits.
    sizes
        Its own default (B, M), by resampler.
    """

    title: str
    resamples: tuple[str | None, ...] | None = None
    draws: frozenset[str] | None = None
    draw: Literal["ml"] | None = None
    min_imputations: int = 1
    variance: bool = False
    influence: bool = False
    census: bool = False
    supplements: tuple[Supplement, ...] = ()
    sizes: Mapping[str | None, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, combiner: Any) -> Needs:
        """Read a combiner's declarations."""
        given = {
            f.name: getattr(combiner, f.name) for f in fields(cls) if hasattr(combiner, f.name)
        }
        if isinstance(given.get("resamples"), str):
            given["resamples"] = (given["resamples"],)
        return cls(**{"title": type(combiner).__name__, **given})
