"""What a call to `margins` asks for, checked and laid out as terms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import combinations, product
from typing import Any

from mipool.analyses import Regression
from mipool.data import as_names
from mipool.engine import Run
from mipool.errors import ArgumentError, OptionError, check_choice
from mipool.postestimation.margins import variables
from mipool.postestimation.margins.variables import Setting, label, shown

MAX_TERMS = 500
_SIGNS = {"difference": "-", "ratio": "/", "odds-ratio": "/"}


class Question:
    """The cells to predict, and the terms that are made of them.

    Cells run through the groups, the other settings, the outcome's levels and, fastest, the
    variable's values.

    Attributes
    ----------
    values
        The variable's, as settings. There is one empty setting for a slope, or without a variable.
    settings, groups
        What else is set in every row, and which rows are averaged.
    balanced
        Under equal weights, the levels of the factors that are averaged over; otherwise None.
    pairs
        For a contrast, the positions among `values` that are compared.
    grid
        What each term is for: a label for each column that varies, and for the variable.
    """

    def __init__(
        self,
        run: Run,
        regression: Regression,
        variable: str | None,
        contrast: str | None,
        at: Mapping[str, Any] | None,
        by: Any,
        weights: str,
        pairs: bool,
        adjust: str | None,
    ) -> None:
        self.regression, design = regression, regression.design
        check_choice("weights", weights, ("observed", "equal"))
        check_choice("contrast", contrast, (None, *_SIGNS))
        check_choice("adjust", adjust, (None, "holm", "bonferroni", "tukey"))
        self.contrast, self.adjust = contrast or ("difference" if pairs else None), adjust
        chosen, names = self._read_at(at), () if by is None else as_names(by)
        self.variable = None if variable is None else variables.check_settable(design, variable)
        if both := set(names) & {self.variable, *chosen}:
            raise OptionError(f"{both.pop()!r} cannot be both set and in by=. Leave it out of one.")
        own = chosen.pop(self.variable or "", None)
        if own is None and self.variable and variables.is_factor(design, self.variable):
            own = variables.levels(design, self.variable)
        self.slope = self.variable if own is None else None
        self.values: list[Setting] = [{str(self.variable): v} for v in own or ()] or [{}]
        self.pairs = self._pairs(pairs)
        self.balanced = None
        if weights == "equal":
            chosen = {name: self._levels_to_balance(name) for name in names} | chosen
            names, free = (), [c for c in design.columns if c not in (self.variable, *chosen)]
            self.balanced = self._factors([variables.check_settable(design, c) for c in free])
        variables.check_filled(run, names)
        self.groups = variables.groups_in(run.completed(), names)
        count = len(self.groups) * math.prod(map(len, chosen.values()))
        count *= max(len(self.pairs), len(self.values)) * (len(regression.model.level_names) or 1)
        if count > MAX_TERMS:
            raise OptionError(
                f"That makes {count:,} margins, and the limit is {MAX_TERMS}. Give fewer values."
            )
        self.settings = [dict(zip(chosen, each)) for each in product(*chosen.values())]
        self._lay_out()

    def _read_at(self, at: Mapping[str, Any] | None) -> dict[str, list[float]]:
        if not isinstance(at, Mapping | None):
            raise ArgumentError("at must be a dict of columns' values, such as {'age': [40, 60]}.")
        design, columns = self.regression.design, self.regression.model.columns
        amounts = [columns[option] for option in ("offset", "exposure") if option in columns]
        names = {variables.check_settable(design, k, amounts): v for k, v in (at or {}).items()}
        return {name: variables.encoded(design, name, given) for name, given in names.items()}

    def _pairs(self, every: bool) -> list[tuple[int, int]]:
        count = len(self.values)
        if self.contrast and count < 2:
            raise OptionError(
                "A contrast needs a variable with two or more values. For a number, give them, as "
                f"in at={{{self.variable or 'x'!r}: [0, 1]}}. To compare slopes, use t_test."
            )
        if self.adjust and not self.contrast:
            raise OptionError("adjust= is for contrasts. Add pairs=True, or contrast=.")
        if self.adjust == "tukey" and not every:
            raise OptionError("Tukey's adjustment is for all pairs. Add pairs=True, or use 'holm'.")
        if not self.contrast:
            return []
        firsts = combinations(range(min(count, MAX_TERMS + 1)), 2)
        return [(b, a) for a, b in firsts] if every else [(b, 0) for b in range(1, count)]

    def _levels_to_balance(self, name: str) -> list[float]:
        design = self.regression.design
        if name not in design.columns or not variables.is_factor(design, name):
            raise OptionError(
                f"With weights='equal', by= takes the formula's factors, and {name!r} is not one. "
                "Give a number's values in at=, or leave out weights=."
            )
        return variables.levels(design, variables.check_settable(design, name))

    def _factors(self, names: list[str]) -> dict[str, list[float]]:
        design = self.regression.design
        found = {c: variables.levels(design, c) for c in names if variables.is_factor(design, c)}
        if (size := math.prod(map(len, found.values()))) > 10_000:
            raise OptionError(
                f"weights='equal' would average {size:,} combinations of levels, and the limit is "
                "10,000. Set some factors in at=, or leave out weights=."
            )
        return found

    def _lay_out(self) -> None:
        regression, table = self.regression, self.regression.design.table

        def read(setting: Setting) -> dict[str, Any]:
            return {name: shown(table[name], value) for name, value in setting.items()}

        own = [read(each) for each in self.values]
        if self.contrast:
            texts, sign = list(map(label, own)), _SIGNS[self.contrast]
            own = [{str(self.variable): f"{texts[a]} {sign} {texts[b]}"} for a, b in self.pairs]
        outcomes = [{regression.outcome.text: name} for name in regression.model.level_names]
        rows, self.names = [], []
        for group, setting, outcome, value in product(
            self.groups, self.settings, outcomes or [{}], own
        ):
            rest = read(group) | read(setting) | outcome
            rows.append(value | rest)
            name = label(rows[-1]) or self.slope or "mean"
            # A contrast's own label already says what is compared.
            self.names.append(
                name.removeprefix(f"{self.variable}=") if self.contrast and rest else name
            )
        self.grid = {name: [row[name] for row in rows] for name in rows[0]}

    @property
    def quantity(self) -> str:
        """What each term estimates."""
        model, text = self.regression.model, self.regression.outcome.text
        chance = model.response in ("binary", "binomial", "levels")
        mean = f"{'probability' if chance else 'mean'} of {text}"
        if self.slope:
            return f"slope in {self.slope} of the {mean}"
        return {
            None: mean,
            "difference": f"difference in the {mean}",
            "ratio": f"log ratio of the {mean}",
            "odds-ratio": f"log odds ratio of {text}",
        }[self.contrast]

    @property
    def ratio(self) -> str:
        """What an exponentiated term is called."""
        risks = self.regression.model.response in ("binary", "binomial")
        names = {"ratio": "risk ratio" if risks else "ratio", "odds-ratio": "odds ratio"}
        return names.get(str(self.contrast), "exp(coef)")

    @property
    def manner(self) -> str:
        """How they were averaged and adjusted."""
        own = self.regression.model.columns.keys() & {"weights", "var_weights"}
        text = "averaged over the analysed rows" + ", with their weights" * bool(own)
        if self.balanced is not None:
            text = "with equal weights for the levels of other factors, and numbers at their means"
        if self.adjust:
            text += f"; p-values adjusted by {self.adjust.title()}'s method"
            text += (
                ", and intervals by Bonferroni's" if self.adjust == "holm" else ", as are intervals"
            )
        return text
