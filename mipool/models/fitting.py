"""What every model function does: plan, run and pool, and remember the call."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator
from functools import partial, wraps
from typing import Any, TypeVar, cast

from mipool.analyses import Regression
from mipool.analyses.models.base import Model
from mipool.data import Scope
from mipool.engine import Build, Imputations, Options, plan, run
from mipool.engine.options import shows_options
from mipool.models.precise import check_extensible, take_automatic, until_precise
from mipool.results import PooledResults
from mipool.results.call import RESUME, Call, UsedVariables

_Function = TypeVar("_Function", bound=Callable[..., PooledResults])

_SHARED = {
    "formula": "As in statsmodels. It is run as Python code.",
    "data": "A pandas or polars frame, a dict of arrays, or `Imputations`.",
}
_PARAMETERS, _RETURNS = "\nParameters\n----------\n", "\nReturns\n-------\n"


def pooled(build: Build, data: Any, options: Any) -> PooledResults:
    """Plan, run and pool. For a result that was unpickled, plan and take its stored run."""
    resume = options.pop(RESUME, None)
    # Stored imputations have their counts, and planning says so.
    automatic = None if isinstance(data, Imputations) else take_automatic(options)
    job = plan(build, data, options)
    if automatic:
        check_extensible(automatic, job.source.n_resamples)
    finished = (resume or run)(job)
    finished = until_precise(finished, automatic) if automatic else finished
    result = PooledResults(finished.estimates, job.combiner, finished)
    return result if resume else result._warned()


def regression(model: Model, formula: str, data: Any, options: Options) -> PooledResults:
    """`pooled`, for a model and its formula."""
    return pooled(partial(Regression, formula, model), data, options)


def model_function(function: _Function) -> _Function:
    """Show the shared options, and keep each call with its result so that it can be pickled.

    The function takes `data` and `**options`, and returns `pooled(..., Options(**options))`.
    """
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def remembering(*given: Any, **named: Any) -> PooledResults:
        named = {k: list(v) if isinstance(v, Iterator) else v for k, v in named.items()}
        scope = Scope.capture(named.get("formula_engine"), named.get("eval_env"))
        named |= {"formula_engine": scope.engine, "eval_env": UsedVariables(scope.variables)}
        result = function(*given, **named)
        assert result._origin is not None
        arguments = dict(zip(names, given)) | named
        result._origin.call = Call.of(remembering, arguments, result._origin.run)
        return result

    remembering.__doc__ = _with_shared_sections(inspect.getdoc(function) or "", names)
    return cast(_Function, shows_options(Options)(remembering))


def _with_shared_sections(text: str, names: list[str]) -> str:
    """A docstring with the parameters that it leaves out, and what the function returns."""
    head, *rest = re.split(r"(?=\n(?:References|Examples)\n)", text, maxsplit=1)
    summary, _, own = head.partition(_PARAMETERS)
    shared = "".join(
        f"{name}\n    {meaning}\n"
        for name, meaning in _SHARED.items()
        if name in names and f"\n{name}\n" not in text
    )
    returns = "" if _RETURNS in text else f"{_RETURNS}PooledResults\n"
    return "".join([summary, _PARAMETERS, shared, own, returns, *rest])
