"""The further imputations and fits behind `PooledResults.check`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from mipool.data import Roles, Table
from mipool.data.formula.python_code import RESCALING, STATEFUL
from mipool.engine import Imputations, Run
from mipool.engine.account import account
from mipool.errors import MipoolError, MipoolWarning, OptionError
from mipool.imputers import Compatible, Filler
from mipool.imputers.width import why_too_wide
from mipool.postestimation.audit import Audit, audit, repeat_call
from mipool.postestimation.check import BIAS, COMPLETE, CONVERGENCE, COVERAGE, OTHER, Check

Row = tuple[str, str, float, float, bool, float]

_IMPUTATIONS = 20
_SHIFT = 0.6
"""In standard errors, beyond Monte Carlo error. A bias of this size takes 95% coverage to 91%."""

_CHANCE_SHIFT = 2.0
"""Two imputers that are both right often differ by one standard error, and seldom by this."""

_BIAS, _BIAS_ERRORS = 0.5, 1.5
"""An estimated bias is flagged if it exceeds the first, in standard errors, by the second, in Monte
Carlo errors. That lies between a right imputer's noise and a bias of one standard error."""


def check(result: Any, run: Run) -> Check:
    """Make each check that the result allows, and say why the others were not made."""
    if not run.filling.columns:
        raise OptionError("Nothing was imputed, so there are no imputations to check.")
    other, label = _other_imputer(result, run)
    audited = cache(partial(audit, result, run))
    checks: dict[str, Callable[[], Iterator[Row]]] = {
        BIAS: lambda: _bias(result, audited()),
        CONVERGENCE: lambda: _convergence(run),
        OTHER: lambda: _under_other_imputer(result, run, other),
        COMPLETE: lambda: _shifts(COMPLETE, result, result.complete_cases(), np.nan),
        COVERAGE: lambda: _coverage(audited()),
    }
    rows: list[Row] = []
    skipped = {}
    with warnings.catch_warnings(action="ignore", category=MipoolWarning):
        for name, make in checks.items():
            try:
                rows += list(make())
            except MipoolError as error:
                skipped[name] = str(error).split(". ")[0].rstrip(".")
    return Check(rows, result.estimates.names, label, skipped)


def _is_nuisance(term: str, result: Any) -> bool:
    """An intercept beside slopes depends on where 0 is, so is not flagged. Alone, it is a mean."""
    return term.endswith("Intercept") and not all(
        name.endswith("Intercept") for name in result.estimates.names
    )


def _bias(result: Any, found: Audit) -> Iterator[Row]:
    errors = result._inference.pooled.bse
    with np.errstate(all="ignore"):
        biases, noise = found.bias / errors, found.mcse / errors
    for term, bias, mcse in zip(result.estimates.names, biases, noise):
        limit = np.nan if _is_nuisance(term, result) else _BIAS + _BIAS_ERRORS * mcse
        yield BIAS, term, bias, limit, abs(bias) > limit, mcse


def _convergence(run: Run) -> Iterator[Row]:
    if found := _filler(run).convergence():
        used, (needed, agreed, _) = found
        # The estimate of what is needed is itself noisy, and errs on the safe side.
        yield CONVERGENCE, "chains", needed, 1.5 * used, needed > 1.5 * used or not agreed, np.nan


def _filler(run: Run) -> Filler:
    if not isinstance(run.filling, Filler):
        raise OptionError("these imputations were stored")
    return run.filling


def _other_imputer(result: Any, run: Run) -> tuple[str | None, str]:
    """An imputer of another kind, and a phrase for it."""
    if isinstance(run.filling.imputer, Compatible):
        return "pmm", "PMM"
    roles = run.analysis.roles
    if roles.suits_compatible and not why_too_wide(
        _table(result, run), roles, _auxiliary(result, run)
    ):
        return None, "Compatible"
    return ("normal", "Normal") if "Normal" not in run.filling.label else ("pmm", "PMM")


def _table(result: Any, run: Run) -> Table:
    """The data that were imputed. A run on stored imputations keeps only the analysis' columns."""
    call = result._origin.call
    data = call.arguments.get("data") if call else None
    return data._table if isinstance(data, Imputations) else run.table


def _auxiliary(result: Any, run: Run) -> list[str]:
    """The imputer's predictors beyond the analysis. Without them, another would assume more."""
    table, analysed = _table(result, run), run.analysis.roles.columns or ()
    read = account(run.filling, table).get("columns", ())
    return [name for name in read if name in table.keys and name not in analysed]


def _under_other_imputer(result: Any, run: Run, other: str | None) -> Iterator[Row]:
    if not run.filling.missing_at_random or run.table.layout.subject or run.filling.structural:
        raise OptionError("no other imputer makes the same assumption")
    again = repeat_call(
        result,
        imputer=other,
        auxiliary=_auxiliary(result, run) or None,
        pool=None if run.analysis.has_variance else "population",
        n_imputations=_IMPUTATIONS,
    )
    if other == "pmm":  # it is wrong too often to be evidence against another imputer
        return _shifts(OTHER, result, again, np.nan)
    could_be_right = _matching_could_be_right(run.analysis.roles)
    return _shifts(OTHER, result, again, _CHANCE_SHIFT if could_be_right else _SHIFT)


def _matching_could_be_right(roles: Roles) -> bool:
    """It cannot follow curves or interactions, or a link other than the identity and the logit."""
    design = roles.design
    if design is None:
        return True
    additive = all(len(design.reads(term)) < 2 for term in design.terms)
    codes = [code for code in design.factors.values() if set(code.columns) & set(design.incomplete)]
    splines = STATEFUL - RESCALING
    one_term_each = len(codes) == len(design.incomplete) and not any(
        c.calls & splines for c in codes
    )
    return additive and one_term_each and (roles.normal_errors or roles.family == "binary")


def _shifts(name: str, result: Any, again: Any, allowed: float) -> Iterator[Row]:
    """How far each estimate moves, in the result's standard errors."""
    own, theirs = result.summary_frame(), again.summary_frame().reindex(result.mcse.index)
    shifts = (theirs["estimate"] - own["estimate"]) / own["se"]
    noise = np.hypot(result.mcse["estimate"].fillna(0), again.mcse["estimate"].fillna(0))
    noise = noise.reindex(shifts.index) / own["se"]
    for term, shift, mcse in zip(result.estimates.names, shifts, noise):
        limit = np.nan if _is_nuisance(term, result) else allowed + 1.5 * mcse
        yield name, term, shift, limit, abs(shift) > limit, mcse


def _coverage(found: Audit) -> Iterator[Row]:
    """How often an observed value lies in the 90% interval of its own imputations."""
    ranks = {name: each for name, each in found.ranks.items() if len(each)}
    if not ranks:
        raise OptionError("no observed value was drawn again often enough")
    for name, each in ranks.items():
        covered, mcse = float(np.mean(np.abs(each - 0.5) < 0.45)), np.sqrt(0.09 / len(each))
        # A few donors cannot span a whole interval, so sound matching covers about 85%.
        limit = 0.84 - 3 * mcse
        yield COVERAGE, name, covered, limit, covered < limit, mcse
