"""The further imputations and fits behind `PooledResults.check`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mipool.data import Roles, Table, block_size
from mipool.data.formula.python_code import RESCALING, STATEFUL
from mipool.engine import Imputations, Run
from mipool.engine.account import account
from mipool.errors import MipoolError, MipoolWarning, OptionError
from mipool.imputers import Compatible, Filler
from mipool.imputers.width import why_too_wide
from mipool.kernels.linalg import Array
from mipool.postestimation.check import COMPLETE, CONVERGENCE, COVERAGE, OTHER, Check

Row = tuple[str, str, float, float, bool]

_IMPUTATIONS = 20
_SHIFT = 0.6
"""In standard errors, beyond Monte Carlo error. A bias of this size takes 95% coverage to 91%."""

_CHANCE_SHIFT = 2.0
"""Two imputers that are both right often differ by one standard error, and seldom by this."""

_FOLDS, _HELD_OUT, _DRAWS = 3, 0.1, 19  # the range of 19 draws covers 90%


def check(result: Any, run: Run) -> Check:
    """Make each check that the result allows, and say why the others were not made."""
    if not run.filling.columns:
        raise OptionError("Nothing was imputed, so there are no imputations to check.")
    other, label = _other_imputer(result, run)
    checks: dict[str, Callable[[], Iterator[Row]]] = {
        CONVERGENCE: lambda: _convergence(run),
        OTHER: lambda: _under_other_imputer(result, run, other),
        COMPLETE: lambda: _shifts(COMPLETE, result, result.complete_cases(), np.nan),
        COVERAGE: lambda: _coverage(run),
    }
    rows: list[Row] = []
    skipped = {}
    with warnings.catch_warnings(action="ignore", category=MipoolWarning):
        for name, make in checks.items():
            try:
                rows += list(make())
            except MipoolError as error:
                skipped[name] = str(error).split(". ")[0].rstrip(".")
    return Check(rows, label, skipped)


def _convergence(run: Run) -> Iterator[Row]:
    if found := _filler(run).convergence():
        used, (needed, agreed) = found
        # The estimate of what is needed is itself noisy, and errs on the safe side.
        yield CONVERGENCE, "chains", needed, 1.5 * used, needed > 1.5 * used or not agreed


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
    call = result._origin.call
    if call is None or isinstance(call.function, str):
        raise OptionError("it is made on the fit that this result came from")
    if not run.filling.missing_at_random or run.table.layout.subject or run.filling.structural:
        raise OptionError("no other imputer makes the same assumption")
    data = call.arguments["data"]
    changes = {
        "data": data._frame if isinstance(data, Imputations) else data,
        "imputer": other,
        "auxiliary": _auxiliary(result, run) or None,
        "pool": None if run.analysis.has_variance else "population",
        "n_imputations": _IMPUTATIONS,
        "seed": (run.record.seed or 0) + 1,
        **dict.fromkeys(["resample", "n_resamples"]),
    }
    again = call.function(**call.arguments | changes)
    if _matching_could_be_right(run.analysis.roles):
        return _shifts(OTHER, result, again, _CHANCE_SHIFT)
    # PMM is expected to be wrong here, so it is no evidence against Compatible.
    compatible = isinstance(run.filling.imputer, Compatible)
    return _shifts(OTHER, result, again, np.nan if compatible else _SHIFT)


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
    limits = allowed + 1.5 * noise.reindex(shifts.index) / own["se"]
    for term, shift, limit in zip(result.estimates.names, shifts, limits):
        limit = np.nan if term.endswith("Intercept") else limit
        yield name, term, shift, limit, abs(shift) > limit


def _coverage(run: Run) -> Iterator[Row]:
    """Hide some observed values, impute them, and see where they fall among their draws."""
    filler, table, rng = _filler(run), run.table, np.random.default_rng(0)
    if not filler.missing_at_random or filler.deterministic or table.layout.subject:
        raise OptionError("this imputer does not try to reproduce the observed values")
    analysed = np.ones(table.n, bool) if run.subset.rows is None else run.subset.rows
    names = [c for c in filler.columns if c not in (*filler.derived_from, *filler.structural)]
    if not names:
        raise OptionError("censored or skipped values are not like the observed ones")
    covered: dict[str, list[Array]] = {name: [] for name in names}
    for _ in range(_FOLDS):
        # Columns that go missing together, such as a factor's dummies, are hidden together.
        picks = {table[c].missing.tobytes(): rng.random(table.n) < _HELD_OUT for c in names}
        hidden = {
            c: picks[table[c].missing.tobytes()] & ~table[c].missing & analysed for c in names
        }
        draws = _imputed_again(run, filler, hidden, rng)
        for name in names:
            truth = table[name].values[hidden[name]]
            below, tied = (draws[name] < truth).sum(axis=0), (draws[name] == truth).sum(axis=0)
            rank = below + rng.integers(tied + 1)
            covered[name].append((rank > 0) & (rank < _DRAWS))
    for name in names:
        if len(hits := np.concatenate(covered[name])):
            # A few donors cannot span a whole interval, so sound matching covers about 85%.
            limit = 0.84 - 3 * np.sqrt(0.09 / len(hits))
            yield COVERAGE, name, hits.mean(), limit, hits.mean() < limit


def _imputed_again(
    run: Run, filler: Filler, hidden: dict[str, Array], rng: np.random.Generator
) -> dict[str, Array]:
    masks = {name: run.table[name].missing | mask for name, mask in hidden.items()}
    for name, inputs in filler.derived_from.items():
        masks[name] = np.any(
            [run.table[name].missing, *(masks[c] for c in inputs if c in masks)], 0
        )
    first, size = next(run.completed(subset=False)), block_size(run.table.n)
    parts = []
    for done in range(0, _DRAWS, size):
        block = first.select(np.zeros(min(size, _DRAWS - done), np.intp))
        block = block.with_missing(
            {c: np.broadcast_to(m, block.rows.shape) for c, m in masks.items()}
        )
        filler.fill(block, rng)
        parts.append({name: block.values(name)[:, mask] for name, mask in hidden.items()})
    return {name: np.vstack([part[name] for part in parts]) for name in hidden}
