"""ADaM's data sets, as they come, give the answers of the same data tidied by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXTERNAL, through_csv

import mipool

ADSL, RAW = mipool.simulation.adam(100, seed=1)
ADEFF = RAW[(RAW.DTYPE == "") & ((RAW.USUBJID > "MI-0004") | (RAW.ABLFL == "Y"))]
TIDY = RAW.assign(CHG=ADEFF.CHG)[RAW.AVISITN > 0][["USUBJID", "TRTP", "AVISIT", "BASE", "CHG"]]
LAYOUT = {"subject": "USUBJID", "visit": "AVISIT", "group": "TRTP", "reference": "Placebo"}
MODEL = "CHG ~ BASE*AVISIT + TRTP*AVISIT"
STOPPED = ADSL[ADSL.DCTREAS != ""]


def imputer(model=MODEL, **settings):
    return mipool.ReferenceBased(model, **LAYOUT, **settings)


def fit(data=ADEFF, formula="CHG ~ TRTP + BASE", model=MODEL, **settings):
    chosen = imputer(model, draw="mean", **settings)
    return mipool.ancova(formula, data, imputer=chosen, resample="boot", n_resamples=4, seed=1)


def agree(first, second):
    assert first.nobs == second.nobs
    assert_allclose(first.params, second.params, atol=1e-5)


def test_baseline_rows_keep_their_subjects_and_are_not_outcomes():
    before, tidy = ADEFF.copy(), fit(TIDY)
    res = fit()
    agree(res, tidy)
    agree(fit(RAW.assign(CHG=ADEFF.CHG)), tidy)  # carried-forward rows that were blanked
    agree(fit(ADEFF.assign(CHG=ADEFF.CHG.fillna(0))), tidy)
    agree(fit(formula="I(AVAL - BASE) ~ TRTP + BASE", model=MODEL.replace("CHG", "AVAL")), tidy)
    agree(*(mipool.mmrm(MODEL, data, **LAYOUT) for data in (ADEFF, TIDY)))
    assert res.notes == [] and res.nobs == 400 and ADEFF.equals(before)


def test_visits_are_ordered_by_their_numbers():
    names = {"Week 2": "Day 14", "Week 4": "Month 1", "Week 8": "Maintenance"}
    agree(fit(ADEFF.assign(AVISIT=ADEFF.AVISIT.replace(names))), fit())


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_subjects_give_the_population_and_a_missing_baseline_is_the_mean(dtype):
    later = ADEFF[ADEFF.AVISITN > 0].astype({"USUBJID": dtype, "TRTP": dtype})
    formulas = "CHG ~ TRTP + BASE + REGION", f"{MODEL} + REGION"
    res = fit(later, *formulas, subjects=ADSL.iloc[:90])
    tidy = TIDY.merge(ADSL.iloc[:90])
    known = tidy.BASE.where(tidy.USUBJID > "MI-0004")
    agree(res, fit(tidy.assign(BASE=known.fillna(known.mean())), *formulas))
    assert res.nobs == 360 and "'BASE' is missing for 4 subjects" in res.notes[0]
    assert pickle.loads(pickle.dumps(res)).table().frame.n.sum() == 360


def test_a_blank_flag_means_no():
    old = ADEFF.USUBJID > "MI-0060"
    model = {"formula": "CHG ~ TRTP + OLDFL", "model": f"{MODEL} + OLDFL"}
    expected = fit(ADEFF.assign(OLDFL=old), **model)
    for blank in ("", None):
        agree(fit(ADEFF.assign(OLDFL=np.where(old, "Y", blank)), **model), expected)


def test_events_may_be_visits_numbers_days_or_dates():
    full = RAW.merge(STOPPED)
    planned = full[1 + 7 * full.AVISITN - 2 > full.EOTDY].groupby("USUBJID").head(1)
    planned = planned[planned.USUBJID > "MI-0004"]
    days = planned[["USUBJID"]].assign(ADY=planned.EOTDY)
    data = ADEFF[ADEFF.USUBJID > "MI-0004"]
    start = pd.Series(pd.date_range("2020-01-01", periods=100, freq="5D"), ADSL.USUBJID)

    def dated(frame, name):
        return frame.assign(**{name: frame.USUBJID.map(start) + pd.to_timedelta(frame.ADY, "D")})

    expected = fit(data, events=planned[["USUBJID", "AVISIT"]], discard_after_event=True)
    assert expected.table().frame.imputed.sum() > 4 * 96 - data.CHG.count()
    for frame, events in (
        (data, planned[["USUBJID", "AVISITN"]].rename(columns=str.lower)),
        (data, days),
        (dated(data, "ADT").drop(columns="ADY"), dated(days, "ASTDT")),
    ):
        agree(fit(frame, events=events, discard_after_event=True), expected)


def test_an_assessment_on_the_day_of_the_event_is_not_affected():
    row = ADEFF[ADEFF.AVISITN == 8].head(1)
    for earlier, discarded in ((0, 1), (1, 2)):
        events = row[["USUBJID"]].assign(ADY=row.ADY - earlier)
        res = fit(RAW.assign(DTYPE=""), events=events, discard_after_event=True)
        assert res.table().frame.imputed.sum() == discarded


def test_the_quirks_of_read_sas_change_nothing():
    def as_read(frame):
        text = frame.select_dtypes(exclude="number").map(str.encode)
        return frame.select_dtypes("number").astype(float).replace(0, 16.0**-65).join(text)

    agree(fit(as_read(ADEFF.fillna({"CHG": 0})), subjects=as_read(ADSL)), fit())


def test_imputed_rows_are_flagged_and_fit_an_xpt_file():
    data = ADEFF.assign(long_name_1=True, long_name_2=pd.Categorical(ADEFF.TRTP))
    imps = mipool.impute(data, imputer=imputer(), n_imputations=2, seed=1)
    rows = imps.to_frame(style="adam")
    assert rows.columns.str.fullmatch(r"[A-Z_]\w{0,7}").all() and rows.columns.is_unique
    assert {pd.api.types.infer_dtype(c) for _, c in rows.items()} == {"floating", "string"}
    assert (rows.DTYPE == "MI").groupby(rows.IMPNUM).sum().tolist() == [TIDY.CHG.isna().sum()] * 2
    assert_allclose(rows.AVAL, rows.BASE + rows.CHG)
    assert_allclose(rows.CHG[rows.IMPNUM == 2], imps[1].CHG)


def test_stored_imputations_keep_blank_flags_and_the_order_of_visits():
    data = ADEFF.assign(AVISIT=ADEFF.AVISIT.replace({"Week 2": "Titration"}))
    chosen = imputer(f"{MODEL} + REGION", subjects=ADSL)
    imps = mipool.impute(data, imputer=chosen, n_imputations=2, seed=1)
    agree(*(mipool.ancova("CHG ~ TRTP + REGION", each) for each in (imps, through_csv(imps))))


def test_the_table_has_the_results_numbers_in_every_format():
    data = ADEFF.assign(TRTP=ADEFF.TRTP.replace({"Active": "<b>_5%"}))
    options = {"imputer": imputer(), "n_imputations": 3, "seed": 1, "contrast": "ratio"}
    res = mipool.responders("I(CHG <= -2) ~ TRTP + BASE", data, **options)
    table, term = res.table(alpha=0.1), "<b>_5% - Placebo | AVISIT=Week 12"
    row = table.frame.set_index(["visit", "arm"]).loc["Week 12", "<b>_5%"]
    seen = ((data.AVISITN == 12) & (data.TRTP != "Placebo")).sum()
    assert row[["n", "observed", "imputed"]].tolist() == [50, seen, 50 - seen]
    expected = np.exp([res.params[term], *res.conf_int(0.1).loc[term]])
    assert_allclose(row[["estimate", "lower", "upper"]].astype(float), expected)
    assert (row["mean"], row.pvalue) == (res.params["<b>_5% | AVISIT=Week 12"], res.pvalues[term])
    interval = f"({row.lower:.2f}, {row.upper:.2f})"
    for text, arm in ((table.as_html(), "&lt;b&gt;"), (table.as_latex(), r"\_5\%")):
        assert interval in text and arm in text
    assert interval in str(table) and "90% CI" in str(table)


@pytest.mark.skipif(not (EXTERNAL / "cdisc_adsl.csv").exists(), reason="not distributed")
def test_the_cdisc_pilot_from_the_files_to_rs_answer():
    raw, adsl = (pd.read_csv(EXTERNAL / f"cdisc_{name}.csv") for name in ("adqsadas", "adsl"))
    model = f"{MODEL} + C(SITEGR1)"
    with pytest.raises(mipool.DataError, match=r"PARAMCD.*DTYPE.*ANL01FL") as refusal:
        mipool.mmrm(model, raw, **LAYOUT)
    data = raw.query(str(refusal.value).split('"')[1])
    res = mipool.mmrm(model, data, **LAYOUT, df="kenward-roger", weights="equal")
    terms = ["Xanomeline High Dose - Placebo | AVISIT=Week 24", "Placebo | AVISIT=Week 8"]
    expected = [[-0.84483, 1.07331, 167.31], [0.57411, 0.48338, 222.79]]  # mmrm and emmeans
    assert_allclose(res.summary_frame().loc[terms, ["estimate", "se", "df"]], expected, rtol=1e-3)
    for rows in (data, data[data.AVISITN > 0]):
        assert fit(rows, subjects=adsl).table().frame.n.sum() == 3 * 254
