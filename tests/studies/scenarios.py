"""The simulation studies of five papers, and four more that follow up on them."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mipool
from mipool import simulation as sim
from mipool.combiners import COMBINERS

REFERENCE = Path(__file__).parents[1] / "reference"
DELETED = (2, 5, 8, 10, 14, 18, 25)  # the jackknife's d, at n = 50
IMPUTATIONS = (2, 3, 5, 10, 20)


@dataclass(frozen=True)
class Method:
    """A pooling rule, with the options that make its replicates."""

    pool: str
    imputations: int
    options: Mapping[str, Any]

    def within(self, other: Method) -> bool:
        """Whether the other's run holds all that this needs. Each also fits the original data."""
        if "robinswang" in (self.pool, other.pool):  # its draws are not proper
            return False
        plain = not self.options and other.options.get("resample") == "mi-boot"
        return self.imputations <= other.imputations and (plain or self.options == other.options)

    def combine(self, estimates: mipool.Estimates) -> mipool.Pooled:
        """The rule on the first few imputations of a larger run."""
        kept = slice(self.imputations)
        fewer = replace(
            estimates,
            params=estimates.params[:, kept] if self.options else estimates.original[None, kept],
            original=estimates.original[kept],
            cov=estimates.cov[kept],
            resample=estimates.resample if self.options else None,
        )
        return COMBINERS[self.pool].combine(fewer)


@dataclass(frozen=True)
class Scenario:
    """Data, a model function short of its method, and the methods to compare."""

    name: str
    generator: Callable[..., pd.DataFrame]
    fit: Callable[..., Any]
    methods: Mapping[str, Method] = field(default_factory=dict)
    truth: Mapping[str, float] | None = None

    def run(self, datasets: int | range, only: Sequence[str] = (), **options: Any) -> Any:
        """Fit the largest runs, and repool them for the rest. The seed is the name's checksum."""
        chosen = {label: self.methods[label] for label in only or self.methods}
        fits, repool = {}, {}
        for label in sorted(chosen, key=lambda k: (-chosen[k].imputations, not chosen[k].options)):
            method = chosen[label]
            source = next((other for other in fits if method.within(chosen[other])), None)
            if source is None:
                sizes = {"n_imputations": method.imputations, **method.options}
                fits[label] = partial(self.fit, pool=method.pool, **sizes)
            else:
                whole = method == replace(chosen[source], pool=method.pool)
                repool[label] = (source, method.pool if whole else method)
        seed = zlib.crc32(self.name.encode())
        return sim.coverage(
            self.generator, fits, datasets, repool=repool, truth=self.truth, seed=seed, **options
        )


def published() -> pd.DataFrame:
    """The papers' figures, with our names for them and half a unit of their last digits."""
    rows = pd.read_csv(REFERENCE / "published.csv", dtype={"table": str, "resamples": "Int64"})
    tables = [rows["paper"], rows["table"]]
    return rows.assign(
        study=rows["paper"] + "-" + rows["scenario"] + "-" + rows["n"].astype(str),
        label=rows["method"] + " M=" + rows["imputations"].astype(str),
        our_term=[_our_term(row.scenario, row.term) for row in rows.itertuples()],
        width_rounding=rows["width"].groupby(tables).transform(_rounding),
        coverage_rounding=rows["coverage"].astype(float).groupby(tables).transform(_rounding),
    )


def _rounding(values: pd.Series) -> float:
    decimals = next(d for d in range(9) if np.allclose(values, values.round(d), rtol=0))
    return 0.5 * 10.0**-decimals


def _our_term(scenario: str, term: str) -> str:
    if scenario == "setting-3":
        return {"b1": "np.log(x1)", "b2": "np.log10(x2)"}[term]
    if scenario.startswith("missing"):
        return "Intercept"
    return term.replace("b", "x") if scenario.startswith("setting") else term


def _method(name: str, m: int, b: Any = None, **options: Any) -> Method:
    """From the published table's name: a rule, or a resampler and a rule."""
    if name == "robust rubin":
        return _method("rubin", m, cov_type="HC1", fit_kwds={"use_t": True})  # as Hughes does
    resample, _, pool = name.rpartition("/")
    if resample:
        options = {"resample": resample, "n_resamples": int(b)} | options
    return Method(pool, int(m), options)


def _insulin(scenario: str, n: int) -> tuple[Any, Any]:
    sex = " + sex" if scenario in ("heteroscedastic", "interaction") else ""
    interaction = " + weight:sex" if scenario == "interaction" else ""
    fit = partial(
        mipool.ols,
        f"loginsindex ~ age + weight{sex}{interaction}",
        imputer=mipool.Normal(f"weight ~ age + height + loginsindex{sex}"),
        subset="sex == 0" if scenario == "subgroup" else None,
    )
    return partial(sim.insulin, scenario, n), fit


def _baseline_as_visit(n: int, seed: np.random.Generator) -> pd.DataFrame:
    """Bartlett and Hughes model baseline as a first visit, with a mean and covariance per arm."""
    wide = sim.prepost(n, seed).rename_axis("subject").reset_index()
    visits = [wide.assign(visit=0, y=wide["baseline"]), wide.assign(visit=1)]
    return pd.concat(visits).sort_values(["subject", "visit"], ignore_index=True)


def _jump_to_reference(data: pd.DataFrame, **options: Any) -> Any:
    imputer = mipool.ReferenceBased(
        "y ~ C(visit)*treatment",
        subject="subject",
        visit="visit",
        group="treatment",
        reference=0,
        strategy="j2r",
        by_group=True,
    )
    formula = "y ~ baseline + treatment"
    return mipool.ols(formula, data, imputer=imputer, subset="visit == 1", **options)


def _schomaker(setting: int, n: int) -> tuple[Any, Any]:
    if setting == 3:
        imputer = mipool.JointNormal(transform={"x1": "log", "x2": "log"})
        formula = "time ~ np.log(x1) + np.log10(x2)"
        fit = partial(mipool.phreg, formula, status="status", imputer=imputer)
    else:
        formula = "y ~ x1" if setting == 1 else "y ~ x1 + x2 + x3 + x4 + x5 + x6"
        fit = partial(mipool.ols, formula, imputer=mipool.JointNormal())
    return partial(sim.schomaker, setting, n), fit


def _population(n: int, missing: float, seed: np.random.Generator) -> pd.DataFrame:
    """The mean of Y1 is the intercept of an empty regression."""
    data = sim.vink(n, seed, missing=missing)
    data.attrs["truth"] = {"Intercept": data.attrs["truth"]["Y1"]}
    return data


def _design(study: str, paper: str, scenario: str, n: int) -> Scenario:
    if scenario == "mar":
        imputer = mipool.Normal("y ~ baseline + treatment")
        fit = partial(mipool.ols, "y ~ baseline + treatment", imputer=imputer)
        return Scenario(study, partial(sim.prepost, n), fit)
    if scenario == "j2r":
        generator = partial(_baseline_as_visit, n)
        return Scenario(study, generator, _jump_to_reference, truth={"treatment": 0.1})
    if paper == "schomaker":
        return Scenario(study, *_schomaker(int(scenario[-1]), n))
    if paper == "buker":
        fit = partial(mipool.ols, "Y ~ V1 + V2 + V3", imputer=mipool.PMM("Y ~ V1 + V2 + V3"))
        return Scenario(study, partial(sim.buker, n), fit)
    if paper == "vink":
        models = mipool.Normal("Y1 ~ X + Y2"), mipool.Normal("Y2 ~ X + Y1")
        fit = partial(mipool.ols, "Y1 ~ 1", imputer=mipool.Chained(*models, iterations=10))
        return Scenario(study, partial(_population, n, int(scenario[-2:]) / 100), fit)
    return Scenario(study, *_insulin(scenario, n))


def _from_papers() -> Iterator[Scenario]:
    keys = ["study", "paper", "scenario", "n"]
    for (study, paper, scenario, n), rows in published().groupby(keys, sort=False):
        methods = {}
        for row in rows.itertuples():
            within_sex = scenario == "subgroup" and row.method.startswith("full-mechanism")
            extra = {"strata": "sex"} if within_sex else {}
            methods[row.label] = _method(row.method, row.imputations, row.resamples, **extra)
        yield replace(_design(study, paper, scenario, int(n)), methods=methods)


def _insulin_mar(seed: np.random.Generator) -> pd.DataFrame:
    full = sim.insulin("interaction", seed=seed, missing=0)
    return sim.ampute(full, "weight", 0.6, "mar", on="loginsindex", strength=2, seed=seed)


class _DividedBySize(mipool.Normal):
    """Draws with the maximum likelihood variance itself, as in Hughes' Robins-Wang."""

    def sample(self, sample: Any, fit: Any, rng: np.random.Generator) -> np.ndarray:
        return super().sample(sample, fit._replace(rank=0), rng)


def _follow_ups(papers: Mapping[str, Scenario]) -> Iterator[Scenario]:
    jackknives = {
        f"{pool} d={d}": _method(f"jackknife/{pool}", 2, 200, resample=mipool.Jackknife(d=d))
        for d in DELETED
        for pool in ("jackknife", "pooled-percentile")
    }
    yield replace(papers["buker-heteroscedastic-50"], name="jackknife", methods=jackknives)

    setting = papers["schomaker-setting-1-1000"]
    by_count = {
        label.replace("M=10", f"M={m}"): replace(method, imputations=m)
        for m in IMPUTATIONS
        for label, method in setting.methods.items()
    }
    yield replace(setting, methods=by_count)

    mechanisms = {"observed pattern": None, "missingness model": "weight ~ loginsindex"}
    methods = {"rubin": _method("rubin", 50)} | {
        f"{kind}/{pool}": _method(
            f"full-mechanism/{pool}", 1, 1000, resample=mipool.FullMechanism(missingness=formula)
        )
        for kind, formula in mechanisms.items()
        for pool in ("normal", "percentile")
    }
    _, compatible = _insulin("heteroscedastic", 1000)
    yield Scenario("full-mechanism-mar", _insulin_mar, compatible, methods)

    by_size = _DividedBySize("weight ~ age + height + loginsindex + sex")
    divisors = {
        "divided by the degrees of freedom": _method("robinswang", 50),
        "divided by the count": _method("robinswang", 50, imputer=by_size),
    }
    yield replace(papers["hughes-heteroscedastic-100"], name="divisor", methods=divisors)


def scenarios() -> dict[str, Scenario]:
    """Every scenario by name."""
    papers = {each.name: each for each in _from_papers()}
    return papers | {each.name: each for each in _follow_ups(papers)}


def beside_published(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The published rows that `tables` (by scenario) hold, with our figures and the verdicts."""
    ours = pd.concat(tables, names=["study"]).add_prefix("our_")
    rows = published().join(ours, on=["study", "label", "our_term"], how="inner")
    median = rows["width_kind"] == "median"
    rows["our_width"] = rows["our_width"].mask(median, rows["our_median_width"])
    rows["our_width_mcse"] = rows["our_width_mcse"].mask(median, rows["our_median_width_mcse"])
    rows[["our_coverage", "our_coverage_mcse"]] *= 100
    their_variance = rows["coverage"] * (100 - rows["coverage"]) / rows["simulations"]
    error = np.sqrt(their_variance + rows["our_coverage_mcse"] ** 2)
    gap = {name: (rows[f"our_{name}"] - rows[name]).abs() for name in ("width", "coverage")}
    return rows.assign(
        width_excess=(gap["width"] - rows["width_rounding"]) / rows["width"],
        width_matches=gap["width"] <= 0.05 * rows["width"] + rows["width_rounding"],
        coverage_matches=gap["coverage"] <= 3 * error + rows["coverage_rounding"],
    )
