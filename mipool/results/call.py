"""The call that made a result, in a form that can be made again."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from copy import copy
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mipool.data import as_frame
from mipool.data.formula.snapshot import snapshot
from mipool.data.frame import empty_rows, named_columns
from mipool.engine import Imputations, Run

RESUME = "_resume"
"""The private option by which a model function is given a finished run in place of making one."""


class UsedVariables(dict[str, Any]):
    """Looks up the caller's variables, and keeps only those that were asked for."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._variables = variables

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._variables[name])

    def __contains__(self, name: object) -> bool:
        return name in self._variables


class Call(NamedTuple):
    """A model function or the name of a method, and its arguments. A method's include `self`."""

    function: Callable[..., Any] | str
    arguments: dict[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: dict[str, Any], run: Run) -> Call:
        """A private copy of a call, with the defaults that its run resolved."""
        kept = {k: _copied(v) for k, v in arguments.items() if k not in ("data", RESUME)}
        data, record = arguments["data"], run.record
        used = {*run.table.keys, *(each for each in kept.values() if isinstance(each, str))}
        kept["pool"] = run.job.combiner
        if isinstance(data, Imputations):
            used.update(data._method.account.get("columns", ()))  # `check` imputes with them
            frame = named_columns(data._frame, used)
            kept["data"] = Imputations(frame, data._stack, data._method, data.imputer)
            return cls(function, kept)
        sizes = {"n_imputations": record.n_imputations}
        if record.n_resamples and not run.estimates.exhaustive:
            sizes["n_resamples"] = record.n_resamples
        resolved = {"imputer": record.imputer, "seed": record.seed, **sizes}
        return cls(function, kept | resolved | {"data": _narrowed(as_frame(data), used)})

    def repeat(self, resume: Callable[..., Run]) -> Run:
        """Make the call again. `resume` turns a model function's job into its finished run."""
        arguments = dict(self.arguments)
        if isinstance(self.function, str):
            return getattr(arguments.pop("self"), self.function)(**arguments)._run
        return self.function(**arguments, **{RESUME: resume})._run


def _copied(value: Any) -> Any:
    """A value that is safe from the caller's later edits."""
    if isinstance(value, FunctionType | partial):
        return snapshot(value)
    if type(value) in (dict, UsedVariables):
        return {key: _copied(each) for key, each in value.items()}
    return copy(value) if isinstance(value, list | np.ndarray | pd.Series | pd.DataFrame) else value


def _narrowed(frame: pd.DataFrame, used: Collection[str]) -> pd.DataFrame:
    """A copy of the used columns, in which no further row is ignored for being empty."""
    narrow = named_columns(frame, used).copy()
    if (emptied := empty_rows(narrow)).any() and (emptied > (empty := empty_rows(frame))).any():
        narrow["other columns"] = np.where(empty, np.nan, 1.0)
    return narrow
