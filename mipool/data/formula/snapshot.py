"""Copies of the caller's variables and functions, which their later edits do not reach."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy, deepcopy
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any


class Snapshots(Mapping[str, Any]):
    """Variables, each as it was when it was first looked up."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._variables, self._taken = variables, dict[str, Any]()

    def __getitem__(self, name: str) -> Any:
        if name not in self._taken:
            self._taken[name] = snapshot(self._variables[name])
        return self._taken[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


def snapshot(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """A value as it is now. The caller's own function is copied with the variables that it reads.

    A library's code is shared, and so is whatever cannot be copied.
    """
    seen = {} if seen is None else seen
    if id(value) in seen:
        return seen[id(value)]
    if isinstance(value, FunctionType):
        return value if _is_library(value.__module__) else _function(value, seen)
    if isinstance(value, ModuleType | type):
        return _namespace(value, seen)
    if isinstance(value, partial):
        parts = snapshot((value.func, value.args, value.keywords), seen)
        return partial(parts[0], *parts[1], **parts[2])
    if isinstance(value, MethodType) and not _is_library(value.__module__):
        return MethodType(*snapshot((value.__func__, value.__self__), seen))
    if type(value) is dict:
        seen[id(value)] = copied = {}
        copied.update({key: snapshot(each, seen) for key, each in value.items()})
        return copied
    if type(value) is tuple or (type(value) is list and any(map(callable, value))):
        return type(value)(snapshot(each, seen) for each in value)
    if hasattr(value, "pyfunc"):  # np.vectorize
        vectorised = copy(value)
        vectorised.pyfunc = snapshot(value.pyfunc, seen)
        return vectorised
    with suppress(Exception):
        return deepcopy(value)
    return value


def _is_library(name: str | None) -> bool:
    package = str(name).split(".")[0]
    path = str(getattr(sys.modules.get(package), "__file__", ""))
    installed = "-packages" in path and package != "__main__"
    return package == "mipool" or package in sys.stdlib_module_names or installed


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _function(function: FunctionType, seen: dict[int, Any]) -> FunctionType:
    variables, cells = dict(function.__globals__), function.__closure__ or ()
    closure = tuple(CellType() for _ in cells)
    copied = seen[id(function)] = FunctionType(function.__code__, variables, None, None, closure)
    for name in _names(function.__code__) & variables.keys():
        variables[name] = snapshot(variables[name], seen)
    for new, old in zip(closure, cells):
        with suppress(ValueError):  # a variable that is not yet assigned
            new.cell_contents = snapshot(old.cell_contents, seen)
    copied.__defaults__ = snapshot(function.__defaults__, seen)
    copied.__kwdefaults__ = snapshot(function.__kwdefaults__, seen)
    copied.__name__, copied.__qualname__ = function.__name__, function.__qualname__
    vars(copied).update(vars(function))
    return copied


def _namespace(owner: ModuleType | type, seen: dict[int, Any]) -> Any:
    """A module or a class of the caller's, with its settings as they are now."""
    home = owner.__name__ if isinstance(owner, ModuleType) else owner.__module__
    if _is_library(home) or type(owner) not in (ModuleType, type) or hasattr(owner, "__path__"):
        return owner
    plain = int | float | str | list | tuple | dict | set
    settings = {k: v for k, v in vars(owner).items() if k[0] != "_" and isinstance(v, plain)}
    if not settings:
        return owner
    if isinstance(owner, type):
        return type(owner.__name__, (owner,), {k: snapshot(v, seen) for k, v in settings.items()})
    seen[id(owner)] = module = ModuleType(home)
    own = {k: v for k, v in vars(owner).items() if getattr(v, "__globals__", 0) is vars(owner)}
    vars(module).update(vars(owner) | {k: snapshot(v, seen) for k, v in (settings | own).items()})
    return module
