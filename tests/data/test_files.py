"""Files as people save them. Each gives the clean result, or a message that names the cause."""

import io
import re
import warnings

import pandas as pd
import pyreadstat
import pytest
from support import REFERENCE, same

import mipool


def cohort(data):
    formula = "event ~ age + sex + bmi + smoker + education"
    return mipool.logit(
        formula, data, imputer=mipool.Chained(iterations=1), n_imputations=2, seed=1
    )


def trial(data):
    layout = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
    imputer = mipool.ReferenceBased(
        "change ~ baseline*C(week) + arm*C(week)", **layout, draw="mean"
    )
    return mipool.ancova("change ~ arm + baseline", data, imputer=imputer, resample="jackknife")


ANALYSES = {"cohort.csv": cohort, "trial.csv": trial}


def some_text(change):
    def save(data):
        name = "sex" if "sex" in data else "arm"
        return data.assign(
            **{name: data[name].where(data.index % 5 > 0, data[name].map(change))}
        ).to_csv(index=False)

    return save


# How the file is written, and what the message must say; None if the result must be the clean one.
FILES = {
    "byte-order mark": (lambda d: "\ufeff" + d.to_csv(index=False), None),
    "windows lines": (lambda d: d.to_csv(index=False, lineterminator="\r\n"), None),
    "empty rows": (lambda d: d.to_csv(index=False) + ("," * (d.shape[1] - 1) + "\n") * 3, None),
    "row numbers": (lambda d: d.to_csv(), None),
    "quoted": (lambda d: d.to_csv(index=False, quoting=1), None),
    "NA": (lambda d: d.to_csv(index=False, na_rep="NA"), None),
    "semicolons": (lambda d: d.to_csv(index=False, sep=";"), "sep="),
    "tabs": (lambda d: d.to_csv(index=False, sep="\t"), "sep="),
    "decimal commas": (lambda d: d.to_csv(index=False, decimal=","), "decimal="),
    "dots": (lambda d: d.to_csv(index=False, na_rep="."), "na_values="),
    "spaces for missing": (
        lambda d: d.to_csv(index=False, na_rep=" "),
        "Blank text.*looks like numbers",
    ),
    "-999": (lambda d: d.to_csv(index=False, na_rep="-999"), "-999"),
    "upper-case header": (
        lambda d: d.rename(columns=str.upper).to_csv(index=False),
        "Did you mean '[A-Z]+'",
    ),
    "spaces after commas": (lambda d: d.to_csv(index=False).replace(",", ", "), "Did you mean ' "),
    "mixed case": (some_text(str.upper), "case or spaces"),
    "stray spaces": (some_text("{} ".format), "case or spaces"),
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("name", ANALYSES)
def test_text_files(name, kind):
    (save, message), clean = FILES[kind], pd.read_csv(REFERENCE / name)
    data = pd.read_csv(io.BytesIO(save(clean).encode()))
    if message is None:
        same(ANALYSES[name](data), ANALYSES[name](clean))
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            ANALYSES[name](data)
        except mipool.MipoolError as error:
            warnings.warn(str(error), stacklevel=1)
    assert re.search(message, " ".join(str(warning.message) for warning in caught))


@pytest.mark.filterwarnings("ignore:Blank text")
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("program", ["stata", "spss"])
@pytest.mark.parametrize("name", ANALYSES)
def test_stata_and_spss_files(name, program, labelled, tmp_path):
    clean = pd.read_csv(REFERENCE / name)
    data, labels = clean.copy(), {}
    for column in clean.select_dtypes(exclude="number"):
        codes, levels = pd.factorize(clean[column], sort=True)
        data[column] = (
            pd.Series(codes).where(codes >= 0)
            if labelled
            else clean[column].fillna("").astype(object)
        )
        labels |= {column: dict(enumerate(levels))} if labelled else {}
    write, read = (
        (pyreadstat.write_dta, pd.read_stata)
        if program == "stata"
        else (pyreadstat.write_sav, pd.read_spss)
    )
    write(data, str(tmp_path / "data"), variable_value_labels=labels)
    res, expected = ANALYSES[name](read(tmp_path / "data")), ANALYSES[name](clean)
    assert list(res.params.index) == list(expected.params.index)
    # pandas marks every labelled Stata column as ordered, which changes the draws but no model.
    if program == "stata" and labelled and name == "cohort.csv":
        assert res.imputer.models == expected.imputer.models
        res = cohort(pd.read_stata(tmp_path / "data", order_categoricals=False))
    same(res, expected)
