"""Combiners, which turn the estimates from many data sets into one inference."""

from __future__ import annotations

from typing import Any

from mipool.combiners.anova import ScaledJackknife, VonHippel
from mipool.combiners.base import Combiner, Needs
from mipool.combiners.bca import Accelerated
from mipool.combiners.bootstrap import (
    BiasCorrected,
    NormalInterval,
    Percentile,
    PooledPercentile,
)
from mipool.combiners.estimates import Estimates
from mipool.combiners.pooled import Pooled
from mipool.combiners.population import Population
from mipool.combiners.robinswang import Influence, RobinsWang
from mipool.combiners.rubin import Rubin
from mipool.combiners.supplement import Completed, Supplement
from mipool.errors import ArgumentError, OptionError, check_choice
from mipool.resamplers import Traits

__all__ = [
    "COMBINERS",
    "FOR_SCORES",
    "Combiner",
    "Completed",
    "Estimates",
    "Needs",
    "Pooled",
    "as_combiner",
    "register_combiner",
    "supplements",
]

COMBINERS: dict[str, Combiner] = {
    "rubin": Rubin(),
    "population": Population(),
    "robinswang": RobinsWang(),
    "vonhippel": VonHippel(),
    "jackknife": ScaledJackknife(),
    "percentile": Percentile(),
    "pooled-percentile": PooledPercentile(),
    "normal": NormalInterval(),
    "bc": BiasCorrected(),
    "bca": Accelerated(),
}
_BUILT_IN = frozenset(COMBINERS)

FOR_SCORES = "robinswang"
"""The default combiner of imputations that were stored with their scores."""


def as_combiner(given: Any) -> Combiner:
    """Interpret the `pool` option."""
    if isinstance(given, str):
        check_choice("pool", given, COMBINERS)
        return COMBINERS[given]
    if isinstance(given, type) or not callable(getattr(given, "combine", None)):
        raise ArgumentError(
            "pool must be a rule's name, or an instance with a combine(estimates) method, not "
            f"{given!r}."
        )
    return given


def supplements(combiner: Combiner, traits: Traits | None = None) -> list[Supplement]:
    """What a run must gather for this combiner, and for those that its resampler also offers."""
    found: list[Supplement] = []
    for needs in map(Needs.of, [combiner, *map(as_combiner, traits.also if traits else ())]):
        found += [*needs.supplements, *[Influence()] * needs.influence]
    return list(dict.fromkeys(found))


def register_combiner(name: str, combiner: Combiner) -> None:
    """Give your own combiner a name, for `pool=` and `repool`.

    Parameters
    ----------
    name
        Any but a built-in combiner's.
    combiner
        An object whose `combine` takes `Estimates` and returns `Pooled`.

    Examples
    --------
    >>> import mipool
    >>> class First:
    ...     def combine(self, estimates):
    ...         return mipool.Pooled(estimates.original[0], estimates.cov[0])
    >>> mipool.register_combiner("first", First())
    """
    if not isinstance(name, str) or name in _BUILT_IN:
        raise OptionError(f"A combiner needs a name of its own, and {name!r} cannot be one.")
    COMBINERS[name] = as_combiner(combiner)
