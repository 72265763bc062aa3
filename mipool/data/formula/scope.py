"""Where a formula finds its library and its variables."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.data.formula.snapshot import Snapshots
from mipool.errors import ArgumentError, caller, check_choice


@dataclass(frozen=True)
class Scope:
    """The formula library, and the caller's variables as they were at the call."""

    engine: str
    variables: Mapping[str, Any]

    @classmethod
    def capture(cls, engine: str | None = None, eval_env: Any = None) -> Scope:
        """Resolve `formula_engine` and `eval_env` as statsmodels does."""
        if engine is None:
            import statsmodels.formula

            engine = statsmodels.formula.options.formula_engine or "patsy"
        check_choice("formula_engine", engine, ("patsy", "formulaic"))
        defaults = {"np": np, "pd": pd}
        if eval_env is None or isinstance(eval_env, int):
            frame = caller()[0]
            for _ in range(eval_env or 0):
                frame = frame.f_back or frame
            maps = [] if eval_env == -1 else [dict(frame.f_locals), frame.f_globals]
            return cls(engine, Snapshots(ChainMap(*maps, defaults)))
        variables = getattr(eval_env, "namespace", eval_env)  # patsy's EvalEnvironment
        if not hasattr(variables, "get"):
            raise ArgumentError("eval_env must be a dict of variables, or a stack depth.")
        return cls(engine, Snapshots(ChainMap(variables, defaults)))
