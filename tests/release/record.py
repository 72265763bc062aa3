"""Write `files/`. From tests/, with release 0.1.0 (commit 023c33f) unpacked in RELEASE:

PYTHONPATH=RELEASE python -m release.record
"""

import json
import lzma
import pickle
import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import punched, sample

import mipool
from release import extensions, questions, surface
from release.questions import FILES

RELEASE = Path(mipool.__file__).parents[1]
COMPLETE = sample(60, seed=3).round(2).assign(site=np.arange(60) // 5)
DATA = punched(COMPLETE, "x", share=0.2)
TRIAL = mipool.simulation.trial(n=24, seed=2).round(1)
J2R = mipool.ReferenceBased(
    "change ~ baseline + arm*C(week)",
    subject="subject",
    visit="week",
    group="arm",
    reference="placebo",
)
FEW = {"n_imputations": 3, "seed": 1}
BOOT = {"resample": "boot", "n_resamples": 12, "n_imputations": 2, "seed": 1}
# Their pickles hold the bytecode of the caller's own functions.
OWN_CODE = ["own_function", "estimate", "outside_imputer", "column_model_in_script"]


def api():
    manual = (RELEASE / "docs" / "api.md").read_text()
    paths = [f"mipool.{name}" for name in mipool.__all__]
    paths += [f"mipool.simulation.{name}" for name in mipool.simulation.__all__]
    paths += [
        f"mipool.errors.{name}"
        for name, each in vars(mipool.errors).items()
        if isinstance(each, type) and issubclass(each, Exception)
    ]
    paths += re.findall(r"^::: (\S+)", manual, re.MULTILINE)
    paths += ["mipool.imputers.Imputer", "mipool.imputers.Filler"]  # named in extending.md
    # The manual shows these classes' arguments, and withholds their methods.
    withheld = re.findall(r"^::: (\S+)\n +options:\n +members: false", manual, re.MULTILINE)
    described = {
        path: surface.describe(surface.resolve(path), path not in withheld)
        for path in sorted(set(paths) - {"mipool.simulation"})
    }
    for path, each in described.items():
        if ["options", "VAR_KEYWORD"] in each.get("parameters", ()):
            keys = mipool.engine.options.ImputeOptions if path == "mipool.impute" else None
            each["options"] = list((keys or mipool.engine.Options).__annotations__)
    return described


def tables():
    data = punched(DATA, "g", seed=5, share=0.1)[["y", "x", "g", "grade", "site"]]
    few = BOOT | {"n_resamples": 5}
    return {
        "plain": mipool.impute(data, **FEW),
        "clustered_bootstrap": mipool.impute(data, cluster="site", **few),
        "jackknife": mipool.impute(data, **few | {"resample": "jackknife"}),
        "scores": mipool.impute(
            data.assign(g=COMPLETE.g), imputer=mipool.Normal("x ~ y"), pool="robinswang", **FEW
        ),
        "trial": mipool.impute(TRIAL.dropna(), imputer=J2R, **FEW),
    }


def squashed(values):
    return np.tanh(values / 2)


def coin(frame, rng):
    return frame.fillna({"x": pd.Series(rng.normal(size=len(frame)), frame.index)})


def results():
    both, ols = punched(DATA, "g", seed=5, share=0.1), mipool.ols
    dropout = punched(COMPLETE, "y")
    imps = mipool.impute(DATA[["y", "x", "z", "g"]], **FEW)
    logit = mipool.logit("event ~ x + z", DATA, **FEW)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site}}
    residual = ols("y ~ x + z", DATA, imputer=extensions.Residual("x ~ y + z"), **FEW)
    chained = mipool.Chained(
        mipool.PMM("x ~ y + z", donors=3), derived={"xw": "x * w"}, by="sex", iterations=2
    )
    return {
        "ols": ols("y ~ x + C(g, Treatment('b')) + bs(z, df=3)", both, subset="w > 0.6", **FEW),
        "rescaled": ols("y ~ standardize(x) + center(z) + np.log(w)", DATA, **FEW),
        "bootstrap": ols("y ~ x + g", both, strata="sex", **BOOT),
        "bootstrapped_logit": mipool.logit("event ~ x + z", DATA, cluster="site", **BOOT),
        "mi_boot": ols("y ~ x + z", DATA, **BOOT | {"resample": "mi-boot"}),
        "jackknife": ols("y ~ x + sex", dropout, **BOOT | {"resample": "jackknife"}),
        "robinswang": mipool.logit(
            "event ~ x + z", DATA, imputer="normal", pool="robinswang", **FEW
        ),
        "bca": ols(
            "y ~ x + z",
            DATA,
            resample=mipool.FullMechanism("x ~ y"),
            pool="bca",
            n_resamples=30,
            seed=1,
        ),
        "logit": logit,
        "margeff": logit.get_margeff(),
        "glm": mipool.glm("count ~ x + z", DATA, family=sm.families.Poisson(), exposure="w", **FEW),
        "negativebinomial": mipool.negativebinomial("count ~ x", DATA, **FEW),
        "mnlogit": mipool.mnlogit("grade ~ x + z", DATA, **FEW),
        "ordinal": mipool.ordinal(
            "grade ~ x + z", punched(DATA, "grade", seed=7), distr="logit", **FEW
        ),
        "quantreg": mipool.quantreg("y ~ x", DATA, q=0.4, **FEW),
        "rlm": mipool.rlm("y ~ x", DATA, **FEW),
        "phreg": mipool.phreg("time ~ x + z", DATA, status="status", strata="sex", **FEW),
        "mixedlm": mipool.mixedlm("y ~ x + z", DATA, groups="g", **FEW),
        "gee": mipool.gee(
            "y ~ x + z", DATA, groups="site", cov_struct=sm.cov_struct.Exchangeable(), **FEW
        ),
        "wls": mipool.wls("y ~ x + z", DATA, weights=DATA.w.to_numpy(), **FEW),
        "clustered": ols("y ~ x + z", DATA, **clustered, **FEW),
        "own_function": ols("y ~ x + squashed(z)", DATA, **FEW),
        "formulaic": ols("y ~ x + g + poly(z, 2)", DATA, formula_engine="formulaic", **FEW),
        "chained": ols("y ~ xw + z", DATA, imputer=chained, **FEW),
        "compatible": ols("y ~ x + I(x**2)", DATA, imputer=mipool.Compatible(iterations=2), **FEW),
        "joint_normal": ols("y ~ x + g", both, imputer=mipool.JointNormal(), **FEW),
        "delta": ols(
            "y ~ x + sex",
            dropout,
            imputer=mipool.Delta(mipool.Normal("y ~ x + sex"), {"y": 1.0}, where="sex == 1"),
            **FEW,
        ),
        "outside_imputer": ols("y ~ x", DATA, imputer=coin, **FEW),
        "ancova": mipool.ancova("change ~ arm + baseline", TRIAL.dropna(), imputer=J2R, **FEW),
        "conditional_means": mipool.ancova(
            "change ~ arm + baseline",
            TRIAL,
            imputer=replace(J2R, draw="mean"),
            resample="jackknife",
            seed=1,
        ),
        "estimate": mipool.estimate(lambda d: d[["x", "y"]].median(), DATA[["x", "y"]], **BOOT),
        "combine": mipool.combine([smf.ols("y ~ x + z", frame).fit() for frame in imps]),
        "stored": ols("y ~ x + g", imps),
        "from_frame": ols("y ~ x + g", mipool.Imputations.from_frame(imps.to_frame())),
        "combiner": ols("y ~ x + z", DATA, pool=extensions.Basic(), **BOOT),
        "column_model": residual,
        "column_model_in_script": residual,
        "own_imputer": ols("y ~ x + z", DATA, imputer=extensions.HotDeck(), **FEW),
    }


def answered(result, asked):
    """The answers to those questions that apply to this result."""
    answers = {}
    for name, question in asked.items():
        try:
            answers[name] = questions.ask(question, result)
        except (mipool.MipoolError, AttributeError):
            continue
    return answers


def panels(result):
    """How many axes each plot has."""
    from matplotlib import pyplot

    found = answered(result, {n: lambda r, n=n: len(getattr(r, n)().axes) for n in questions.PLOTS})
    pyplot.close("all")
    return {name: int(each["numbers"][0]) for name, each in found.items()}


def pickled(name, result):
    if name != "column_model_in_script":
        return pickle.dumps(result)
    cloudpickle.register_pickle_by_value(extensions)  # as for classes in a script or a notebook
    try:
        return pickle.dumps(result)
    finally:
        cloudpickle.unregister_pickle_by_value(extensions)


def write_json(name, entries):
    """One entry to a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (FILES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    assert mipool.__version__ == "0.1.0" and Path(__file__).parents[2] != RELEASE, __doc__
    warnings.simplefilter("ignore", mipool.MipoolWarning)
    write_json("api.json", api())
    answers = {}
    for name, imps in tables().items():
        imps.to_frame().to_csv(FILES / f"{name}.csv.xz", index=False)
        answers[name] = questions.ask(questions.analyse_table, name)
    write_json("tables.json", answers)
    answers = {}
    for name, result in results().items():
        (FILES / f"{name}.pickle.xz").write_bytes(lzma.compress(pickled(name, result)))
        answers[name] = {
            "python": sys.version_info[:2],
            "own_code": name in OWN_CODE,
            "stored": answered(result, questions.STORED),
            "refits": answered(result, questions.REFITS),
            "plots": panels(result),
        }
    write_json("pickles.json", answers)


if __name__ == "__main__":
    main()
