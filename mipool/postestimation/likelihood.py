"""What rests on likelihoods: the likelihood-ratio test and pseudo R²."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mipool.analyses import FitOptions, Regression
from mipool.analyses.models.base import Model
from mipool.analyses.models.cox import Cox, as_block
from mipool.analyses.models.discrete import NegativeBinomial
from mipool.analyses.models.glm import GLM
from mipool.analyses.models.least_squares import LeastSquares
from mipool.analyses.models.problem import Problem
from mipool.combiners import Combiner, Needs
from mipool.combiners.base import PROPER
from mipool.data import Design, Scope
from mipool.engine import Run
from mipool.errors import (
    ArgumentError,
    OptionError,
    check_choice,
)
from mipool.kernels.linalg import Array
from mipool.postestimation.hypotheses import WaldTest, f_test
from mipool.postestimation.new_rows import on_common_scale
from mipool.postestimation.survival.subjects import Subjects

MAX_STACKED_CELLS = 200_000_000


def likelihood_ratio(run: Run, full: Regression, combiner: Combiner, other: Any) -> WaldTest:
    """D4 (Chan and Meng 2022). The reduced terms are fitted to the full model's imputations."""
    _require_likelihood(run, full, "A likelihood-ratio test", "Use wald_test.")
    estimates, m = run.estimates, len(run.estimates.original)
    plain = estimates.resample is None and not Needs.of(combiner).census
    if not plain or estimates.influence is not None or not estimates.draws <= PROPER:
        raise OptionError(
            "A likelihood-ratio test makes the assumptions of Rubin's rules, and would ignore this "
            "result's own variance. Use wald_test, or fit without resample= and pool=."
        )
    weighted = isinstance(full.model, Cox) and "weights" in full.model.columns
    robust = not full.options.is_model_based or "groups" in full.model.columns or weighted
    if robust or run.record.subset_imputed or full.doubt_covariance():
        raise OptionError(
            "A likelihood-ratio test trusts the model's own variance, so it does not suit a robust "
            "one, sampling weights, or a subset of imputed values. Use wald_test."
        )
    if m * run.nobs * len(full.design.names) > MAX_STACKED_CELLS:
        raise OptionError("The imputations are too large to stack for this test. Use wald_test.")
    reduced = _reduced_design(full, other)
    full = on_common_scale(run, full) if full.follows_data_sets else full
    large, small = (list(_problems(run, full, each)) for each in (full.design, reduced))
    k = (large[0].x.shape[1] - small[0].x.shape[1]) * (len(full.model.equations) or 1)
    x, inner = (np.vstack([np.ones((full.skip, len(p[0].x))), p[0].x.T]) for p in (large, small))
    left = inner.T - x.T @ np.linalg.lstsq(x.T, inner.T)[0]
    if k < 1 or np.abs(left).max() > 1e-6:
        raise OptionError(
            f"{reduced.text!r} is not nested in {full.design.text!r}. Call this on the larger "
            "model, with one that has only some of its terms."
        )

    def ratio(a: Problem, b: Problem) -> float:
        return 2 * (_maximum(full.model, a) - _maximum(full.model, b))

    stacked = mean = float(np.mean(list(map(ratio, large, small))))
    if m > 1:
        stacked = ratio(_stacked(full.model, large), _stacked(full.model, small)) / m
    r = (m + 1) / (k * (m - 1)) * (mean - stacked) if mean > stacked + 1e-9 else 0.0
    df = k * (m - 1) * (1 + 1 / r) ** 2 if r else np.inf
    text, title = f"against ~ {reduced.text}", "Likelihood-ratio test" + " (D4)" * (m > 1)
    return f_test(max(stacked, 0) / (k * (1 + r)), k, df, text, title)


def pseudo_rsquared(run: Run, regression: Regression, kind: str) -> Array:
    """McFadden's, Cox and Snell's or Nagelkerke's measure in each imputation."""
    check_choice("kind", kind, ("cs", "mcf", "nagelkerke"))
    model = regression.model
    _require_likelihood(run, regression, "A pseudo R-squared", "Leave it out.")
    if kind != "cs" and (model.response == "number" and not isinstance(model, Cox)):
        raise OptionError("That measure is for discrete outcomes. Use kind='cs', or rsquared.")
    values, subjects = [], Subjects(regression) if isinstance(model, Cox) else None
    for problem in _problems(run, regression, regression.design):
        n, fitted = len(problem.x), _maximum(model, problem)
        null = _maximum(model, replace(problem, x=np.ones((n, 1 - regression.skip))))
        n = subjects.first_rows(as_block(problem)).sum() if subjects else n
        value = 1 - fitted / null if kind == "mcf" else -np.expm1(2 * (null - fitted) / n)
        values.append(value / -np.expm1(2 * null / n) if kind == "nagelkerke" else value)
    return np.array(values)


def _require_likelihood(run: Run, regression: Regression, what: str, remedy: str) -> None:
    model = regression.model
    known = isinstance(model, Cox | NegativeBinomial | LeastSquares) or bool(model.level_names)
    if isinstance(model, GLM):
        known = model.has_fixed_scale or model.linear
    if run.table.survey is not None:
        raise OptionError(f"{what} needs a likelihood, which a survey design has not. {remedy}")
    if not (known or (model.has_scores and not isinstance(model, GLM))) or (
        "scale" in regression.options.fit_kwds
    ):
        raise OptionError(
            f"{what} needs a likelihood that is maximised in every parameter, which this "
            f"{model.title} has not. {remedy}"
        )


def _reduced_design(full: Regression, other: Any) -> Design:
    """The other model's terms, on the full model's data."""
    design, source = full.design, full.design
    if isinstance(other, str):
        left, _, text = other.rpartition("~")
        same = left.strip() in ("", full.outcome.text)
    elif isinstance(other, Regression):
        text, source = other.design.text, other.design
        ours, theirs = (
            (each.title, each.outcome.text, getattr(each.model, "ties", 0), *each.model.columns)
            for each in (full, other)
        )
        same = ours == theirs and np.array_equal(design.rows, source.rows)
        pairs = [*zip(full.model.columns.values(), other.model.columns.values())]
        pairs += [(c, c) for c in (*full.outcome.columns, *source.columns) if c in design.table]
        same = same and all(
            np.array_equal(design.table[a].values, source.table[b].values, equal_nan=True)
            for a, b in pairs
        )
    else:
        raise ArgumentError("Give the reduced model as a regression's result, or as a formula.")
    if not same:
        raise OptionError(
            "The two models differ in their kind, outcome, options or rows. Fit both alike, or "
            "give only the reduced terms, as in compare_lr_test('~ age + sex')."
        )
    if set(source.columns) - set(design.columns):
        raise OptionError(
            f"{text!r} is not nested in {design.text!r}. Call this on the larger model."
        )
    scope = Scope(source.evaluator.engine, {"np": np, **source.evaluator.variables})
    rows = None if design.rows.all() else design.rows
    return Design(text.strip(), design.table, scope, rows)


def _problems(run: Run, regression: Regression, design: Design) -> Iterator[Problem]:
    """Each imputation, with this design's well-conditioned columns."""
    for block in run.completed():
        problem = regression.problem(block, design.whitened(block)[:, regression.skip :])
        yield from (problem.one(index, block.kept(index)) for index in range(len(block)))


def _stacked(model: Model, problems: list[Problem]) -> Problem:
    """The imputations end to end. In a Cox model each keeps its own risk sets."""
    rows = {name: np.concatenate([p.rows[name] for p in problems]) for name in problems[0].rows}
    if isinstance(model, Cox):
        copy = np.repeat(np.arange(len(problems)), [len(p.y) for p in problems])
        rows["strata"] = rows.get("strata", 0) * len(problems) + copy
    y, x = np.concatenate([p.y for p in problems]), np.vstack([p.x for p in problems])
    return Problem(y, x, rows, problems[0].options)


def _maximum(model: Model, problem: Problem) -> float:
    """The highest log likelihood."""
    problem = replace(problem, options=FitOptions())
    block, k = as_block(problem), problem.x.shape[1]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if not k and model.level_names:  # only thresholds, which fit the levels' shares
            counts = np.bincount(problem.y.astype(np.intp))
            if "offset" in problem.rows:
                raise OptionError("An ordinal model with an offset needs a predictor. Keep one.")
            return float(counts @ np.log(counts / counts.sum()))
        if isinstance(model, Cox) or model.level_names:
            params = _estimates(model, problem) if k else np.empty(0)
            if isinstance(model, Cox):
                return model.likelihood(block, params[None]).value()
            chances = model.probabilities(problem.x.T, params, problem.offset)
            return float(np.log(np.take_along_axis(chances, block.y.astype(np.intp), 0)).sum())
        built, params = model.build(problem), _estimates(model, problem)
        if isinstance(model, GLM) and model.linear:  # its loglike does not profile the scale
            return float(built.fit().llf)
        if isinstance(model, NegativeBinomial):  # its loglike may take alpha or its log
            return float(built.fit(params, disp=0, maxiter=500).llf)
        return float(built.loglike(params))


def _estimates(model: Model, problem: Problem) -> Array:
    twin = model.twin(as_block(problem), None)
    return twin.params[0] if twin and twin.ok[0] else model.fit(problem).params
