"""From the `imputer` option to an imputer."""

from __future__ import annotations

from typing import Any

from mipool.errors import ArgumentError, check_choice
from mipool.imputers.automatic import Automatic
from mipool.imputers.base import Imputer
from mipool.imputers.chained.imputer import Chained, ChainedNormal, ChainedPMM
from mipool.imputers.external import External

_NAMED = {"pmm": ChainedPMM, "normal": ChainedNormal}


def as_imputer(given: Any) -> Imputer:
    """Interpret the `imputer` option."""
    if given is None or isinstance(given, Imputer):
        return given or Automatic()
    if isinstance(given, str):
        check_choice("imputer", given, _NAMED)
        return _NAMED[given]()
    if isinstance(given, list | tuple):
        return Chained(*given)
    if isinstance(given, type):
        raise ArgumentError(
            f"imputer is the class {given.__name__}. Call it: {given.__name__}(...)."
        )
    if callable(given) or hasattr(given, "fit_transform"):
        return External(given)
    raise ArgumentError(
        "imputer must be one of mipool's, a list of models, 'pmm', 'normal', a function "
        f"f(frame, rng) or a scikit-learn imputer, not {type(given).__name__}."
    )
