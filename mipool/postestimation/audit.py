"""Estimate an imputer's bias, by deleting more cells and imputing again.

A right imputer leaves the estimates where they were, on average. One that is wrong about the cells
that are deleted moves them, in proportion to how many it fills. So the bias from the cells that are
really missing is that shift, times their number over the number that were deleted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mipool.combiners import Estimates, Pooled
from mipool.data import Block, block_size
from mipool.engine import Imputations, Run
from mipool.engine.account import account
from mipool.engine.parallel import one_thread
from mipool.errors import FitError, OptionError
from mipool.imputers import Delta, Filler, ReferenceBased
from mipool.imputers.missingness import EvenUniforms, MissingnessModel
from mipool.kernels.linalg import Array

_PER_IMPUTATION, _LEAST, _MOST = 2, 60, 120
"""How many deletions are made. They cost two to three fits."""

_BASELINE = 10
"""How many imputations without further deletion they are compared with, in turn."""

_CALLS = 8
"""Deletions for a trial's imputer, which must be prepared again for each pattern."""

_MOST_DELETED = 0.5
"""Where most values are missing, deleting as many again would leave no donors. An imputer would
then fail in ways that it does not on the real data."""

_LEAST_DRAWS = 9


class Audit(NamedTuple):
    """Each term's estimated bias and its Monte Carlo error, in the estimates' own units.

    `ranks` has, for each column, where its observed values fell among their own imputations. They
    are uniform on (0, 1) if the imputer is calibrated.
    """

    bias: Array
    mcse: Array
    ranks: dict[str, Array]


def audit(result: Any, run: Run) -> Audit:
    """Audit a result's imputer; under a delta or a trial's strategy, its model for MAR."""
    rng = np.random.default_rng(0)
    if not isinstance(run.filling, Filler):
        run = _imputed_afresh(result, run)
    filler: Any = run.filling
    while isinstance(filler.imputer, Delta):
        filler = filler.inner
    with one_thread():
        if isinstance(filler.imputer, ReferenceBased):
            return _by_calls(result, run, filler.imputer, rng)
        if not filler.missing_at_random:
            raise OptionError("this imputer does not try to reproduce the observed values")
        return _by_blocks(run, filler, rng)


class _Mean:
    """A combiner for any imputer's draws, since only the estimates are wanted."""

    def combine(self, estimates: Estimates) -> Pooled:
        k = estimates.original.shape[1]
        return Pooled(estimates.original.mean(axis=0), np.full((k, k), np.nan))


def repeat_call(result: Any, **changes: Any) -> Any:
    """The result of the same call on the incomplete data, without resampling."""
    call, run = result._origin.call, result._run
    if call is None or isinstance(call.function, str):
        raise OptionError("it is made on the fit that this result came from")
    data = call.arguments["data"]
    plain = {
        "data": data._frame if isinstance(data, Imputations) else data,
        "pool": _Mean(),
        "seed": (run.record.seed or 0) + 1,
        **dict.fromkeys(["resample", "n_resamples", "auxiliary"]),
    }
    return call.function(**call.arguments | plain | changes)


def _imputed_afresh(result: Any, run: Run) -> Run:
    """A run in which the imputer of stored imputations is ready to impute again."""
    call, imputer = result._origin.call, run.filling.imputer
    data = call and call.arguments.get("data")
    if imputer is None or not isinstance(data, Imputations):
        raise OptionError("these imputations were stored without their imputer")
    if data._stack.recomputed:
        raise OptionError("these imputations were changed after they were stored")
    return repeat_call(result, imputer=imputer, n_imputations=2)._run


def _missingness(run: Run, filler: Any) -> MissingnessModel:
    """For the columns that are drawn, given the complete ones that the imputer knows of."""
    table, grouping = run.table, run.job.source.grouping
    fixed = {*filler.derived_from, *filler.structural, *filler.copied}
    names = [c for c in filler.columns if c not in fixed and table[c].replaced is None]
    if not names:
        raise OptionError("no column is drawn from values like its observed ones")
    roles = run.analysis.roles
    read = [*(roles.columns or ()), *account(filler, table).get("columns", ())]
    read = list(table.columns) if roles.columns is None else read
    read += filter(None, [table.layout.visit, table.layout.group])
    cluster = next(iter(grouping.clusters), None)
    known = [c for c in dict.fromkeys(read) if not table[c].n_missing and c != cluster]
    return MissingnessModel(table, names, known, ~run.subset.excluded, roles.discrete, cluster)


def _deleter(missingness: MissingnessModel, rng: np.random.Generator) -> Callable[[int], Array]:
    """From a count to the (J, count, n) masks of observed cells to delete."""
    uniforms = EvenUniforms(missingness.missing.shape, rng)

    def delete(count: int) -> Array:
        drawn = missingness.draw(uniforms.next(count), _MOST_DELETED)
        return drawn & ~missingness.missing[:, None]

    return delete


def _scale(missingness: MissingnessModel, run: Run, deleted: float) -> float:
    """The cells that are really missing, over the mean number that were deleted."""
    if not deleted:
        raise OptionError("too few values are missing for any to be deleted")
    return (missingness.missing & ~run.subset.excluded).sum() / deleted


def _by_blocks(run: Run, filler: Filler, rng: np.random.Generator) -> Audit:
    """Only the rows that lose a cell are replaced, so the other rows' noise cancels."""
    table, source, missingness = run.table, run.job.source, _missingness(run, filler)
    delete = _deleter(missingness, rng)
    ranks = {name: _Ranks(table[name].values) for name in missingness.names}
    fitted = source.n_imputations * (source.n_resamples + 1)
    deletions = int(np.clip(_PER_IMPUTATION * fitted, _LEAST, _MOST))
    filler.fill(baseline := Block.of(table, min(_BASELINE, block_size(table.n))), rng)
    before, shifts, cells = run.fit(baseline), [], 0
    for first in range(0, deletions, block_size(table.n)):
        partners = np.arange(first, min(first + block_size(table.n), deletions)) % len(baseline)
        deleted = delete(len(partners))
        masks = dict(zip(missingness.names, deleted))
        for name, inputs in filler.derived_from.items():
            masks[name] = np.any([0 * deleted[0], *(masks[c] for c in inputs if c in masks)], 0)
        block = replace(Block.of(table, len(partners)), parents=None)
        block = block.with_missing({c: mask | table[c].missing for c, mask in masks.items()})
        filler.fill(block, rng)
        for name, each in ranks.items():
            each.add(block.values(name), masks[name])
        touched = missingness.affected(deleted)
        for name in filler.columns:
            values = np.where(touched, block.values(name), baseline.values(name)[partners])
            block.fill(name, values.take(block.holes(name)))
        shifts.append(run.fit(block) - before[partners])
        cells += deleted.sum()
    scale = _scale(missingness, run, cells / deletions)
    found = {} if filler.deterministic else {c: each.uniform(rng) for c, each in ranks.items()}
    bias, variance = _mean(np.vstack(shifts))
    return Audit(scale * bias, scale * np.sqrt(variance), found)


def _by_calls(result: Any, run: Run, imputer: ReferenceBased, rng: np.random.Generator) -> Audit:
    table, missingness = run.table, _missingness(run, run.filling)
    options: dict[str, Any] = {"imputer": replace(imputer, strategy="mar", events=None)}
    options["n_imputations"] = 10
    deleted = _deleter(missingness, rng)(_CALLS)
    before = repeat_call(result, data=table.source, **options | {"n_imputations": _CALLS * 10})
    after = []
    for seed, masks in enumerate(deleted.swapaxes(0, 1)):
        data = table.source.copy()
        for name, mask in zip(missingness.names, masks):
            data[table.keys[name]] = data[table.keys[name]].mask(mask)
        again = repeat_call(result, data=data, seed=seed, **options)
        after.append(again.estimates.original.mean(axis=0))
    scale = _scale(missingness, run, deleted.sum() / _CALLS)
    (old, noise), (new, variance) = _mean(before.estimates.original), _mean(np.array(after))
    return Audit(scale * (new - old), scale * np.sqrt(noise + variance), {})


def _mean(estimates: Array) -> tuple[Array, Array]:
    """The mean of (any, k) estimates, and its Monte Carlo variance. A failed fit is NaN."""
    fitted = np.ma.masked_invalid(estimates)
    if fitted.count(axis=0).max() < len(fitted) / 2:
        raise FitError("most fits failed once more values were deleted")
    variance = fitted.var(axis=0) / np.maximum(fitted.count(axis=0) - 1, 1)
    return np.ma.filled(fitted.mean(axis=0), np.nan), np.ma.filled(variance, np.nan)


class _Ranks:
    """Counts, for each observed value of a column, its imputations and those below it."""

    def __init__(self, truth: Array) -> None:
        self._truth = truth
        self._draws, self._below, self._tied = np.zeros((3, len(truth)))

    def add(self, values: Array, deleted: Array) -> None:
        self._draws += deleted.sum(axis=0)
        self._below += (deleted & (values < self._truth)).sum(axis=0)
        self._tied += (deleted & (values == self._truth)).sum(axis=0)

    def uniform(self, rng: np.random.Generator) -> Array:
        """The randomised ranks of the values that were imputed often enough."""
        position = self._below + rng.random(len(self._truth)) * (self._tied + 1)
        return (position / (self._draws + 1))[self._draws >= _LEAST_DRAWS]
