"""A regression that is only named, for an imputer to agree with."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mipool.analyses.base import Context
from mipool.analyses.models import cox, discrete, gee, glm, mixed, robust
from mipool.analyses.models.base import Model
from mipool.analyses.models.least_squares import LeastSquares
from mipool.analyses.options import FitOptions
from mipool.analyses.regression import Regression
from mipool.data import Scope, Table, split_formula
from mipool.errors import ArgumentError, OptionError, check_choice, suggestion


class Kind(NamedTuple):
    """What makes a model from keywords: `defaults`, and the `per_row` ones that default to None."""

    make: Callable[..., Model]
    defaults: Mapping[str, Any]
    per_row: tuple[str, ...] = ()

    @property
    def keywords(self) -> list[str]:
        return [*self.defaults, *self.per_row]


_RATES = "offset", "exposure"
MODELS = {
    "ols": Kind(LeastSquares, {}),
    "wls": Kind(LeastSquares, {}, ("weights",)),
    "quantreg": Kind(robust.QuantReg, {"q": 0.5}),
    "rlm": Kind(lambda M: robust.RLM(M), {"M": None}),
    "glm": Kind(glm.GLM, {"family": None}, (*_RATES, "var_weights")),
    "logit": Kind(glm.Logit, {}, ("offset",)),
    "probit": Kind(glm.Probit, {}, ("offset",)),
    "poisson": Kind(glm.Poisson, {}, _RATES),
    "negativebinomial": Kind(discrete.NegativeBinomial, {"loglike_method": "nb2"}, _RATES),
    "mnlogit": Kind(discrete.MNLogit, {}),
    "ordinal": Kind(discrete.Ordered, {"distr": "probit"}, ("offset",)),
    "phreg": Kind(
        cox.Cox, {"ties": "breslow"}, ("status", "entry", "strata", "offset", "groups", "weights")
    ),
    "gee": Kind(
        gee.GEE,
        {"family": None, "cov_struct": None},
        ("groups", "time", *_RATES, "weights", "dep_data"),
    ),
    "mixedlm": Kind(
        mixed.MixedLM,
        {"re_formula": None, "vc_formula": None, "reml": True},
        ("groups",),
    ),
}
"""Each model function's own arguments. A contract test holds them to the functions' signatures."""

_FIT_OPTIONS = list(inspect.signature(FitOptions).parameters)


def named_regression(
    table: Table, scope: Scope, formula: str, model: str, options: Mapping[str, Any]
) -> Regression:
    """The regression that the model function of this name would fit, given these arguments."""
    check_choice("model", model, MODELS)
    if options.get("groups") is None:  # the imputer still follows any clusters of the call
        model = {"mixedlm": "ols", "gee": "glm"}.get(model, model)
    kind, (left, right), options = MODELS[model], split_formula(formula), dict(options)
    fit_options = {name: value for name in _FIT_OPTIONS if (value := options.pop(name, None))}
    for name in options.keys() - set(kind.keywords):
        if name == "freq_weights" and model == "glm":
            raise OptionError(
                "freq_weights stand for several subjects, who each need their own imputations. "
                "Repeat each row that many times, and leave freq_weights out."
            )
        advice = suggestion(name, [*kind.keywords, *_FIT_OPTIONS, "subset"])
        raise ArgumentError(f"Compatible(model={model!r}) takes no {name}=. {advice}")
    if model == "phreg":
        if survival := re.fullmatch(r"Surv\((.+),(.+)\)", left):
            left, options["status"] = survival[1], survival[2].strip()
        if options.get("status") is None:
            raise OptionError(
                f"A Cox analysis needs its events. Write analysis='Surv({left}, status) ~ {right}'."
            )
    facts = dict(table.facts)
    context = Context(table, scope, None, FitOptions(**fit_options), None)
    regression = Regression(f"{left} ~ {right}", kind.make(**{**kind.defaults, **options}), context)
    table.facts = facts  # its lines for a summary are not about the call's own analysis
    return regression
