"""The pairs of spellings again, for repeated measures and reference-based imputation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ENGINES

import mipool
from two_ways.cases import Spelling, examples, few_replicates, same_tables
from two_ways.catalogue import FORMATS, STRATEGIES, TRIAL_ROUTES


@dataclass(frozen=True)
class Trial:
    strategy: str
    route: str
    by_group: bool
    engine: str
    seed: int

    def data(self):
        frame = mipool.simulation.trial(n=60, seed=self.seed)
        # The last mean can only be carried forward from a first visit.
        first = (frame.week == frame.week.min()) & frame.change.isna()
        return frame[~frame.subject.isin(frame.subject[first])].reset_index(drop=True)

    def options(self, model="change ~ (baseline + arm)*C(week)", reference="placebo"):
        draw, options = TRIAL_ROUTES[self.route]
        imputer = mipool.ReferenceBased(
            model,
            subject="subject",
            visit="week",
            group="arm",
            reference=reference,
            strategy=self.strategy,
            by_group=self.by_group,
            draw=draw,
        )
        return options | {"imputer": imputer, "seed": self.seed, "formula_engine": self.engine}


trials = st.builds(
    Trial,
    st.sampled_from(STRATEGIES),
    st.sampled_from(list(TRIAL_ROUTES)),
    st.booleans(),
    st.sampled_from(ENGINES),
    st.sampled_from(range(50)),
)
# A posterior draw of coefficients depends on the order and coding of the terms.
in_any_basis = trials.filter(lambda trial: trial.route != "posterior")


def ancova(data, options, formula="change ~ arm + baseline"):
    return Spelling("ancova", formula, data, options)


def agree(first, second):
    tables = (each.relabelled(each.fit().summary_frame()) for each in (first, second))
    same_tables(*(each[["estimate", "se", "lower", "upper"]] for each in tables), 1e-4)


TERMS = {"np.log(baseline)": np.log, "I(baseline**2)": np.square}
# Only one of the two formulas has the term.
uncongenial = pytest.mark.filterwarnings(
    "ignore:The imputation model for the outcome 'change' omits"
)


@uncongenial
@pytest.mark.parametrize("model", ["arm*C(week) + arm*{}", "(arm + {})*C(week)"])
@examples(2)
@given(in_any_basis, st.sampled_from(list(TERMS)))
def test_a_computed_term_in_the_imputation_model(model, trial, term):
    data = trial.data().assign(made=lambda d: TERMS[term](d.baseline))
    agree(*(ancova(data, trial.options(f"change ~ {model.format(x)}")) for x in (term, "made")))


@uncongenial
@examples(3)
@given(trials, st.sampled_from(list(TERMS)), st.sampled_from(["arm*{}", "arm + {}", "{}*C(arm)"]))
def test_a_computed_term_in_the_analysis(trial, term, model):
    data = trial.data().assign(made=lambda d: TERMS[term](d.baseline))
    agree(*(ancova(data, trial.options(), f"change ~ {model.format(x)}") for x in (term, "made")))


@uncongenial
@examples(3)
@given(
    in_any_basis, st.sampled_from(["I(1 * (arm == 'active'))", "C(arm, Sum)", "I(arm == 'active')"])
)
def test_the_arm_inside_a_term(trial, term):
    def said(arm):
        options = trial.options(f"change ~ baseline*{arm} + C(week)*{arm}")
        return ancova(trial.data(), options, f"change ~ {arm}*np.log(baseline)")

    agree(said(term), said("arm"))


def shifted(options, shift):
    """A shift is a number for the active arm, or a column that is the same within subjects."""
    if shift is None:
        return options
    where = {} if shift == "by" else {"where": "arm == 'active'"}
    return options | {"imputer": mipool.Delta(options["imputer"], {"change": shift}, **where)}


@pytest.mark.parametrize("shift", [None, 2.0, "by"])
@examples(2)
@given(trials)
def test_absent_rows_and_rows_of_nan(shift, trial):
    data = trial.data().assign(by=lambda d: 2.0 * (d.arm == "active"))
    options = shifted(trial.options(), shift)
    agree(ancova(data.dropna(), options), ancova(data, options))


ARMS = {
    "category": (lambda arm: arm.astype(pd.CategoricalDtype(["placebo", "active"])), "placebo", {}),
    "numbers": (
        lambda arm: 1 * (arm == "active"),
        0,
        {"1 -": "active -", "1 |": "active |", "0 |": "placebo |"},
    ),
    "boolean": (lambda arm: arm == "active", False, {"True": "active", "False": "placebo"}),
}


@examples(4)
@given(in_any_basis, st.sampled_from(list(ARMS)))
def test_the_coding_of_the_arms(trial, coding):
    (recode, reference, names), data = ARMS[coding], trial.data()
    recoded = ancova(data.assign(arm=recode(data.arm)), trial.options(reference=reference))
    agree(recoded.naming(names), ancova(data, trial.options()))


@examples(3)
@given(in_any_basis, st.booleans())
def test_the_coding_of_the_visits(trial, as_category):
    data = trial.data()
    weeks = data.week.astype("category") if as_category else "Week " + data.week.astype(str)
    recoded = ancova(data.assign(week=weeks), trial.options())
    agree(recoded.naming({"Week ": ""}), ancova(data, trial.options()))


@examples(2)
@given(in_any_basis)
def test_patsy_and_formulaic(trial):
    agree(*(ancova(trial.data(), replace(trial, engine=name).options()) for name in ENGINES))


@examples(3)
@given(trials, st.sampled_from(["csv", "parquet", "json", "sqlite"]))
def test_direct_and_through_a_file(trial, kind):
    with few_replicates():
        table = mipool.impute(trial.data(), **trial.options()).to_frame()
    imps = mipool.Imputations.from_frame(FORMATS[kind](table))
    agree(ancova(imps, {}), ancova(trial.data(), trial.options()))


@examples(2)
@given(trials)
def test_a_tipping_point_and_delta(trial):
    term, data = "active - placebo | week=12", trial.data()
    with few_replicates():
        grid = mipool.tipping_point(ancova(data, trial.options()).fit(), term, {"active": [0, 2.0]})
    direct = ancova(data, shifted(trial.options(), 2.0)).fit().summary_frame().loc[[term]]
    figures = ["estimate", "se", "lower", "upper"]
    same_tables(grid.table[figures].tail(1).set_axis([term]), direct[figures], 1e-6)
