"""Run methods on many generated data sets."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mipool.engine.options import as_seed
from mipool.engine.parallel import in_order
from mipool.engine.progress import progress_bar
from mipool.errors import (
    ArgumentError,
    ColumnError,
    DataError,
    FitError,
    Notes,
    OptionError,
    check_count,
    check_fraction,
    listing,
    suggestion,
)
from mipool.simulation.performance import CoverageResults
from mipool.simulation.sampling import Seed

# What an unlucky data set can cause. Anything else is a mistake in the study, and stops it.
_FAILURES = (FitError, DataError, np.linalg.LinAlgError, ArithmeticError)
_FIGURES = ["estimate", "se", "lower", "upper"]


def coverage(
    generator: Callable[..., pd.DataFrame],
    methods: Mapping[str, Callable[..., Any]],
    n_datasets: int | range = 1000,
    *,
    repool: Mapping[str, tuple[str, Any]] | None = None,
    truth: Mapping[str, float] | None = None,
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> CoverageResults:
    """Measure the bias, standard errors, width and coverage of methods by simulation.

    Parameters
    ----------
    generator : callable
        ``generator(seed=rng)`` returns one data set, given a NumPy Generator.
    methods : dict
        From a name to a function ``method(data, seed=int)`` that returns a result with ``params``,
        ``bse`` and ``conf_int``: ours, or a statsmodels fit. Each sees the same data sets.
    n_datasets : int or range
        A range picks data sets by number, so that a seeded study can be run in parts.
    repool : dict, optional
        From a name to ``(method, pool)``: that method's replicates pooled anew, with no refit.
    truth : dict, optional
        From term to true value. By default each data set's ``attrs["truth"]``, for the terms that
        a method estimates.
    alpha : float
        The intervals have nominal coverage ``1 - alpha``.
    seed : int or Generator, optional
        A method's numbers depend on this and on its name, not on `n_jobs` or the other methods.
    n_jobs : int
        Data sets run at once, as in joblib.
    progress : bool, optional
        By default a bar appears after 2 s on a terminal or in a notebook.

    Notes
    -----
    A fit that fails, or has no finite interval, counts as a failure and is left out of the other
    figures, with a warning. The methods' own warnings are counted, not shown.

    Returns
    -------
    CoverageResults

    Examples
    --------
    >>> from functools import partial
    >>> import mipool
    >>> from mipool.simulation import coverage, insulin
    >>> fit = partial(mipool.ols, "loginsindex ~ age + weight*sex", imputer="normal",
    ...               resample="boot", n_resamples=100)
    >>> study = coverage(partial(insulin, n=200), {"von Hippel": fit}, 5, seed=1,
    ...                  repool={"Percentile": ("von Hippel", "percentile")})
    >>> study.table.xs("weight", level="term")["datasets"].to_dict()
    {'von Hippel': 5, 'Percentile': 5}
    """
    if not isinstance(n_datasets, range):
        check_count("n_datasets", n_datasets)
        n_datasets = range(int(n_datasets))
    if not n_datasets or min(n_datasets) < 0:
        raise OptionError(f"n_datasets={n_datasets} must hold numbers of data sets, from 0 up.")
    study = _Study(generator, methods, repool or {}, truth, alpha, as_seed(seed))
    rows = []
    with progress_bar(len(n_datasets), progress, "data sets") as bar:
        for part in in_order(study.run, n_datasets, n_jobs):
            rows += part
            bar.update()
    runs = pd.DataFrame(rows)
    runs = _spread_failures(runs.astype(dict.fromkeys(["truth", *_FIGURES], float)))
    result = CoverageResults(runs, alpha, study.seed)
    Notes(dict.fromkeys(result.failure_notes(), True)).emit()
    return result


@dataclass(frozen=True)
class _Study:
    generator: Callable[..., pd.DataFrame]
    methods: Mapping[str, Callable[..., Any]]
    repool: Mapping[str, tuple[str, Any]]
    truth: Mapping[str, float] | None
    alpha: float
    seed: int

    def __post_init__(self) -> None:
        if not callable(self.generator):
            raise ArgumentError(
                "generator must be a function that makes a data set, not its result. "
                "Fix its arguments with functools.partial, as in partial(insulin, n=200)."
            )
        named = isinstance(self.methods, Mapping) and self.methods
        if not named or not all(map(callable, self.methods.values())):
            raise ArgumentError(
                "methods must be a dict from names to functions of (data, seed), "
                "such as {'Rubin': partial(mipool.ols, 'y ~ x')}."
            )
        check_fraction("alpha", self.alpha)
        for name, pair in self.repool.items():
            if name in self.methods:
                raise OptionError(f"{name!r} is in both methods and repool. Rename one.")
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ArgumentError(f"repool[{name!r}] must be a pair (method, pool).")
            if pair[0] not in self.methods:
                raise OptionError(
                    f"repool names no method {pair[0]!r}. {suggestion(pair[0], self.methods)}"
                )

    def run(self, number: int) -> list[dict[str, Any]]:
        """Every method's rows for one data set."""
        stream = np.random.SeedSequence(self.seed, spawn_key=(number,))
        data = self.generator(seed=np.random.default_rng(stream))
        truth = dict(
            getattr(data, "attrs", {}).get("truth", {}) if self.truth is None else self.truth
        )
        if not truth or not np.isfinite(list(truth.values())).all():
            raise OptionError(
                "The study needs finite true values. Pass truth={term: value}, "
                "or have the generator set attrs['truth']."
            )
        return [
            {"dataset": number, "method": name} | row | {"warning": fit.warning}
            for name, fit in self._fits(data, number)
            for row in self._rows(name, fit, truth)
        ]

    def _fits(self, data: pd.DataFrame, number: int) -> Iterator[tuple[str, _Fit]]:
        for name, method in self.methods.items():
            key = (number, zlib.crc32(str(name).encode()))
            seed = np.random.SeedSequence(self.seed, spawn_key=key).generate_state(1, np.uint64)
            fit = _attempt(partial(method, data.copy(), seed=int(seed[0] >> 1)))
            yield name, fit
            for other, (source, pool) in self.repool.items():
                if source == name:
                    yield other, fit if fit.failure else _attempt(partial(fit.result.repool, pool))

    def _rows(self, name: str, fit: _Fit, truth: dict[str, float]) -> Iterator[dict[str, Any]]:
        if fit.failure:
            yield dict.fromkeys(["term", "truth", *_FIGURES]) | {"failure": fit.failure}
            return
        result = fit.result
        if not isinstance(getattr(result, "params", None), pd.Series):
            raise ArgumentError(
                f"Method {name!r} must return a result whose params is a labelled Series, "
                f"not {type(result).__name__}."
            )
        known = list(result.params.index)
        absent = [term for term in truth if term not in known]
        if len(absent) == len(truth) or (absent and self.truth is not None):
            raise ColumnError(
                f"Method {name!r} does not estimate {listing(absent)}. "
                f"Name its terms in truth=: {listing(known, 12)}."
            )
        figures = np.column_stack([result.params, result.bse, result.conf_int(alpha=self.alpha)])
        for term, values in zip(known, figures):
            if term in truth:
                finite = np.isfinite(values[[0, 2, 3]]).all()
                yield (
                    {"term": term, "truth": truth[term]}
                    | dict(zip(_FIGURES, values))
                    | {"failure": "" if finite else "The estimate or its interval is not finite."}
                )


@dataclass(frozen=True)
class _Fit:
    result: Any
    failure: str
    warning: str


def _attempt(fit: Callable[[], Any]) -> _Fit:
    result, failure = None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fit()
        except ColumnError:
            raise
        except _FAILURES as error:
            failure = str(error) or type(error).__name__
    return _Fit(result, failure, str(caught[0].message) if caught else "")


def _spread_failures(runs: pd.DataFrame) -> pd.DataFrame:
    """Give each method a row for every data set and term, so that no failure goes uncounted."""
    if runs["term"].isna().all():
        raise FitError(f"Every fit failed. The first said: {runs['failure'].iloc[0]}")
    parts = []
    for _, own in runs.groupby("method", sort=False):
        fitted = own.dropna(subset="term")
        terms = (fitted if len(fitted) else runs)["term"].dropna().unique()
        whole = own.drop_duplicates("dataset").set_index("dataset")
        grid = pd.MultiIndex.from_product([whole.index, terms], names=["dataset", "term"])
        part = fitted.set_index(["dataset", "term"]).reindex(grid).reset_index()
        reason = whole["failure"].where(whole["term"].isna(), "The term was not estimated.")
        for column, values in {
            "method": whole["method"],
            "failure": reason,
            "warning": whole["warning"],
        }.items():
            part[column] = part[column].fillna(part["dataset"].map(values))
        parts.append(part[runs.columns])
    return pd.concat(parts, ignore_index=True)
