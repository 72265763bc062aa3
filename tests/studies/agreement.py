"""How far our numbers are from the stored answers of mice, bootImpute and rbmi."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scenarios import REFERENCE

import mipool


def _expected(name: str) -> dict:
    return json.loads((REFERENCE / f"{name}_expected.json").read_text())


def _largest_relative(ours: object, theirs: object) -> str:
    return f"{np.max(np.abs(np.array(ours, float) / np.array(theirs, float) - 1)):.0e} relative"


def _in_our_order(result: mipool.PooledResults, pooled: list[dict]) -> pd.DataFrame:
    """R writes `(Intercept)` and `sexmale` for `Intercept` and `sex[T.male]`."""
    names = [name.replace("[T.", "").rstrip("]") for name in result.params.index]
    theirs = pd.DataFrame(pooled).set_index("term").rename({"(Intercept)": "Intercept"})
    return theirs.loc[names].set_axis(result.params.index)


def _mice_pooling() -> str:
    expected = _expected("long")
    imputations = mipool.Imputations.from_frame(pd.read_csv(REFERENCE / "long.csv"))
    result = mipool.ols(expected["formula"], imputations)
    theirs = _in_our_order(result, expected["pooled"])
    ours = np.column_stack([result.params, result.bse, result.df, result.fmi, result.conf_int()])
    return _largest_relative(ours, theirs[["estimate", "se", "df", "fmi", "lower", "upper"]])


def _mice_imputation() -> str:
    expected = _expected("cohort")
    result = mipool.logit(
        expected["formula"],
        pd.read_csv(REFERENCE / "cohort.csv"),
        imputer=mipool.Chained(auxiliary=["region", "activity"]),
        n_imputations=expected["imputations"],
        seed=1,
    )
    theirs = _in_our_order(result, expected["pooled"])
    shift = ((result.params - theirs["estimate"]) / theirs["se"]).abs().max()
    spread = (result.bse / theirs["se"] - 1).abs().max()
    return f"estimates {shift:.2f} standard errors; standard errors {spread:.1%}"


def _bootimpute() -> str:
    expected = _expected("vonhippel")
    result = mipool.combine(np.array(expected["estimates"])[..., None])
    ours = np.column_stack([result.params, result.bse**2, result.df, result.conf_int()])
    theirs = [expected["estimate"], expected["variance"], expected["df"], *expected["interval"]]
    return _largest_relative(ours, theirs)


def _rbmi_gaps() -> Iterator[pd.Series]:
    data = pd.read_csv(REFERENCE / "trial.csv")
    events = data.dropna(subset="ice_week").query("week == ice_week")[["subject", "week"]]
    expected = pd.read_csv(REFERENCE / "trial_expected.csv")
    settings = ["strategy", "covariance", "by_group", "reml", "delta"]
    for (strategy, covariance, by_group, reml, delta), rows in expected.groupby(settings):
        nothing_to_carry = (events["week"] == data["week"].min()) & (strategy == "lmcf")
        imputer = mipool.ReferenceBased(
            "change ~ baseline*C(week) + arm*C(week)",
            subject="subject",
            visit="week",
            group="arm",
            reference="placebo",
            events=events.assign(strategy=np.where(nothing_to_carry, "j2r", strategy)),
            covariance=covariance,
            by_group=bool(by_group),
            reml=bool(reml),
            draw="mean",
        )
        if delta:
            imputer = mipool.Delta(imputer, {"change": float(delta)}, where="arm == 'active'")
        outcomes = data.drop(columns="ice_week")
        result = mipool.ancova(
            "change ~ arm + baseline", outcomes, imputer=imputer, resample="jackknife"
        )
        theirs = rows.set_axis(rows["term"] + " | week=" + rows["visit"].astype(str))
        ours = pd.DataFrame({"estimate": result.params, "se": result.bse}).loc[theirs.index]
        yield (ours - theirs[ours.columns]).abs().max(skipna=False)


def agreement() -> pd.DataFrame:
    """A row for each comparison."""
    gaps = pd.DataFrame(_rbmi_gaps())
    estimate, se = gaps.max(skipna=False)
    rows = [
        ("mice 3.15", "Rubin's rules on the same six imputations", _mice_pooling()),
        (
            "mice 3.15",
            "default imputation of five mixed columns, logistic analysis, M = 200",
            _mice_imputation(),
        ),
        ("bootImpute 1.3.0", "von Hippel's rule on the same 40 × 3 estimates", _bootimpute()),
        (
            "rbmi 1.5.2",
            f"conditional means with the jackknife: {len(gaps)} settings, every visit",
            f"estimates {estimate:.0e}; standard errors {se:.0e}",
        ),
    ]
    return pd.DataFrame(rows, columns=["package", "comparison", "largest difference"])
