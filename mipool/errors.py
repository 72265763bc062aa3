"""Errors, warnings and the notes that a result carries."""

from __future__ import annotations

import difflib
import importlib
import inspect
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import FrameType, ModuleType
from typing import Any

import numpy as np


class MipoolError(Exception):
    """The root of every error that mipool raises.

    Examples
    --------
    >>> import mipool
    >>> try:
    ...     mipool.ols("y ~ agee", {"y": [1.0, 2.0], "age": [3.0, 4.0]})
    ... except mipool.MipoolError as error:
    ...     print(error)
    The data have no column 'agee'. Did you mean 'age'?
    """


class DataError(MipoolError, ValueError):
    """The data, or a formula applied to them, cannot be used as they are."""


class ColumnError(DataError, KeyError):
    """A named column or term does not exist."""

    __str__ = Exception.__str__  # KeyError would wrap the message in quotes


class OptionError(MipoolError, ValueError):
    """An option has a value, or a combination of values, that is not valid."""


class ArgumentError(OptionError, TypeError):
    """An option does not exist, or an argument has the wrong type."""


class FitError(MipoolError, RuntimeError):
    """A model could not be fitted."""


class MissingExtraError(MipoolError, ImportError):
    """An optional dependency is not installed."""


class MipoolWarning(UserWarning):
    """The root of every warning that mipool gives. Each is also kept in the result's `notes`.

    Examples
    --------
    >>> import warnings, mipool
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mipool.MipoolWarning)
    """


class Notes(dict[str, bool]):
    """Remarks on a run, each once and in order, mapped to whether it deserves a warning."""

    def note(self, text: str) -> None:
        """Record a caveat for the summary."""
        self.setdefault(text, False)

    def warn(self, text: str) -> None:
        """Record a problem, for the summary and for a warning."""
        self[text] = True

    def emit(self) -> None:
        """Give the warnings, attributed to the caller's line."""
        for text, serious in self.items():
            if serious:
                warnings.warn(text, MipoolWarning, stacklevel=caller()[1])


def caller() -> tuple[FrameType, int]:
    """The nearest stack frame outside mipool, and its `stacklevel` for the function that asks."""
    frame, level = inspect.currentframe(), 0
    assert frame is not None
    while frame.f_back and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    return frame, level


def _is_ours(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).split(".")[0]
    # Doctests run under their module's name, but from a pseudo-file.
    doctest = frame.f_code.co_filename.startswith("<doctest")
    return package in ("mipool", "contextlib") and not doctest


def listing(items: Iterable[Any], limit: int = 6) -> str:
    """Quote the first few items for a message."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def described(error: Exception) -> str:
    """Quote an exception from elsewhere in a message."""
    return f"{type(error).__name__}: {error}".rstrip(".")


def suggestion(name: object, known: Iterable[Any]) -> str:
    """A sentence that names the nearest known name, or else lists them."""
    folded = {str(each).strip().lower(): each for each in known}
    near = difflib.get_close_matches(str(name).strip().lower(), folded, n=1)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from {listing(folded.values(), 12)}."


def check_choice(option: str, value: Any, known: Collection[Any]) -> None:
    """Refuse a value that is not among the known ones."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(each)) and value == each for each in known):
        raise OptionError(f"{option}={value!r} is not available. {suggestion(value, known)}")


def check_count(option: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def check_fraction(option: str, value: Any, example: float = 0.05) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{option} must lie between 0 and 1, such as {example}, not {value!r}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0].replace("sklearn", "scikit-learn")
        raise MissingExtraError(
            f"This needs {package}, which is in mipool's {extra!r} extra: pip install {package}"
        ) from error
