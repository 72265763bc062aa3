"""Fill the template of docs/validation.md from the results of the studies."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd
from agreement import agreement
from scenarios import DELETED, IMPUTATIONS, beside_published
from scipy import stats

from mipool.simulation import CoverageResults

TEMPLATE = Path(__file__).with_name("validation.template")
DOCS = Path(__file__).parents[2] / "docs"
PAPERS = {
    "bartlett": "Bartlett and Hughes",
    "hughes": "Hughes, Sterne and Tilling",
    "schomaker": "Schomaker and Heumann",
    "buker": "Buker",
    "vink": "Vink and van Buuren",
}


def _markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join("| " + " | ".join(cells) + " |" for cells in lines)


def _percent(row: pd.Series) -> str:
    return f"{100 * row['coverage']:.1f} ({100 * row['coverage_mcse']:.1f})"


def _comparison(rows: pd.DataFrame) -> str:
    def shown(row: pd.Series) -> dict[str, object]:
        width, coverage = (
            round(-np.log10(2 * row[f"{name}_rounding"])) for name in ("width", "coverage")
        )
        ours = {
            "width": f"{row['our_width']:.{width + 1}f}",
            "coverage": f"{row['our_coverage']:.1f} ({row['our_coverage_mcse']:.1f})",
        }
        marked = {k: text if row[f"{k}_matches"] else f"**{text} ✗**" for k, text in ours.items()}
        return {
            "scenario": row["scenario"],
            "n": row["n"],
            "term": row["term"],
            "method": row["method"],
            "M": row["imputations"],
            "width, paper": f"{row['width']:.{width}f}",
            "width, ours": marked["width"],
            "coverage, paper": f"{row['coverage']:.{coverage}f}",
            "coverage, ours": marked["coverage"],
        }

    table = pd.DataFrame([shown(row) for _, row in rows.iterrows()])
    constant = [name for name in ("n", "term", "M") if table[name].nunique() == 1]
    return _markdown(table.drop(columns=constant))


def _overview(rows: pd.DataFrame) -> str:
    table = [
        {
            "paper": PAPERS[paper],
            "rows": len(own),
            "matched": own["matches"].sum(),
            "largest gap in width, beyond rounding": f"{max(own['width_excess'].max(), 0):.1%}",
            "data sets a scenario, paper": " or ".join(
                f"{count:,}" for count in own["simulations"].unique()
            ),
        }
        for paper, own in rows.groupby("paper", sort=False)
    ]
    return _markdown(pd.DataFrame(table))


def _counts(tables: Mapping[str, pd.DataFrame]) -> str:
    counts = pd.Series({name: table["datasets"].max() for name, table in tables.items()})
    if counts.nunique() == 1:
        return f"Every figure for the papers rests on {counts.iloc[0]:,} data sets."
    names = counts.groupby(counts).apply(lambda same: ", ".join(f"`{n}`" for n in same.index))
    table = {"data sets": [f"{count:,}" for count in names.index], "scenarios": names.to_numpy()}
    return _markdown(pd.DataFrame(table))


def _failures(studies: Mapping[str, CoverageResults]) -> str:
    notes = [f"- `{name}`: {note}" for name, s in studies.items() for note in s.failure_notes()]
    return "\n".join(notes) or "No method failed on any data set."


def _jackknife(table: pd.DataFrame) -> str:
    rules = {"raw": "pooled-percentile", "scaled": "jackknife"}
    lines = []
    for d in DELETED:
        line: dict[str, object] = {"d": d}
        for name, pool in rules.items():
            row = table.loc[(f"{pool} d={d}", "V1")]
            line |= {f"{name}: width": f"{row['median_width']:.2f}"}
            line |= {f"{name}: coverage": _percent(row)}
        lines.append(line)
    return _markdown(pd.DataFrame(lines))


def _imputations(table: pd.DataFrame) -> str:
    methods = dict.fromkeys(label.split(" M=")[0] for label, _ in table.index)
    lines = [
        {"method": method}
        | {f"M = {m}": _percent(table.loc[(f"{method} M={m}", "x1")]) for m in IMPUTATIONS}
        for method in methods
    ]
    return _markdown(pd.DataFrame(lines))


def _weight_by_method(table: pd.DataFrame) -> str:
    lines = [
        {
            "method": method,
            "empirical SE": f"{row['empirical_se']:.4f} ({row['empirical_se_mcse']:.4f})",
            "estimated SE": f"{row['estimated_se']:.4f}",
            "coverage": _percent(row),
        }
        for method, row in table.xs("weight", level="term").iterrows()
    ]
    return _markdown(pd.DataFrame(lines))


def _large_sample_width(study: CoverageResults) -> str:
    """Rubin's mean width with his original degrees of freedom, (M - 1) / lambda**2."""
    se = study.runs.pivot(index="dataset", columns="method", values="se")
    share = (se["population M=5"] / se["rubin M=5"]) ** 2
    width = 2 * se["rubin M=5"] * stats.t.isf(0.025, (5 - 1) / share**2)
    return f"{width.mean():.3f} ({width.sem():.3f})"


def _draw_zipper(study: CoverageResults) -> None:
    shown = ["rubin M=10", "boot/vonhippel M=2"]
    figure = CoverageResults(study.runs[study.runs["method"].isin(shown)]).plot_zipper("weight")
    figure.savefig(DOCS / "validation-zipper.png", dpi=100)


def write_page(studies: Mapping[str, CoverageResults]) -> str:
    """Write the page and its figure, and return the verdict."""
    tables = {name: study.table for name, study in studies.items()}
    rows = beside_published(tables)
    rows["matches"] = rows["width_matches"] & rows["coverage_matches"]
    judged = rows[rows["method"] != "jackknife/pooled-percentile"]  # its d is not published
    matched, missed = judged["matches"], judged[~judged["matches"]]
    verdict = f"{matched.sum()} of {len(matched)} published results ({matched.mean():.1%})"
    severe = tables["hughes-severe-nonnormal-100"].loc[("robinswang M=50", "weight")]
    text = Template(TEMPLATE.read_text(encoding="utf-8")).substitute(
        {paper: _comparison(own) for paper, own in rows.groupby("paper")},
        verdict=verdict,
        overview=_overview(judged),
        counts=_counts(tables),
        failures=_failures(studies),
        jackknife=_jackknife(tables["jackknife"]),
        imputations=_imputations(tables["schomaker-setting-1-1000"]),
        mechanism=_weight_by_method(tables["full-mechanism-mar"]),
        divisor=_weight_by_method(tables["divisor"]),
        severe_width_mcse=f"{severe['width_mcse']:.4f}",
        large_sample_width=_large_sample_width(studies["vink-missing-95-1000"]),
        agreement=_markdown(agreement()),
    )
    DOCS.mkdir(exist_ok=True)
    (DOCS / "validation.md").write_text(text, encoding="utf-8")
    _draw_zipper(studies["bartlett-subgroup-1000"])
    misses = [f"missed: {row.study}, {row.label}, {row.term}" for row in missed.itertuples()]
    return "\n".join([f"Matched {verdict}.", *misses])
