"""Describe a public object, and say what of a description it no longer offers."""

import dataclasses
import importlib
import inspect
import typing
from inspect import Parameter

POSITIONAL = (Parameter.POSITIONAL_ONLY.name, Parameter.POSITIONAL_OR_KEYWORD.name)
VARIADIC = (Parameter.VAR_POSITIONAL.name, Parameter.VAR_KEYWORD.name)


def resolve(path):
    """What `from a.b import c` gives for "a.b.c"."""
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """Each as [name, kind], and then its default's repr if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def _fields(kind):
    return (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mipool")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    protocols = {"__len__", "__iter__", "__getitem__", "__call__"}
    return sorted(name for name in names if not name.startswith("_") or name in protocols)


def describe(thing, methods=True):
    """Without `methods`, a class is described by its arguments and fields alone."""
    if typing.is_typeddict(thing):
        return {"keys": list(thing.__annotations__)}
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    if issubclass(thing, BaseException):
        return {"bases": [base.__name__ for base in thing.__mro__[1:]]}
    members = {}
    for name in _members(thing) if methods else _fields(thing):
        value = getattr(thing, name, None)
        members[name] = parameters(value) if inspect.isroutine(value) and callable(value) else None
    return {"parameters": parameters(thing), "members": members}


def broken_parameters(released, today, options=()):
    """Why a call that suited `released` could fail or change. `options` were its **keywords."""
    by_name = {each[0]: each for each in today}
    kinds = {each[1] for each in today}
    for position, (name, kind, *default) in enumerate(released):
        if kind == Parameter.VAR_KEYWORD.name and options and kind not in kinds:
            yield from (f"option {key} is gone" for key in options if key not in by_name)
        elif kind in VARIADIC:
            if kind not in kinds:
                yield f"*{name} is gone"
        elif name not in by_name:
            yield f"{name} is gone"
        else:
            now = by_name[name]
            if now[1] not in (kind, Parameter.POSITIONAL_OR_KEYWORD.name):
                yield f"{name} is now {now[1]}"
            elif kind in POSITIONAL and today.index(now) != position:
                yield f"{name} has moved"
            if default and now[2:] != default:
                yield f"the default of {name} is no longer {default[0]}"
    known = {each[0] for each in released}
    for name, kind, *default in today:
        if name not in known and kind not in VARIADIC and not default:
            yield f"{name} is new and required"


def broken(released, thing):
    """Everything in a stored description that the object no longer offers."""
    if "keys" in released:
        yield from (
            f"key {key} is gone" for key in released["keys"] if key not in thing.__annotations__
        )
    if "bases" in released:
        bases = {base.__name__ for base in thing.__mro__}
        yield from (f"no longer a {name}" for name in released["bases"] if name not in bases)
    if "parameters" in released:
        options = released.get("options", ())
        yield from broken_parameters(released["parameters"], parameters(thing), options)
    for name, signature in released.get("members", {}).items():
        if not hasattr(thing, name) and name not in _members(thing):
            yield f"{name} is gone"
        elif signature is not None:
            today = parameters(getattr(thing, name))
            yield from (f"{name}: {why}" for why in broken_parameters(signature, today))
