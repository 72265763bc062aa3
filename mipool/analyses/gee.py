"""Models for rows in groups: estimating equations, and linear mixed models."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from mipool.analyses.base import Context
from mipool.analyses.glm import WithFamily
from mipool.analyses.model import Fit, Model, Problem
from mipool.analyses.outcome import Outcome
from mipool.data import Design


class GEE(WithFamily):
    cov_types = ("robust", "naive", "bias_reduced")

    def __init__(self, family: Any, cov_struct: Any, **per_row: Any) -> None:
        super().__init__("GEE", family, **per_row)
        self.cov_struct = cov_struct

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.genmod.generalized_estimating_equations import GEE

        rows = problem.pick("groups", "time", "offset", "exposure", "weights")
        if "time" in rows and not (rows["time"] % 1).any():
            rows["time"] = rows["time"].astype(np.int64)  # some structures index by it
        # Both objects keep fitted state, which must not pass from one fit to the next.
        family, cov_struct = deepcopy((self.family, self.cov_struct))
        model = GEE(problem.y, problem.x, family=family, cov_struct=cov_struct, **rows)
        result = model.fit(**problem.fit_kwds())
        if self.can_diverge:
            self.check_finite(problem, result.params, solves_score=False)
        return Fit.of(result)


class MixedLM(Model):
    title, cov_types = "Linear mixed model", ("nonrobust",)

    def __init__(
        self, groups: Any, re_formula: str | None, vc_formula: Mapping[str, str] | None, reml: bool
    ) -> None:
        super().__init__(groups=groups)
        self.group_name = groups if isinstance(groups, str) else "Group"
        self.components = dict(sorted((vc_formula or {}).items()))
        self.re_formula = "1" if re_formula is None and not self.components else re_formula
        self.reml = reml

    def prepare(self, context: Context, outcome: Outcome, names: list[str]) -> list[str]:
        formulas = {f"vc {name}": text for name, text in self.components.items()}
        formulas |= {} if self.re_formula in (None, "0") else {"re": self.re_formula}
        for key, text in formulas.items():
            self.designs[key] = Design(
                str(text).strip().lstrip("~"), context.table, context.scope, context.rows
            )
        random = self.designs["re"].names if "re" in self.designs else []
        random = [self.group_name if name == "Intercept" else name for name in random]
        extra = [
            f"{a} Var" if i == j else f"{b} x {a} Cov"
            for i, a in enumerate(random)
            for j, b in enumerate(random[: i + 1])
        ]
        extra += [f"{name} Var" for name in self.components]
        self.positive = tuple(
            len(names) + i for i, name in enumerate(extra) if name.endswith(" Var")
        )
        return super().prepare(context, outcome, [*names, *extra])

    def fit(self, problem: Problem) -> Fit:
        from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

        groups, components = problem.rows["groups"], None
        if self.components:
            members = [groups == group for group in np.unique(groups)]
            parts = [
                [problem.rows[f"vc {name}"][rows] for rows in members] for name in self.components
            ]
            parts = [[part[:, part.any(axis=0)] for part in each] for each in parts]
            labels = [[list(map(str, range(part.shape[1]))) for part in each] for each in parts]
            components = VCSpec(list(self.components), labels, parts)
        model = MixedLM(problem.y, problem.x, groups, problem.rows.get("re"), components)
        result = model.fit(**{"reml": self.reml, **problem.options.fit_kwds})
        return Fit.of(result)._replace(scale=float(result.scale))
