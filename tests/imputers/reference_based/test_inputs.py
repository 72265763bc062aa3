"""Events, identifiers, baselines and restated outcomes, as a trial's files have them."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import noted, same, through_csv, warns

import mipool

ADSL, RAW = mipool.simulation.adam(80, seed=1)
DATA = RAW[RAW.DTYPE == ""].assign(PCHG=lambda d: 100 * d.CHG / d.BASE)
EVENTS = ADSL[ADSL.DCTREAS != ""][["USUBJID", "EOTDY"]].rename(columns={"EOTDY": "ADY"})
LAYOUT = {"subject": "USUBJID", "visit": "AVISIT", "group": "TRTP", "reference": "Placebo"}
JUMP = mipool.ReferenceBased("CHG ~ (BASE + TRTP)*AVISIT", **LAYOUT, events=EVENTS)
FEW, TERM = {"n_imputations": 3, "seed": 1}, "Active - Placebo | AVISIT=Week 12"


def fit(data=DATA, analysis="CHG ~ TRTP", **changes):
    return mipool.ancova(analysis, data, imputer=replace(JUMP, **changes), **FEW)


def test_a_strategy_that_every_event_overrides_is_refused():
    listed = EVENTS.assign(strategy=np.resize(["cir", "mar"], len(EVENTS)))
    with pytest.raises(mipool.OptionError, match="'cr' applies to nobody"):
        fit(events=listed, strategy="cr")
    for stated in ("mar", "j2r"):
        with warns("applies to nobody"):
            fit(events=listed, strategy=stated)
    same(fit(events=listed, strategy="cir"), fit(events=listed))
    same(fit(events=listed.replace("cir", ""), strategy="cir"), fit(events=listed))


def test_an_event_without_a_day_is_not_quietly_missing_at_random():
    gone = DATA.groupby("USUBJID").AVISITN.max().idxmin()
    undated = EVENTS.assign(ADY=EVENTS.ADY.mask(gone == EVENTS.USUBJID))
    with pytest.raises(mipool.DataError, match=f"without a value of 'ADY' to subjects '{gone}'"):
        fit(events=undated.assign(strategy="j2r"))
    with warns(f"'{gone}' dropped out"):
        same(fit(events=undated), fit(events=undated.dropna()))


def test_padding_of_identifiers_does_not_count():
    def padded(frame, every):
        pad = np.where(frame.USUBJID.str[-2:].astype(int) % every, "", "  ")
        return frame.assign(USUBJID=frame.USUBJID + pad)

    events = EVENTS.assign(strategy="cr")
    expected = fit(subjects=ADSL, events=events)
    same(fit(subjects=padded(ADSL, 5), events=padded(events, 2)), expected)
    same(fit(padded(DATA, 3), subjects=ADSL, events=events), expected)
    pair = (mipool.mmrm(JUMP.formula, DATA, **LAYOUT, subjects=s) for s in (padded(ADSL, 5), ADSL))
    same(*pair)


def test_identifiers_that_nearly_match_are_refused():
    lower = ADSL.assign(USUBJID=ADSL.USUBJID.mask(ADSL.index < 9, ADSL.USUBJID.str.lower()))
    with pytest.raises(mipool.DataError, match="'mi-0001' where the data have 'MI-0001'"):
        fit(subjects=lower)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_missing_categorical_baseline_is_the_commonest_level(dtype):
    region = ADSL.REGION.mask(ADSL.index < 3)
    filled = region.fillna(region.mode()[0])
    model = f"{JUMP.formula} + REGION"
    means, options = (
        replace(JUMP, formula=model, draw="mean"),
        {"resample": "boot", "n_resamples": 4, "seed": 1},
    )
    found, expected = (
        mipool.ancova(
            "CHG ~ TRTP + REGION",
            DATA,
            imputer=replace(means, subjects=ADSL.assign(REGION=each)),
            **options,
        )
        for each in (region.astype(dtype), filled.astype(dtype))
    )
    assert noted(found, "'REGION' is missing for 3 subjects")
    same(found, expected, 1e-5)
    found, expected = (
        mipool.mmrm(model, DATA, **LAYOUT, subjects=ADSL.assign(REGION=each))
        for each in (region.astype(dtype), filled)
    )
    same(found, expected, 1e-5)
    with warns("It defines subgroups"):
        mipool.mmrm(f"{model}*TRTP", DATA, **LAYOUT, subjects=ADSL.assign(REGION=region))


@pytest.mark.parametrize(
    ("imputed", "column", "formula", "discard"),
    [
        ("CHG", "PCHG", "100*CHG/BASE", True),
        ("CHG", "AVAL", "BASE + CHG", False),
        ("AVAL", "PCHG", "100*(AVAL - BASE)/BASE", False),
        ("PCHG", "CHG", "PCHG*BASE/100", True),
    ],
)
def test_a_restated_outcome_follows_the_imputed_one(imputed, column, formula, discard):
    model = JUMP.formula.replace("CHG", imputed)
    changes = {"formula": model, "discard_after_event": discard}
    same(*(fit(analysis=f"I({y}) ~ TRTP", **changes) for y in (column, formula)), 1e-6)


def test_a_percentage_follows_deltas_and_is_stored():
    def responding(outcome, data=DATA, **options):
        return mipool.responders(f"I({outcome} <= -10.05) ~ TRTP", data, **options)

    shifted = mipool.Delta(JUMP, {"CHG": 3}, "TRTP == 'Active'")
    expected = responding("100*CHG/BASE", imputer=shifted, **FEW)
    same(responding("PCHG", imputer=shifted, **FEW), expected)
    same(responding("PCHG", through_csv(mipool.impute(DATA, imputer=shifted, **FEW))), expected)
    res = pickle.loads(pickle.dumps(responding("PCHG", imputer=JUMP, **FEW)))
    grid = mipool.tipping_point(res, TERM, {"Active": [0, 3]})
    assert grid.table.estimate[1] == pytest.approx(expected.params[TERM])
    stored = mipool.ancova("CHG ~ TRTP", mipool.impute(DATA, imputer=JUMP, **FEW))
    grids = (mipool.tipping_point(r, TERM, {"Active": [0, 3]}).table for r in (stored, fit()))
    pd.testing.assert_frame_equal(*grids)


def test_a_rounded_percentage_is_found_and_another_measure_is_not():
    expected = fit(analysis="PCHG ~ TRTP")
    same(fit(DATA.round({"PCHG": 1}), "PCHG ~ TRTP"), expected, 0.01)
    noisy = DATA.assign(PCHG=DATA.PCHG + np.resize([0, 3, -3], len(DATA)))
    with pytest.raises(mipool.DataError, match="fill 'PCHG' in first"):
        fit(noisy, "PCHG ~ TRTP")


def test_missing_at_random_needs_no_arm():
    active = DATA[DATA.TRTP == "Active"]
    alone = mipool.ReferenceBased("CHG ~ BASE*AVISIT", "USUBJID", "AVISIT", strategy="mar")
    options = {"subset": "AVISITN == 12", **FEW}
    imputers = alone, replace(alone, group="TRTP")
    same(*(mipool.ols("CHG ~ BASE", active, imputer=each, **options) for each in imputers))
