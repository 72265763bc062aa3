"""Generated analyses, and what it is for two of them to agree."""

import os
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
from hypothesis import Phase, settings
from hypothesis import strategies as st
from support import ENGINES, sample

import mipool
from two_ways.catalogue import IMPUTERS, MODELS, QUANTITIES, RESAMPLERS

MONTE_CARLO_ERRORS = 4.5
ALLOWED = [
    "The weights are taken as inverse variances",  # the generated weights are arbitrary
    "Imputation noise (hid|swamps) the sampling variance",  # with so few resamples
    "The imputation model for .* omits the outcome",  # a named imputer, with another outcome
    "As in statsmodels, each design column is varied on its own",  # margins of an interaction
]


def examples(count):
    """Run a test on this many cases, times TWO_WAYS_EFFORT when hunting for faults."""
    effort = int(os.environ.get("TWO_WAYS_EFFORT", "1"))
    # A case is small and prints whole, and each step of shrinking would cost two analyses.
    return settings(max_examples=count * effort, phases=[Phase.explicit, Phase.generate])


@contextmanager
def few_replicates():
    """Allow the warnings that some generated cases rightly draw. Any other is an error."""
    with warnings.catch_warnings():
        for text in ALLOWED:
            warnings.filterwarnings("ignore", text, mipool.MipoolWarning)
        yield


@dataclass(frozen=True)
class Case:
    """An analysis, by the names in the catalogue. `rhs` always has x and z."""

    model: str = "ols"
    imputer: str = "default"
    resampler: str = "none"
    engine: str = "patsy"
    rhs: str = "x + z"
    incomplete: tuple = ("x",)
    seed: int = 0
    n: int = 150

    @property
    def spec(self):
        return MODELS[self.model]

    def complete(self):
        frame = sample(self.n, self.seed)
        frame = frame.assign(rank=frame.pop("grade").cat.codes.astype(int))
        # Labels are numbered as they first appear, and numbers by size. Make the two orders agree.
        frame.loc[:2, ["g", "sex", "event"]] = [["a", 0, 0], ["b", 1, 1], ["c", 0, 0]]
        return frame.assign(u=np.random.default_rng([self.seed, 1]).lognormal(1, 0.5, self.n))

    def data(self):
        """The first rows stay complete, to predict for."""
        frame, rng = self.complete(), np.random.default_rng([self.seed, 2])
        for name in self.incomplete:
            frame[name] = frame[name].mask((rng.random(self.n) < 0.2) & (frame.index >= 5))
        return frame

    def imputing(self):
        """The options that `impute` takes."""
        chosen = IMPUTERS[self.imputer].options | RESAMPLERS[self.resampler].options
        return chosen | {"seed": self.seed, "formula_engine": self.engine}

    def said(self, data=None, rhs="", outcome="", **options):
        """A spelling of this case, with more terms, another outcome, or other options."""
        formula = f"{outcome or self.spec.outcome} ~ {self.rhs}" + (f" + {rhs}" if rhs else "")
        data = self.data() if data is None else data
        stored = isinstance(data, mipool.Imputations)
        base = {"formula_engine": self.engine} if stored else self.imputing()
        options = base | self.spec.per_row | self.spec.arguments | options
        return Spelling(self.spec.function, formula, data, options)


@dataclass(frozen=True)
class Spelling:
    """A call. `names` maps parts of its terms' names to those of the other spelling."""

    function: str
    formula: str
    data: object
    options: dict
    names: dict = field(default_factory=dict)

    def naming(self, names):
        return replace(self, names=names)

    def fit(self):
        with few_replicates():
            return getattr(mipool, self.function)(self.formula, self.data, **self.options)

    def quantity(self, result, name):
        frame = self.data.to_frame() if isinstance(self.data, mipool.Imputations) else self.data
        rows = frame.head(5).reset_index(drop=True)
        with few_replicates():
            return self.relabelled(QUANTITIES[name][1](result, rows))

    def relabelled(self, table):
        labels = pd.Index(map(str, table.index))
        for old, new in self.names.items():
            labels = labels.str.replace(old, new, regex=False)
        return table.set_axis(labels).sort_index()


def cases(traits="", incomplete=("z", "g", "sex"), any_basis=False, **pools):
    """Any valid case whose model has these traits. A keyword limits a field to some values.

    x is always incomplete, and perhaps one of `incomplete` too.
    """

    def valid(model, imputer, resampler):
        chosen = IMPUTERS[imputer], RESAMPLERS[resampler]
        return (
            all(MODELS[model].has(f"{traits} {each.needs}") for each in chosen)
            and resampler not in chosen[0].refuses
            and (not any_basis or any(each.any_basis for each in chosen))
        )

    fields = {"model": MODELS, "imputer": IMPUTERS, "resampler": RESAMPLERS}
    ways = [way for way in product(*(pools.get(k, v) for k, v in fields.items())) if valid(*way)]

    formulas = pools.get("rhs", ["x + z", "x + z + g", "x + z + sex", "x + z*sex"])

    @st.composite
    def case(draw):
        way, engine, rhs, also, seed = (
            draw(st.sampled_from(each))
            for each in (
                ways,
                pools.get("engine", ENGINES),
                formulas,
                [None, *incomplete],
                range(50),
            )
        )
        monotone = way[2] == "robinswang"
        return Case(*way, engine, rhs, ("x", also) if also and not monotone else ("x",), seed)

    return case()


def but(catalogue, *names):
    return [name for name in catalogue if name not in names]


def same_tables(first, second, precision, what=""):
    """Every figure agrees, to a share of its row's standard error."""
    assert list(first.index) == list(second.index), (what, first.index, second.index)
    scale = second[["se"]].to_numpy()
    assert np.isfinite(scale).all() and (scale > 0).all(), what
    np.testing.assert_allclose(
        first / scale, second / scale, precision, precision, equal_nan=False, err_msg=what
    )


def agree(case, first, second, quantities=QUANTITIES):
    """Two spellings make the same draws, so everything that can be asked of them is equal."""
    results = first.fit(), second.fit()
    assert results[0].nobs == results[1].nobs
    for name in quantities:
        if case.spec.has(QUANTITIES[name][0]):
            tables = first.quantity(results[0], name), second.quantity(results[1], name)
            same_tables(*tables, case.spec.precision, name)


def agree_by_chance(first, second):
    """Two spellings make other draws, so agree to within a few Monte Carlo errors."""
    figures, noise = [], []
    for spelling in (first, second):
        result = spelling.fit()
        figures.append(spelling.relabelled(result.summary_frame()[["estimate", "se"]]))
        noise.append(spelling.relabelled(result.mcse))
    assert list(figures[0].index) == list(figures[1].index)
    distance = (figures[0] - figures[1]) / np.hypot(*noise)
    assert (distance.abs() < MONTE_CARLO_ERRORS).all(axis=None), f"{distance}\n{figures}"
