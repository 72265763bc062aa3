import csv
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import close, sample

import mipool

DATA = sample()
LABEL = '=HYPERLINK("x") <b>50%_&'


def cell(fit, term, scale=np.exp):
    low, high = scale(fit.conf_int().loc[term])
    return f"{scale(fit.params[term]):.2f} ({low:.2f}, {high:.2f})"


def test_levels_line_up_across_spellings_with_each_models_reference(engine):
    theirs = smf.logit("event ~ C(g, Treatment('b')) + x", DATA).fit(disp=0)
    ours = pickle.loads(pickle.dumps(mipool.logit("event ~ g*x + I(z**2)", DATA)))
    labels = {"g": "Group", "g=a": "First", "z": "Depth"}
    frame = mipool.regression_table({"A": theirs, "B": ours}, exp=True, labels=labels).frame
    assert list(frame.index) == [
        *("Group", "  First", "  b", "  c", "x", "Depth²"),
        *("Group × x", "  b", "  c", "N"),
    ]
    first = cell(theirs, "C(g, Treatment('b'))[T.a]")
    assert list(frame["A", "Odds ratio (95% CI)"][:3]) == ["", first, "Reference"]
    assert list(frame["B", "Odds ratio (95% CI)"][:3]) == ["", "Reference", cell(ours, "g[T.b]")]
    assert list(frame.loc["N"]) == ["200", "", "200", ""]


def test_awkward_levels_and_names_are_read_whole(engine):
    data = DATA.assign(**{"a:b": DATA.g.map({"a": "1:2", "b": "x]", "c": "x]:y"})})
    data["band"] = pd.cut(data.x, [-9, 0, 9])
    table = mipool.regression_table(mipool.ols("y ~ Q('a:b') + band", data), ["band", "a:b"])
    rows = ["band", "  (-9, 0]", "  (0, 9]", "a:b", "  1:2", "  x]", "  x]:y", "N"]
    assert list(table.frame.index) == rows


def test_a_multinomial_model_has_a_column_for_each_level():
    data = DATA.assign(k=DATA.grade.cat.codes.astype(int))
    fits = {"A": mipool.mnlogit("k ~ x + g", data), "B": smf.mnlogit("k ~ x + g", data).fit(disp=0)}
    frame = mipool.regression_table(fits, exp=True, pvalues=False, labels={"k=2": "High"}).frame
    assert [name.split("\n")[0] for name in frame] == ["A: k = 1", "A: High", "B: k = 1", "B: High"]
    assert frame.iloc[:, :2].to_numpy().tolist() == frame.iloc[:, 2:].to_numpy().tolist()
    assert frame.loc["x"].iloc[1].startswith(f"{np.exp(fits['B'].params.loc['x', 1]):.2f} (")


def test_a_narrow_interval_gets_more_digits():
    fit = mipool.logit("event ~ big", DATA.assign(big=1000 * DATA.x))
    assert mipool.regression_table(fit, exp=True).frame.iloc[0, 0].startswith("1.000")


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("ols", "y ~ x + g", {}),
        ("negativebinomial", "count ~ x", {}),
        ("mnlogit", "k ~ x", {}),
        ("phreg", "time ~ x + g", {"status": DATA.status.to_numpy()}),
        ("glm", "event ~ x", {"family": sm.families.Binomial()}),
        ("mixedlm", "y ~ x", {"groups": "site"}),
    ],
)
def test_compare_takes_the_fits_of_statsmodels(name, formula, options):
    data = DATA.assign(k=DATA.grade.cat.codes.astype(float))
    quiet = {"disp": 0} if name in ("negativebinomial", "mnlogit") else {}
    ours = getattr(mipool, name)(formula, data, **options)
    fits = {"ours": ours, "theirs": getattr(smf, name)(formula, data, **options).fit(**quiet)}
    table = mipool.compare(fits, exp=True).table.swaplevel()
    assert list(table.loc["theirs"].index) == list(table.loc["ours"].index)
    close(table.loc["theirs"], table.loc["ours"], 1e-3, 1e-4)
    close(table.loc["ours"], ours.summary_frame(exp=True).drop(columns="fmi"))


def test_dispersion_is_never_exponentiated():
    res = mipool.negativebinomial("count ~ x", DATA)
    close(res.summary_frame(exp=True).estimate, [*np.exp(res.params[:2]), res.params["alpha"]])
    close(res.conf_int(exp=True)[:2], np.exp(res.conf_int()[:2]))
    assert "rate ratio" in str(mipool.compare({"a": res}).summary(exp=True))
    assert list(mipool.regression_table(res, exp=True).frame.index) == ["x", "N"]
    table = mipool.regression_table(res, ["x", "alpha"], exp=True, digits=2)
    assert list(table.frame.iloc[:2, 0]) == [cell(res, "x"), cell(res, "alpha", np.array)]


@pytest.fixture(scope="module")
def table():
    fits = {LABEL: mipool.ols("y ~ z + g", DATA)}
    return mipool.regression_table(fits, labels={"z": LABEL, "g=b": LABEL}, caption=LABEL)


def test_text_stays_text_in_html_and_latex(table, tmp_path):
    table.save(tmp_path / "t.html")
    page = (tmp_path / "t.html").read_text("utf-8")
    assert "<b>" not in page and page.count("&lt;b&gt;50%_&amp;<") == 5
    assert table.as_latex().count(r"\textless{}b\textgreater{}50\%\_\&") == 4


def test_text_stays_text_in_word_and_excel(table, tmp_path):
    import docx
    import openpyxl

    table.save(tmp_path / "t.docx")
    (found,) = docx.Document(tmp_path / "t.docx").tables
    row = [each.text.replace("−", "-") for each in found.rows[-3].cells]
    assert row == [LABEL, *table.frame.loc[LABEL]]
    table.save(tmp_path / "t.xlsx")
    cells = [each for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for each in row]
    assert [each.data_type for each in cells if each.value == LABEL] == ["s"] * 4


def test_no_cell_of_a_csv_is_a_formula(table, tmp_path):
    table.save(tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert not [text for row in rows for text in row if text.strip().startswith(tuple("=+-@"))]
    assert rows[-2][:2] == [f"'{LABEL}", table.frame.loc[LABEL].iloc[0].replace("-", "−")]


def test_any_summary_can_be_saved(tmp_path):
    summary = mipool.ols("y ~ z", DATA).summary()
    summary.save(tmp_path / "t.csv")
    found = pd.read_csv(tmp_path / "t.csv", index_col=0)
    close(found["coef"], [float(row[1]) for row in summary.rows])
