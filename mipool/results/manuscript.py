"""A table of text for a paper, and its export. maketables and openpyxl do the rendering."""

from __future__ import annotations

import io
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from textwrap import wrap
from typing import Any

import pandas as pd

from mipool.errors import ArgumentError, OptionError, listing, require

INDENT = "  "
"""What a level's label starts with, under its variable's."""

_EXTRA = "tables"
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{sign: "\\" + sign for sign in "&%$#_{}"},
}  # fmt: skip
_LATEX |= {"⁄": "/", "‐": "-", "µ": r"\textmu{}", "«": "``", "»": "''", "„": "``"}
_MATHS = {
    "≥": r"\geq", "≤": r"\leq", "⩾": r"\geq", "⩽": r"\leq", "≧": r"\geq", "≦": r"\leq",
    "≠": r"\neq", "≈": r"\approx", "∼": r"\sim", "−": "-", "∞": r"\infty", "√": r"\surd",
    "′": "'", "″": "''", "∆": r"\Delta", "∑": r"\Sigma", "⋅": r"\cdot", "∙": r"\cdot",
    "∈": r"\in", "≡": r"\equiv", "↔": r"\leftrightarrow", "⇒": r"\Rightarrow", "ς": r"\varsigma",
    "∗": r"\ast", "≪": r"\ll", "≫": r"\gg", "✓": r"\surd",
}  # fmt: skip
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))  # Greek letters with no command
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")


class ManuscriptTable:
    """A table to print, to show in a notebook, or to `save` for a paper.

    Attributes
    ----------
    frame
        The cells, as text. Edit it to change what is saved.
    caption, notes
        The text above the table, and the sentences below it.
    """

    def __init__(self, frame: pd.DataFrame, caption: str = "", notes: Sequence[str] = ()) -> None:
        self.frame, self.caption, self.notes = frame, caption, list(notes)

    def as_text(self) -> str:
        """Plain text."""
        body = self._cells(lambda text: text.replace("\n", " "), str, INDENT).to_string()
        return "\n".join(filter(None, [self.caption, body, *wrap(" ".join(self.notes), 100)]))

    def as_html(self) -> str:
        """An HTML fragment."""
        table = self._rendered(str, _minus, "\xa0" * 4)
        style = {"table_font_size_all": "14px", "source_notes_font_size": "12px"}
        return str(table.make("html", gt_style=style | {"data_row_padding_horizontal": "10px"}))

    def as_latex(self) -> str:
        """A LaTeX table, for the packages adjustbox, booktabs, makecell and threeparttable."""
        table = self._rendered(latex, lambda text: _minus(latex(text), "$-$"), r"\quad ")
        style = {"tab_width": None, "data_addlinespace": None, "group_intro": r"\small"}
        text = str(table.make("tex", tex_style=style | {"tabcolsep": "5pt"}))
        fitted = r"\\adjustbox{max width=\\linewidth,center}{\g<0>}"  # shrink only if too wide
        return re.sub(r"\\begin\{tabular\}.*\\end\{tabular\}", fitted, text, flags=re.DOTALL)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table to a file, replacing any that is there.

        Parameters
        ----------
        path
            Its ending chooses the format: .docx, .xlsx, .html, .tex or .csv.
        """
        writers: dict[str, Callable[[], bytes]] = {
            ".docx": self._word,
            ".xlsx": self._excel,
            ".html": self._page,
            ".tex": lambda: self.as_latex().encode(),
            ".csv": self._csv,
        }
        if (ending := Path(path).suffix.lower()) not in writers:
            raise OptionError(
                f"A table cannot be saved as {str(path)!r}. End it in one of {listing(writers)}."
            )
        Path(path).write_bytes(writers[ending]())

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str | None:
        return self.as_html() if find_spec("maketables") else None

    def _cells(
        self, text: Callable[[str], str], cell: Callable[[str], str], indent: str
    ) -> pd.DataFrame:
        """The frame, with its labels passed through `text` and its cells through `cell`."""

        def stub(label: Any) -> str:
            own = str(label).removeprefix(INDENT)
            return indent * (own != str(label)) + text(own)

        frame = self.frame.map(lambda value: cell(str(value)))
        return frame.rename(index=stub, columns=lambda label: text(str(label)))

    def _rendered(self, text: Callable[[str], str], cell: Callable[[str], str], indent: str) -> Any:
        return require("maketables", _EXTRA).MTable(
            self._cells(text, cell, indent),
            notes=text(" ".join(self.notes)),
            caption=text(self.caption) or None,
        )

    def _page(self) -> bytes:
        head = f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{escape(self.caption)}</title>\n'
        return (head + self.as_html()).encode()

    def _word(self) -> bytes:
        style = {"font_size_pt": 9, "notes_font_size_pt": 8, "notes_align": "left"}
        document = self._rendered(str, _minus, "\xa0" * 4).make("docx", docx_style=style)
        document.styles["Normal"].font.size = require("docx.shared", _EXTRA).Pt(9)  # empty cells
        # Word would share the width equally, and so break every interval over two lines.
        page, (table,), widths = document.sections[0], document.tables, self._widths()
        page.left_margin = page.right_margin = page.top_margin
        if sum(widths) > 115:
            page.page_width, page.page_height = page.page_height, page.page_width
            page.orientation = require("docx.enum.section", _EXTRA).WD_ORIENT.LANDSCAPE
        room = page.page_width - 2 * page.left_margin
        for column, width in zip(table.columns, widths):
            column.width = room * width // sum(widths)
            for each in column.cells:
                if each.grid_span == 1:
                    each.width = column.width
        for paragraph in (p for row in table.rows for each in row.cells for p in each.paragraphs):
            paragraph.paragraph_format.space_after = 0
        document.save(file := io.BytesIO())
        return file.getvalue()

    def _widths(self) -> list[int]:
        """The characters that each column needs, the labels' first."""
        lowest = self.frame.columns.get_level_values(-1)
        columns = [self.frame.index, *([a, *b] for a, b in zip(lowest, self.frame.to_numpy().T))]
        lines = [[line for text in each for line in str(text).split("\n")] for each in columns]
        return [min(max(map(len, each)), 45) + 3 for each in lines]

    def _excel(self) -> bytes:
        openpyxl, styles = require("openpyxl", _EXTRA), require("openpyxl.styles", _EXTRA)
        book = openpyxl.Workbook()
        sheet, depth = book.active, self.frame.columns.nlevels
        header = [["", *self.frame.columns.get_level_values(level)] for level in range(depth)]
        body = [[label, *cells] for label, cells in zip(self.frame.index, self.frame.to_numpy())]
        rows = [[self.caption], *header, *body, [], *([note] for note in self.notes)]
        for i, row in enumerate(rows, 1):
            for j, value in enumerate(map(str, row), 1):
                cell = sheet.cell(i, j, value.removeprefix(INDENT))
                cell.data_type, cell.number_format = "s", "@"  # text, even if it starts with =
                cell.font = styles.Font(name="Calibri", size=11, bold=i <= depth + 1)
                cell.alignment = styles.Alignment(
                    "center" if j > 1 else "left",
                    indent=int(value.startswith(INDENT)),
                    wrap_text="\n" in value,
                )
                if i in (depth + 1, depth + 1 + len(body)):
                    cell.border = styles.Border(bottom=styles.Side("thin"))
        for i, row in enumerate(header[:-1], 2):
            starts = [j for j in range(1, len(row)) if j == 1 or row[j] != row[j - 1]]
            for start, end in zip(starts, [*starts[1:], len(row)]):
                sheet.merge_cells(None, i, start + 1, i, end)
        for j, width in enumerate(self._widths(), 1):
            sheet.column_dimensions[openpyxl.utils.get_column_letter(j)].width = width + 2
        book.save(file := io.BytesIO())
        return file.getvalue()

    def _csv(self) -> bytes:
        def cell(text: str) -> str:
            return _inert(_minus(text) if typeset else text)

        # A spreadsheet takes "-1.2 (-2.0, -0.4)" for a formula, unless its sign is a true minus.
        # Then all the signs are; a table of plain numbers keeps the hyphens that programs read.
        texts = self.frame.map(str).to_numpy().ravel()
        typeset = any(re.match(r"-\d", text) and not _NUMBER.fullmatch(text) for text in texts)
        frame = self._cells(lambda text: _inert(text.replace("\n", " ")), cell, INDENT)
        if frame.columns.nlevels > 1:
            frame.columns = pd.Index([": ".join(labels) for labels in frame.columns])
        return frame.to_csv().encode("utf-8-sig")  # without the mark, Excel guesses the encoding


def latex(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(map(_in_latex, unicodedata.normalize("NFC", text)))


def _in_latex(sign: str) -> str:
    """One character. pdfLaTeX reads accented Latin letters, but no Greek and few symbols."""
    if sign in _LATEX or sign.isascii():
        return _LATEX.get(sign, sign)
    kind, *plain = unicodedata.decomposition(sign).split() or [""]
    name = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
    if sign in _MATHS:
        return f"${_MATHS[sign]}$"
    if name:
        letter = name[2].lower().replace("lamda", "lambda")
        if sign in _LIKE_LATIN:
            return _LIKE_LATIN[sign]
        return rf"$\{letter if name[1] == 'SMALL' else letter.title()}{{}}$"
    if kind in ("<super>", "<sub>", "<compat>", "<noBreak>", "<fraction>", "<wide>"):
        inner = latex("".join(chr(int(each, 16)) for each in plain))
        script = {"<super>": "textsuperscript", "<sub>": "textsubscript"}.get(kind)
        return rf"\{script}{{{inner}}}" if script else inner
    return "" if unicodedata.category(sign) == "Cf" else sign


def _minus(text: str, sign: str = "−") -> str:
    return re.sub(r"(?<![\w)])-(?=\d)", sign, text)


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if formula else text


class Labels:
    """The user's words for variables, by name, and for their levels, by "name=level"."""

    def __init__(self, given: Mapping[Any, str] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise ArgumentError("labels must be a dict, such as {'bmi': 'BMI', 'sex=1': 'Male'}.")
        self.given = {str(name): str(label) for name, label in (given or {}).items()}

    def variable(self, name: str) -> str:
        return self.given.get(name, name)

    def title(self, name: str, level: Any) -> str:
        """A level's words, with its variable's if they would say nothing alone."""
        text = self.level(name, level)
        bare = _NUMBER.fullmatch(text) or text in ("True", "False")
        return f"{self.variable(name)} = {text}" if bare else text

    def level(self, name: str, level: Any) -> str:
        whole = re.sub(r"^(-?\d+)\.0$", r"\1", str(level))
        return self.given.get(f"{name}={whole}", self.given.get(f"{name}={level}", whole))
