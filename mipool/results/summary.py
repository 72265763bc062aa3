"""A table with a heading and notes, as text, HTML or LaTeX."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

WIDTH = 80

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{sign: "\\" + sign for sign in "&%$#_{}"},
}  # fmt: skip


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, show it in a notebook, or take `as_text`, `as_html` or `as_latex`."""

    title: str
    facts: Sequence[tuple[str, str]]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        """Plain text in 80 columns. A name too long for its column gets a line to itself."""
        table = [["", *self.header], *self.rows]
        widths = [max(len(row[j]) for row in table) for j in range(1, len(table[0]))]
        longest = max(len(row[0]) for row in table)
        gap = int(np.clip((WIDTH - sum(widths) - longest) // len(widths), 1, 4))
        if gap == 1 and WIDTH - sum(widths) - len(widths) < longest:
            gap = 2 if WIDTH - sum(widths) - 2 * len(widths) >= 8 else 1
        room = max(WIDTH - sum(widths) - gap * len(widths), 0)
        lines = [*_wrap(self.title, ""), "=" * WIDTH]
        indent = max((len(label) for label, _ in self.facts), default=0) + 2
        for label, text in self.facts:
            lines += _wrap(text, label.ljust(indent))
        lines += ["-" * WIDTH] * bool(self.facts)
        for name, *cells in table:
            if len(name) > room:
                lines += _wrap(name, "")
                name = ""
            numbers = "".join(cell.rjust(width + gap) for cell, width in zip(cells, widths))
            lines.append((name.ljust(room) + numbers).rstrip())
        lines.append("=" * WIDTH)
        for note in self.notes:
            lines += _wrap(note, "* ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML fragment."""

        def row(tag: str, name: str, cells: Sequence[str]) -> str:
            numbers = "".join(
                f'<{tag} style="text-align:right">{html.escape(c)}</{tag}>' for c in cells
            )
            return f'<tr><th style="text-align:left">{html.escape(name)}</th>{numbers}</tr>'

        facts = "".join(f"<br><em>{html.escape(a)}:</em> {html.escape(b)}" for a, b in self.facts)
        body = "\n".join(row("td", name, cells) for name, *cells in self.rows)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return (
            f"<div><p><strong>{html.escape(self.title)}</strong>{facts}</p>\n<table>\n"
            f"<thead>{row('th', '', self.header)}</thead>\n<tbody>\n{body}\n</tbody></table>\n"
            f"<ul>{notes}</ul></div>"
        )

    def as_latex(self) -> str:
        """A LaTeX table, which needs no package."""

        def row(name: str, cells: Sequence[str]) -> str:
            return (
                " & ".join([_latex(name), *(re.sub("^-", "$-$", _latex(c)) for c in cells)])
                + r" \\"
            )

        remarks = [*(f"{label}: {text}." for label, text in self.facts), *self.notes]
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{_latex(self.title)}}}"]
        lines += [
            rf"\begin{{tabular}}{{l{'r' * len(self.header)}}}",
            r"\hline",
            row("", self.header),
            r"\hline",
        ]
        lines += [*(row(name, cells) for name, *cells in self.rows), r"\hline", r"\end{tabular}"]
        lines += [rf"\par\smallskip{{\footnotesize {_latex(' '.join(remarks))}}}", r"\end{table}"]
        return "\n".join(lines)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class Displayed:
    """Prints as its summary, and shows as it in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _wrap(text: str, lead: str) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in text)


def decimals(errors: Sequence[float] | np.ndarray) -> list[int]:
    """Places for three digits of each standard error: the same for all, if that is short."""
    own = [int(max(2 - np.floor(np.log10(e)), 0)) if 0 < e < np.inf else 4 for e in errors]
    return [max(own)] * len(own) if max(own) <= 5 and max(own) - min(own) <= 3 else own


def number(value: float, places: int) -> str:
    """A number in at most ten characters; blank for NaN."""
    if np.isnan(value):
        return ""
    fixed = f"{value:.{places}f}"
    return fixed if len(fixed) <= 10 else f"{value:.3e}"


def pvalue(value: float, floor: float = 0.001) -> str:
    """Three places, or a bound."""
    return f"<{floor:.3f}" if value < floor else number(value, 3)


def brief_table(table: pd.DataFrame, alpha: float) -> tuple[list[str], list[list[str]]]:
    """The header and cells for rows of `estimate`, `se`, `lower`, `upper` and `pvalue`."""
    values = table[["estimate", "se", "lower", "upper"]].to_numpy()
    cells = [
        [*(number(value, places) for value in row), pvalue(p)]
        for row, places, p in zip(values, decimals(values[:, 1]), table["pvalue"])
    ]
    return ["coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "p"], cells
