"""A description in words, with its references, for a methods paragraph.

Any imputer, strategy, resampler or combiner is written up from its attributes `in_words` and
`references`, and the fields in which it differs from its defaults. One that has no `references` is
cited from that section of its docstring, where an entry that ends in ", for Kenward-Roger df."
counts only if those words describe the run.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from mipool.data import Table, split_formula
from mipool.engine.storage.stored import Recorded
from mipool.imputers import Filling
from mipool.imputers.columns.base import ColumnImputer

_SAID_ELSEWHERE = ("draw", "iterations", "models")
_SETTINGS = {
    "formula": "model",
    "analysis": "compatible with",
    "auxiliary": "auxiliary variables",
    "by": "separately by",
    "cluster": "clusters",
    "delta": "shifting",
}


def _words_of(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.casefold()))


def in_series(items: Iterable[Any], last_joint: str = " and ") -> str:
    """A list in a sentence."""
    *most, last = list(map(str, items)) or [""]
    return ", ".join(most) + last_joint + last if most else last


class Bibliography(list[str]):
    """The references that have been cited so far. `context` is all that is said of the run."""

    def __init__(self, context: str = "") -> None:
        self._context = _words_of(f"the {context}")

    def cite(self, thing: Any) -> str:
        """The citations of a description or function, to follow its name; empty if it has none."""
        # A subclass is another method, so it does not inherit them.
        own = vars(type(thing)).get("references")
        return self.add(self._documented(thing) if own is None else thing.references)

    def add(self, entries: Iterable[str]) -> str:
        """List these references, and give their citations."""
        short = []
        for entry in entries:
            if found := re.match(r"(.+?) \((\d{4})\)", entry):
                first, *others = re.split(", | and ", found[1])
                short.append(f"{f'{first} et al.' if len(others) > 1 else found[1]} {found[2]}")
                if not any(each.startswith(found[0]) for each in self):
                    self.append(entry)
        return f" ({'; '.join(short)})" * bool(short)

    def _documented(self, thing: Any) -> Iterator[str]:
        text = inspect.cleandoc(thing.__doc__ or "")
        section = re.search(r"\nReferences\n-+\n(.*?)(\n\n[\w ]+\n-+\n|\Z)", text, re.DOTALL)
        for entry in re.split(r"(?<=\.)\n+", section[1]) if section else ():
            entry, _, purpose = " ".join(entry.split()).removesuffix(".").partition(", for ")
            if _words_of(purpose) <= self._context:
                yield entry.replace("), ", "). ", 1) + "."

    def words(self, thing: Any, own_formula: bool = True) -> str:
        """A phrase for a description, and for those that it holds."""
        if not is_dataclass(thing):
            return f"the external imputer {getattr(thing, '__name__', type(thing).__name__)}"
        models = [each for each in getattr(thing, "models", ()) if isinstance(each, ColumnImputer)]
        name = getattr(thing, "in_words", type(thing).__name__)
        text = "" if len(models) == 1 else name + self.cite(thing)
        targets: dict[str, list[str]] = {}
        for model in models:
            targets.setdefault(self.words(model, False), []).append(split_formula(model.formula)[0])
        text += ", using " * (len(models) > 1)
        text += in_series((f"{how} for {in_series(of)}" for how, of in targets.items()), ", and ")
        settings, inner = [], []
        for option, value in _settings(thing):
            if is_dataclass(value):
                inner.append(self.words(value))
            elif option != "formula" or own_formula:
                settings.append(
                    f"{_SETTINGS.get(option, option.replace('_', ' '))}: {_shown(value)}"
                )
        if settings:
            joint = "; " if text.endswith(")") else " ("
            text = f"{text.removesuffix(')')}{joint}{'; '.join(settings)})"
        return text + f", with {in_series(inner)}" * bool(inner)


def _settings(thing: Any) -> Iterator[tuple[str, Any]]:
    for each in fields(thing):
        value = getattr(thing, each.name)
        if each.name not in _SAID_ELSEWHERE and repr(value) not in (repr(each.default), "{}"):
            yield each.name, value


def _shown(value: Any) -> str:
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value):,} rows"
    if isinstance(value, Mapping):
        return in_series(f"{key} = {_shown(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return in_series(value) if len(value) <= 20 else f"{len(value)} of them"
    return str(getattr(value, "__name__", value))


def _models(thing: Any) -> Iterator[ColumnImputer]:
    """Every model for one column that a description holds."""
    if isinstance(thing, ColumnImputer):
        yield thing
    elif is_dataclass(thing):
        for each in fields(thing):
            value = getattr(thing, each.name)
            for part in value if isinstance(value, tuple) else [value]:
                yield from _models(part)


def _columns_read(imputer: Any, formulas: str, table: Table) -> list[str]:
    """The columns that an imputer lists, or that its models' formulas mention."""
    lists = (getattr(imputer, name, None) for name in ("auxiliary", "columns"))
    formulas += " ".join(repr(getattr(imputer, name, "")) for name in ("analysis", "model_options"))
    listed = {str(name) for each in lists if isinstance(each, tuple | list) for name in each}
    return [
        name
        for name in table.keys
        if name in listed or re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", formulas)
    ]


def account(filling: Filling, table: Table) -> dict[str, Any]:
    """How cells were imputed, as plain values that can be stored with them."""
    if isinstance(filling, Recorded):
        return filling.method.account
    references, models = Bibliography(filling.label), list(_models(filling.imputer))
    sides = " + ".join(split_formula(model.formula)[1].strip() for model in models)
    terms = dict.fromkeys(re.split(r" \+ (?![^(]*\))", sides))
    return {
        "words": references.words(filling.imputer),
        "predictors": [term for term in terms if term not in ("", "1")],
        "at_random": filling.missing_at_random and not any(model.censors for model in models),
        "structural": list(filling.structural),
        "columns": _columns_read(filling.imputer, sides, table),
        "references": list(references),
    }
