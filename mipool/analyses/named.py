"""A regression that is only named, for an imputer to agree with."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from mipool.analyses.base import Context
from mipool.analyses.models import cox, discrete, glm
from mipool.analyses.models.base import Model
from mipool.analyses.models.least_squares import LeastSquares
from mipool.analyses.options import FitOptions
from mipool.analyses.regression import Regression
from mipool.data import Roles, Scope, Table, split_formula
from mipool.errors import OptionError, check_choice

# Models with the same kind of outcome are imputed alike.
_MODELS: dict[str, Callable[..., Model]] = {
    **dict.fromkeys(("ols", "wls", "glm", "quantreg", "rlm", "gee", "mixedlm"), LeastSquares),
    **dict.fromkeys(("logit", "probit"), glm.Logit),
    **dict.fromkeys(("poisson", "negativebinomial"), glm.Poisson),
    "mnlogit": discrete.MNLogit,
    "ordinal": partial(discrete.Ordered, "logit"),
    "phreg": partial(cox.Cox, "breslow"),
}


def roles_in(table: Table, scope: Scope, formula: str, model: str) -> Roles:
    """The columns' roles in a regression by the model function of this name."""
    check_choice("model", model, _MODELS)
    (left, right), options = split_formula(formula), {}
    if model == "phreg":
        survival = re.fullmatch(r"Surv\((.+),(.+)\)", left)
        if not survival:
            raise OptionError(
                f"A Cox analysis needs its events. Write analysis='Surv({left}, status) ~ {right}'."
            )
        left, options = survival[1], {"status": survival[2].strip()}
    facts = dict(table.facts)
    context = Context(table, scope, None, FitOptions(), None)
    roles = Regression(f"{left} ~ {right}", _MODELS[model](**options), context).roles
    table.facts = facts  # its lines for a summary are not about the call's own analysis
    return roles
