"""Rules that turn the estimates from many data sets into one inference."""

from __future__ import annotations

from typing import Any

from mipool.combiners.anova import ScaledJackknife, VonHippel
from mipool.combiners.base import Combiner, Needs
from mipool.combiners.bootstrap import (
    Accelerated,
    BiasCorrected,
    NormalInterval,
    Percentile,
    PooledPercentile,
)
from mipool.combiners.estimates import Estimates
from mipool.combiners.pooled import Pooled
from mipool.combiners.population import Population
from mipool.combiners.robinswang import RobinsWang
from mipool.combiners.rubin import Rubin
from mipool.errors import ArgumentError, OptionError, check_choice

__all__ = [
    "COMBINERS",
    "Combiner",
    "Estimates",
    "Needs",
    "Pooled",
    "as_combiner",
    "register_combiner",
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


def register_combiner(name: str, combiner: Combiner) -> None:
    """Give your own pooling rule a name, for `pool=` and `repool`.

    Parameters
    ----------
    name
        Any but a built-in rule's.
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
