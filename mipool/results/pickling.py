"""Pickles that outlive the package's layout: versioned, plain state under public names.

A state holds builtins, arrays and frames; public descriptions, by name and fields; and the user's
own functions and classes, which cloudpickle keeps. If a field is renamed or changes its meaning,
raise `VERSION` and convert earlier states in `loads`.
"""

from __future__ import annotations

import copyreg
import io
import pickle
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from pkgutil import resolve_name
from typing import Any

import cloudpickle

from mipool.combiners import COMBINERS, Pooled, as_combiner
from mipool.engine import Imputations, Record
from mipool.engine.storage.stored import Method, Stack
from mipool.errors import DataError
from mipool.imputers import Imputer, Scores
from mipool.resamplers import Resampler
from mipool.results.call import Call
from mipool.results.coefficients import Coefficients
from mipool.results.origin import Origin, Terms

VERSION = 1

_BUILT_IN = {type(combiner): name for name, combiner in COMBINERS.items()}


@cache
def public_paths() -> dict[str, str]:
    """Where each public name is found."""
    homes = ("mipool.imputers", "mipool.simulation", "mipool")
    return {name: f"{home}:{name}" for home in homes for name in sys.modules[home].__all__}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, Imputer | Resampler):
            return thing.__reduce_ex__(2)  # its class and fields, within this same parcel
        if callable(thing) and str(getattr(thing, "__module__", "")).startswith("mipool."):
            path = public_paths().get(getattr(thing, "__name__", ""))
            if path and resolve_name(path) is thing:
                return resolve_name, (path,)
        return super().reducer_override(thing)


def dumps(thing: Any) -> bytes:
    """The state of a result, of `Imputations`, or of an imputer or resampler."""
    state = thing
    if isinstance(thing, Coefficients):
        state = _result_state(thing)
    elif isinstance(thing, Imputations):
        scores = thing._stack.scores
        stack = _fields(thing._stack) | {"scores": scores and tuple(scores)}
        state = thing._frame, stack, _fields(thing._method), thing.imputer, thing._traces
    _Pickler(file := io.BytesIO()).dump((type(thing), state))
    return file.getvalue()


def loads(parcel: bytes, version: int) -> Any:
    """The inverse of `dumps`."""
    if version > VERSION:
        raise DataError("This was pickled by a later version of mipool. Upgrade mipool to open it.")
    kind, state = pickle.loads(parcel)
    if issubclass(kind, Coefficients):
        return result_from(kind, state)
    return imputations_from(*state) if issubclass(kind, Imputations) else state


def register(restore: Callable[[bytes, int], Any]) -> None:
    """Have `Imputations` and our own imputers and resamplers pickled by `dumps` as well."""
    kinds: list[type] = [Imputations, Imputer, Resampler]
    for kind in kinds:
        kinds += kind.__subclasses__()
        copyreg.pickle(kind, lambda thing: (restore, (dumps(thing), VERSION)))


def _fields(thing: Any) -> dict[str, Any]:
    return {each.name: getattr(thing, each.name) for each in fields(thing)}


def _named(combiner: Any) -> Any:
    return _BUILT_IN.get(type(combiner), combiner)


def _result_state(result: Coefficients) -> dict[str, Any]:
    inference, origin = result._inference, result._origin
    state: dict[str, Any] = {
        "attributes": {k: v for k, v in vars(result).items() if not k.startswith("_")},
        "pool": _named(inference.combiner),
        "pooled": _fields(inference.pooled) | {"notes": dict(inference.pooled.notes)},
        "origin": None,
    }
    if origin:
        call = origin.call and (
            origin.call.function,
            {name: _named(value) for name, value in origin.call.arguments.items()},
        )
        parts = {"record": _fields(origin.record), "terms": _fields(origin.terms), "call": call}
        state["origin"] = _fields(origin) | parts
    return state


def result_from(kind: Any, state: dict[str, Any]) -> Any:
    """A result from its state, with nothing fitted or pooled again."""
    if origin := state["origin"]:
        call = origin["call"] and Call(*origin["call"])
        parts = {"record": Record(**origin["record"]), "terms": Terms(**origin["terms"])}
        origin = Origin(**origin | parts | {"call": call})
    result, attributes = kind.__new__(kind), state["attributes"]
    pooled = Pooled(**state["pooled"])
    result._pool(attributes["estimates"], as_combiner(state["pool"]), origin, pooled)
    vars(result).update(attributes)
    return result


def imputations_from(
    frame: Any, stack: dict[str, Any], method: dict[str, Any], imputer: Any, traces: Any = None
) -> Imputations:
    """`Imputations` from their state."""
    scores: Any = stack["scores"] and Scores(*stack["scores"])
    return Imputations(
        frame, Stack(**stack | {"scores": scores}), Method(**method), imputer, traces
    )
