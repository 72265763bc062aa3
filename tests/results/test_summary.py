"""Summaries and tables."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest
from statsmodels.iolib.summary2 import summary_col
from support import close, small

import mipool


def test_the_summary_says_what_was_done(data):
    res = mipool.logit(
        "event ~ x + g", data, imputer=mipool.Chained(by="sex"), **small("boot", strata="sex")
    )
    text = " ".join(str(res).split())
    for expected in (
        "Logit: event ~ x + g",
        "von Hippel",
        "B = 24",
        "M = 3",
        "seed 1",
        "PMM: x ~ event + g, within each sex",
        "x 28%",
        "FMI",
        "df",
    ):
        assert expected in text
    row = next(line for line in str(res.summary(exp=True)).splitlines() if line.startswith("x "))
    close(
        [float(row.split()[i]) for i in (1, 4, 5)],
        np.exp([res.params["x"], *res.conf_int().loc["x"]]),
        0,
        6e-4,
    )
    assert " inf " in str(mipool.logit("event ~ z", data))


def test_long_names_and_extreme_numbers_fit_80_columns(data):
    data = data.assign(z=data.z * 1e-9, x=data.x * 1e9).rename(columns={"g": "long_" * 20})
    res = mipool.ols(f"y ~ x + z + {'long_' * 20}", data, imputer="pmm", **small(None))
    text = str(res)
    assert max(map(len, text.splitlines())) <= 80
    rows = [line.split() for line in text.splitlines() if line.startswith(("x ", "z "))]
    close([float(row[1]) for row in rows], res.params[["x", "z"]], 1e-3)


def test_names_stay_text(data):
    data["a_b"] = data.g.map({"a": "0", "b": "<b>50%", "c": "R&D$"})
    summary = mipool.ols("y ~ x + a_b", data, imputer="pmm", **small(None)).summary()
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(summary.as_html())
    assert "td" in tags and "b" not in tags
    assert r"a\_b{[}T.\textless{}b\textgreater{}50\%{]}" in summary.as_latex()
    assert r"R\&D\$" in summary.as_latex()


def test_regression_tables(data):
    import maketables

    results = [
        mipool.ols("y ~ x", data, imputer="pmm", **small(None)),
        mipool.logit("event ~ x + z", data, imputer="pmm", **small("boot")),
    ]
    text = summary_col(results, stars=True, info_dict={"N": lambda res: str(res.nobs)}).as_text()
    frame = maketables.ETable(results).df.to_string()
    for res in results:
        assert f"{res.params['x']:.4f}" in text and f"({res.bse['x']:.4f})" in text
        assert f"{res.params['x']:.3f}" in frame and f"{res.bse['x']:.3f}" in frame
    assert f"{results[0].rsquared:.4f}" in text and "200" in frame


def test_infinite_df_are_shown(complete):
    rows = str(mipool.logit("event ~ x", complete)).splitlines()
    assert [row.split()[-2] for row in rows if row.startswith(("Intercept", "x "))] == ["inf"] * 2


def test_latex_has_commands_for_symbols_and_greek(complete):
    data = complete.assign(g=complete.g.map({"a": "<65", "b": "≥65", "c": "Δ 5 μg/m² CO₂"}))
    res = mipool.ols("y ~ g", data)
    for text in (res.summary().as_latex(), mipool.regression_table(res).as_latex()):
        assert text.isascii()
        assert r"$\geq$65" in text and r"$\mu{}$g/m\textsuperscript{2}" in text


def test_a_csv_file_has_one_kind_of_minus_sign(complete, tmp_path):
    res = mipool.ols("y ~ z", complete)
    for table, signs in ((res.summary(), {"-"}), (mipool.regression_table(res), {"−"})):
        table.save(tmp_path / "table.csv")
        text = (tmp_path / "table.csv").read_text("utf-8-sig")
        assert set(re.findall(r"[-−](?=\d)", text)) == signs


def test_a_result_is_already_fitted(complete):
    res = mipool.logit("event ~ x", complete)
    assert res.fit() is res.fit(disp=0) is res
    with pytest.raises(mipool.ArgumentError, match="already fitted"):
        res.fit(cov_type="HC1")
