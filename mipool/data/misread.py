"""Signs that a model's column was read from its file wrongly."""

from __future__ import annotations

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mipool.data.column import Column
from mipool.data.findings import gather
from mipool.errors import DataError, Notes, listing
from mipool.kernels.linalg import Array

MAX_LEVELS = 500

_NUMBER = re.compile(r"\(?[-+−]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?[-)%]?")
_MISSING_TEXT = re.compile(r"\.[a-z_]?|-+|\?+|n[./]?a\.?|nan|null|missing|#[a-z/0]+[!?]?|<na>")
_NO_ANSWER = (
    r"refus(ed|al)( to answer)?|declined?( to (answer|state|say))?|prefer(red|s)? not to \w+"
    r"|(would )?rather not say|(do|does|did) ?n[o']?t (know|answer|respond)|dk|unknown|not sure"
    r"|(no|non)[- ]?(answer|response|data)|missing( data| value)?|omitted|unanswered"
    r"|not (answered|ascertained|stated|reported|recorded|known|available|specified|done)"
)
# Perhaps after its code, as in "(-9) Refused", or several in one, as in "Don't know/Not sure".
_NON_RESPONSE = re.compile(rf"[\W\d]*({_NO_ANSWER})(\W+(or )?({_NO_ANSWER}))*[\W\d]*")
_MISSING_NUMBERS = [-7, -8, -9, -66, -77, -88, -97, -98, -99, -777, -888, -998, -999, -9999, -99999]
_MISSING_NUMBERS += [
    77,
    88,
    97,
    98,
    99,
    777,
    888,
    997,
    998,
    999,
    7777,
    8888,
    9997,
    9998,
    9999,
    99999,
]
_MARKUP = re.compile(r"</?[a-zA-Z][^<>]*>|_x00[0-9A-Fa-f]{2}_|\\[nrt]$")
# Not + - < > = or %, which tell real levels apart: A and A+, 5 and <5.
_PUNCTUATION = " .,;:!?*#_~^|/\\'\"`´‘’“”«»()[]{}†‡…"
_MAX_NUMBERED_LEVELS = 10


def inspect(column: Column, notes: Notes, categorical: bool = False, nested: bool = False) -> None:
    """Refuse or warn about a variable.

    `categorical` says that the formula asks for levels, and `nested` that they are identifiers.
    """
    if column.kind == "time" and not categorical:
        raise DataError(
            f"Column {column.name!r} holds dates or times. Convert it to a number, such as days "
            "since a start, or wrap it in C()."
        )
    if nested and (column.labels or categorical):
        warn_about_spellings(column.name, column.labels, notes)
        return
    if column.kind == "text" and not categorical:
        refuse_numbers_as_text(column)
    if (column.labels or categorical) and len(column.support) > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {len(column.support):,} levels, and the limit is "
            f"{MAX_LEVELS}. Merge levels, or pass an identifier as cluster= instead."
        )
    if column.labels:
        _warn_about_levels(column, notes)
    else:
        _warn_about_codes(column, notes)


def _is_missing_text(label: object) -> bool:
    return isinstance(label, str) and bool(_MISSING_TEXT.fullmatch(label.strip().lower()))


def refuse_numbers_as_text(column: Column) -> None:
    """Refuse a text column that is mostly numbers."""
    texts = [str(label) for label in column.labels]
    counts = np.bincount(column.codes(column.observed), minlength=len(texts))
    numeric = np.array([bool(_NUMBER.fullmatch(text.strip())) for text in texts])
    marker = np.array([_is_missing_text(text) for text in texts])
    if counts[numeric].sum() <= counts[~numeric & ~marker].sum():
        return
    if len(texts) <= _MAX_NUMBERED_LEVELS and all(text.isdigit() for text in texts):
        return  # codes such as "1", "2", "3"
    odd = [text for text, number in zip(texts, numeric) if not number]
    odd += [text for text in texts if text not in odd and re.search(r"[,'\s−(%]|-$", text)]
    cause = f"because of values such as {listing(odd)}" if odd else f"such as {listing(texts, 3)}"
    raise DataError(
        f"Column {column.name!r} looks like numbers but holds text, {cause}. Read the file with "
        "na_values=, decimal= or skipinitialspace=, or convert the column with pd.to_numeric. "
        "If these are categories, give the column the 'category' dtype."
    )


def warn_about_spellings(name: str, labels: Iterable[object], notes: Notes) -> None:
    """Name the labels of one column that differ only in case, spaces or encoding."""
    spellings = defaultdict(list)
    for label in labels:
        spellings[_folded(str(label))].append(label)
    if alike := [label for same in spellings.values() if len(same) > 1 for label in same]:
        gather(
            notes,
            f"Levels {listing(alike)} of column {name!r} differ only in case or spaces, or in "
            "encoding.",
            "They are kept apart. Merge them with .str.strip().str.lower() if they are one.",
        )


def _warn_about_levels(column: Column, notes: Notes) -> None:
    warn_about_spellings(column.name, column.labels, notes)
    counts, cores = np.bincount(column.codes(column.observed)), defaultdict(list)
    for label, count in zip(column.labels, counts):
        if isinstance(label, str):
            cores[_core(label)].append((count, label))
    for core, alike in cores.items():
        most, usual = max(alike)
        strays = [
            label
            for count, label in alike
            if _folded(label) != _folded(usual)
            and (count <= max(most / 20, 1) < most or not (label + usual).isprintable())
        ]
        if core and strays:
            gather(
                notes,
                f"Column {column.name!r} has {listing(strays)} beside {usual!r}.",
                "They differ only in punctuation, markup or a control character, and are kept "
                "apart. Merge them with .replace() if they are one level.",
            )
    if markers := [label for label in column.labels if _is_non_response(label)]:
        gather(
            notes,
            f"Column {column.name!r} has the level {listing(markers)}.",
            "Such a level is analysed like any other, and is not imputed. If it means missing, "
            "replace it with NaN, or pass it to na_values= when reading the file.",
        )


def _folded(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split()).casefold()


def _core(label: str) -> str:
    """A label without markup, control characters, or punctuation at its ends."""
    text = html.unescape(_MARKUP.sub("", label)).replace("ï»¿", "")
    text = _folded("".join(c for c in text if c.isprintable() and c != "\ufffd"))
    if any(c.isdigit() for c in text):  # .5 is not 5, and (0, 1] is not [0, 1)
        return text.strip("*#!?'\"`†‡").rstrip(".,;:")
    return text.strip(_PUNCTUATION + "-–" * (sum(map(str.isalpha, text)) > 3))


def _is_non_response(label: object) -> bool:
    text = str(label).lower().replace("’", "'").replace("_", " ")
    return _is_missing_text(label) or bool(_NON_RESPONSE.fullmatch(text))


def _warn_about_codes(column: Column, notes: Notes) -> None:
    values = column.observed
    if values.min() not in _MISSING_NUMBERS and values.max() not in _MISSING_NUMBERS:
        return
    coded = np.isin(values, _MISSING_NUMBERS)
    rest = values[~coded]
    if not rest.size or not np.ptp(rest):
        return
    far = [
        code
        for code, count in zip(*np.unique(values[coded], return_counts=True))
        if np.abs(rest - code).min() > max(np.ptp(rest), 5)
        or (code < 0 <= rest.min() and count > 1)
    ]
    if far:
        gather(
            notes,
            f"Column {column.name!r} has the value {listing(map(int, far))}, far from the others.",
            "It is used as a number. If it means missing, replace it with NaN.",
        )


def count_copies(columns: list[Array]) -> int:
    """How many times the rows repeat, in turn or together, apart from some imputed cells; or 0."""
    n = len(columns[0])
    counts = [k for k in range(min(n // 20, 200), 1, -1) if n % k == 0]
    # Two like rows together are more often a pair, or a subject's two visits.
    for copies, together in [(k, False) for k in counts] + [(k, True) for k in counts if k > 2]:
        varied, identified = False, not together
        for values in columns:
            parts = values.reshape(-1, copies).T if together else values.reshape(copies, -1)
            parts = parts[:, :1000]
            same = (parts == parts[-1]).all(axis=0)
            if same.mean() < 0.3:
                break
            # Few distinct values could agree by chance, or by design.
            if len(np.unique(parts[-1, same])) > 15:
                identified |= same.all()
                varied |= not same.all()
        else:
            if varied and identified:
                return copies
    return 0
