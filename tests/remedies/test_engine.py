"""Doing what a message about the data, options or stored imputations says mends the call."""

import io

import numpy as np
import pandas as pd
from support import Remedy, each_remedy, punched, sample

import mipool

N = 200
D = punched(sample(N), "x")
BOOT = {"resample": "boot", "n_resamples": 20}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 1}}
MEANS, ML = (mipool.Normal("x ~ y", draw=draw) for draw in ("mean", "ml"))


def ols(data=D, formula="y ~ x", **options):
    return lambda: mipool.ols(formula, data, **{"n_imputations": 2, "seed": 1} | options)


def impute(data=D, **options):
    return mipool.impute(data[["y", "x", "site"]], n_imputations=2, seed=1, **options)


def opened(long, formula="y ~ x", **options):
    return lambda: mipool.ols(formula, mipool.Imputations.from_frame(long()), **options)


def mean(**options):
    return lambda: mipool.estimate(lambda d: d.x.mean(), D, columns=["x", "y"], seed=1, **options)


def case(call, message, mended=None, size=N):
    return Remedy(call, message, mended or ols(), size)


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def saved(labels, **options):
    """A table with a text column, after a CSV file."""
    return lambda: csv(impute(D.assign(site=labels * (N // 2))).to_frame().to_csv(), **options)


def tiny(**options):
    """A table with very small numbers, after a JSON file."""
    data = D.assign(x=D.x * 1e-9)
    return lambda: pd.read_json(io.StringIO(impute(data).to_frame().to_json(**options)))


def stack(**columns):
    return pd.concat([f.assign(**dict.fromkeys(columns, k + 1)) for k, f in enumerate(impute())])


def level(label):
    return D.assign(g=D.g.mask(D.index == 0, label))


TITLED = "Table 1" + "," * (D.shape[1] - 1) + "\n" + D.to_csv(index=False)
DOTTED = D.to_csv(index=False, na_rep=".")
PSU = D.assign(PSU=D.site)
DATED = D.assign(day=pd.date_range("2020", periods=N))
BY_GROUP = "y ~ x + g"

REMEDIES = {
    "title row": case(ols(csv(TITLED)), "skiprows=", ols(csv(TITLED, skiprows=1))),
    "title row, stored": case(
        lambda: mipool.impute(csv(TITLED)), "skiprows=", lambda: impute(csv(TITLED, skiprows=1))
    ),
    "separator": case(ols(csv(D.to_csv(sep=";"))), "sep=", ols(csv(D.to_csv(sep=";"), sep=";"))),
    "index": case(ols(D.set_index("y")), "reset_index", ols(D.set_index("y").reset_index())),
    "dotted name": case(
        ols(D.rename(columns={"x": "x.1"})),
        r'Q\("x.1"\)',
        ols(D.rename(columns={"x": "x.1"}), 'y ~ Q("x.1")'),
    ),
    "same name": case(ols(D[["y", "x", "x"]]), "Rename or drop"),
    "dots": case(ols(csv(DOTTED)), "na_values=", ols(csv(DOTTED, na_values="."))),
    "dates": case(
        ols(DATED, "y ~ day"),
        "to a number",
        ols(DATED.assign(day=(DATED.day - DATED.day[0]).dt.days), "y ~ day"),
    ),
    "refused": case(
        ols(level("Refused"), BY_GROUP),
        "with NaN",
        ols(level("Refused").replace("Refused", np.nan), BY_GROUP),
    ),
    "stray": case(
        ols(level("a*"), BY_GROUP), r"\.replace", ols(level("a*").replace("a*", "a"), BY_GROUP)
    ),
    "case": case(
        ols(level("A "), BY_GROUP),
        "str.strip",
        ols(D.assign(g=level("A ").g.str.strip().str.lower()), BY_GROUP),
    ),
    "code": case(ols(D.fillna({"x": -99})), "with NaN"),
    "named stack": case(
        ols(stack(Imputation_=1)), "from_frame", opened(lambda: stack(Imputation_=1))
    ),
    "plain stack": case(ols(stack()), "called .imp", opened(lambda: stack(**{".imp": 1}))),
    "unnumbered": case(
        opened(lambda: stack(copy=1)),
        "Name it in imputation=, unless it is .imp",
        opened(lambda: stack(**{".imp": 1})),
    ),
    "filtered": case(
        opened(lambda: impute().to_frame().query("site < 10")),
        "use subset=",
        opened(lambda: impute().to_frame(), subset="site < 10"),
        (D.site < 10).sum(),
    ),
    "level NA": case(
        opened(saved(["NA", "EU"])),
        "keep_default_na",
        opened(saved(["NA", "EU"], keep_default_na=False, na_values=[""])),
    ),
    "merged levels": case(
        opened(saved(["1", "01"])),
        "dtype=",
        opened(saved(["1", "01"], dtype={"site": str}), "y ~ site"),
    ),
    "json digits": case(opened(tiny()), "double_precision", opened(tiny(double_precision=15))),
    "settled": case(
        opened(lambda: impute().to_frame(), **BOOT),
        "to impute",
        opened(lambda: impute(**BOOT).to_frame()),
    ),
    "broken groups": case(
        opened(lambda: impute(**BOOT).to_frame(), **CLUSTERED),
        "Impute again",
        opened(lambda: impute(cluster="site", **BOOT).to_frame(), **CLUSTERED),
    ),
    "no scores": case(
        opened(lambda: impute(imputer="normal").to_frame(), pool="robinswang"),
        "impute with pool='robinswang'",
        opened(lambda: impute(imputer="normal", pool="robinswang").to_frame()),
    ),
    "stored strata": case(
        lambda: impute(strata=D.site // 10, **BOOT),
        "column's name",
        lambda: impute(D.assign(site=D.site // 10), strata="site", **BOOT),
    ),
    "option": case(ols(m=2), "n_imputations"),
    "resamples": case(ols(n_resamples=20), "Add resample='boot'", ols(**BOOT)),
    "one imputation": case(ols(n_imputations=1), "Raise n_imputations"),
    "means": case(ols(imputer=MEANS), "resample='boot'", ols(imputer=MEANS, **BOOT)),
    "ml": case(ols(imputer=ML), "Leave draw unset", ols(imputer=mipool.Normal("x ~ y"))),
    "combiner": case(ols(pool="rubin", **BOOT), "choose pool from", ols(pool="vonhippel", **BOOT)),
    "scores": case(
        ols(pool="robinswang", imputer="pmm"), "resample='boot'", ols(imputer="pmm", **BOOT)
    ),
    "no variance": case(mean(), "resample='boot'", mean(**BOOT)),
    "idle cluster": case(ols(cluster="site"), "Add resample='boot'", ols(cluster="site", **BOOT)),
    "idle strata": case(ols(strata="g"), "Add resample='boot'", ols(strata="g", **BOOT)),
    "unrelated": case(
        ols(imputer="pmm", **CLUSTERED),
        r"with C\(\)",
        ols(imputer=mipool.Normal("x ~ y + C(site)"), **CLUSTERED),
    ),
    **{
        f"unrelated, {kind.__name__}": case(
            ols(imputer="pmm", **CLUSTERED),
            "cluster='site'",
            ols(imputer=kind(cluster="site"), **CLUSTERED),
        )
        for kind in (mipool.Compatible, mipool.Chained)
    },
    "multilevel scores": case(
        ols(imputer=mipool.Chained(mipool.Normal("x ~ y"), cluster="site"), pool="robinswang"),
        "Leave out the imputer's cluster=",
        ols(imputer=mipool.Chained(mipool.Normal("x ~ y")), pool="robinswang"),
    ),
    "too wide for Compatible": case(
        ols(D.assign(code=(D.index % 60).astype(str) + "a"), imputer=mipool.Compatible("code")),
        "too wide for Compatible",
        ols(D.assign(code=(D.index % 60).astype(str) + "a"), imputer="pmm", auxiliary="code"),
    ),
    "hac": case(
        ols(**HAC, **BOOT),
        "Name blocks",
        ols(D.assign(run=D.index // 10), cluster="run", **HAC, **BOOT),
    ),
    "hac in fit_kwds": case(ols(fit_kwds=HAC, **BOOT), "Rubin's rules", ols(fit_kwds=HAC)),
    "reused labels": case(
        ols(PSU, strata="sex", cluster="PSU", **BOOT),
        r"of 'PSU'.*cluster=\['sex', 'PSU'\]",
        ols(PSU, strata="sex", cluster=["sex", "PSU"], **BOOT),
    ),
    "crossed": case(
        ols(D.assign(a=D.index // 10, b=D.index % 10), cluster=["a", "b"], **BOOT),
        "Crossed",
        ols(D.assign(a=D.index // 10), cluster="a", **BOOT),
    ),
    "clusters in frames": case(
        mean(cluster=["sex", "site"], **BOOT),
        "ngroup",
        mean(cluster=D.groupby(["sex", "site"]).ngroup(), **BOOT),
    ),
    "pairs": case(
        ols(strata=D.index // 2, **BOOT), "use cluster=", ols(cluster=D.index // 2, **BOOT)
    ),
    "missing cluster": case(
        ols(punched(D, "site"), cluster="site", **BOOT), "Fill them in", ols(cluster="site", **BOOT)
    ),
    "other index": case(
        ols(strata=D.g[::-1], **BOOT), "to_numpy", ols(strata=D.g.to_numpy(), **BOOT)
    ),
    "jackknife": case(
        ols(resample=mipool.Jackknife(N)),
        "at most 199",
        ols(resample=mipool.Jackknife(20), n_resamples=20),
    ),
    "pattern": case(
        ols(resample="full-mechanism", n_resamples=20),
        "missingness=",
        ols(resample=mipool.FullMechanism("x ~ y"), n_resamples=20),
    ),
    "unequal clusters": case(
        ols(resample="full-mechanism", n_resamples=20, cluster="site"),
        "a model",
        ols(resample=mipool.FullMechanism("~ y"), n_resamples=20, cluster="site"),
    ),
    "isna": case(
        ols(subset="x.notna()"),
        "a column of the data",
        ols(D.assign(seen=D.x.notna()), "y ~ z", subset="seen"),
        D.x.count(),
    ),
    "subset blanks": case(
        ols(formula="y ~ z", subset="x > -99"),
        "auxiliary=",
        ols(formula="y ~ z", subset="x > -99", imputer=mipool.Chained(auxiliary="x"), **BOOT),
    ),
    "subset level": case(
        ols(subset="g != 'A'"), "Did you mean 'a'", ols(subset="g != 'a'"), (D.g != "a").sum()
    ),
    "cluster spelling": case(
        ols(level("A"), cluster="g", **BOOT), "case or spaces", ols(cluster="g", **BOOT)
    ),
    "subset mask": case(ols(subset=D.sex), "as a string", ols(subset="sex >= 0")),
    "variable": case(
        ols(subset="y > @limit"),
        "one of your variables",
        ols(subset="y > @limit", eval_env={"limit": -99}),
    ),
    "delta": case(
        ols(imputer=mipool.Delta("normal", {"x": 1}, "g == 'A'")),
        "spelling",
        ols(imputer=mipool.Delta("normal", {"x": 1}, "g == 'a'")),
    ),
}


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()
