"""Read a design column's name, such as C(smoking)[T.former]:age, as variables and levels."""

from __future__ import annotations

import re
from typing import NamedTuple

from mipool.data.formula.backends import FactorLevels
from mipool.results.manuscript import Labels

_QUOTED = re.compile(r"""Q\((['"])(.*?)\1\)|`(.*?)`""")


class Part(NamedTuple):
    """One factor of a column: its variable or expression, and its level if it has one."""

    variable: str
    level: str | None = None


Key = tuple[Part, ...]
"""What a column means, however the formula spelled it."""


def read_name(name: str, levels: FactorLevels | None) -> Key:
    """The factors of a column. Without `levels`, the name is not from a formula."""
    if levels is None:
        return (Part(name),)
    known = {
        f"{factor}[{coding}{spelling}]": Part(_variable(factor), level)
        for factor, each in levels.items()
        for spelling, level in each.items()
        for coding in ("", "T.")
    }
    parts = []
    while name:
        matches = (text for text in known if f"{name}:".startswith(f"{text}:"))
        text = max(matches, key=len, default=None) or _up_to(":", name) or name
        parts.append(known.get(text) or Part(_expression(text)))
        name = name[len(text) + 1 :]
    return tuple(parts)


def references(names: list[str], levels: FactorLevels | None) -> dict[str, list[Key]]:
    """For each factor whose levels are all compared with one of them, the keys of all, in order."""
    found: dict[str, list[Key]] = {}
    for factor, each in (levels or {}).items():
        if sum(f"{factor}[T.{spelling}]" in names for spelling in each) == len(each) - 1 > 0:
            variable = _variable(factor)
            found[variable] = [(Part(variable, level),) for level in each.values()]
    return found


def heading(key: Key, labels: Labels) -> str:
    """The words for a column's variables."""
    return " × ".join(_in_words(part.variable, labels) for part in key)


def level_label(key: Key, labels: Labels) -> str:
    """The words for its levels; empty if it has none."""
    return " × ".join(labels.level(*part) for part in key if part.level is not None)


def _in_words(variable: str, labels: Labels) -> str:
    if variable in labels.given:
        return labels.variable(variable)
    return re.sub(r"[^\W²]++(?!\()", lambda word: labels.variable(word[0]), variable)


def _variable(factor: str) -> str:
    if factor.startswith("C(") and _up_to(")", factor[2:]) == factor[2:-1]:
        factor = _up_to(",", factor[2:-1])
    return _expression(factor)


def _expression(code: str) -> str:
    if code.startswith("I(") and _up_to(")", code[2:]) == code[2:-1]:
        code = code[2:-1]
    code = re.sub(r" ?\*\* ?2(?![\d.])", "²", re.sub(r"\bnp\.", "", code))
    return _QUOTED.sub(lambda found: found[2] or found[3], code)


def _up_to(sign: str, code: str) -> str:
    """The code before the first `sign` that is outside brackets and quotes."""
    depth = 0
    for found in re.finditer(r"""'.*?'|".*?"|`.*?`|.""", code, re.DOTALL):
        if found[0] == sign and not depth:
            return code[: found.start()]
        depth += (found[0] in ("(", "[", "{")) - (found[0] in (")", "]", "}"))
    return code
