"""The advice of tables, descriptions and stored imputations, followed."""

from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from support import Remedy, each_remedy, punched, sample, small

import mipool
from mipool import Imputations

N = 200
DATA = punched(sample(N)[["y", "x", "z", "g", "site", "w"]], "x")


def imputed(resample=None, **options):
    return mipool.impute(DATA, ["y", "x", "z"], imputer="normal", **small(resample, **options))


def ols(formula="y ~ x", data=None, **options):
    return mipool.ols(formula, imputed() if data is None else data, **options)


def saved(name):
    with TemporaryDirectory() as folder:
        mipool.regression_table(ols()).save(Path(folder, name))
        return pd.read_csv(Path(folder, name))


def numbered(name):
    return pd.concat([frame.assign(**{name: m}) for m, frame in enumerate(imputed(), 1)])


def thirds(**options):
    return ols(
        "y ~ third", imputed().assign(third=lambda f: pd.qcut(f.x - f.x.mean(), 3, **options))
    )


def semicolons():
    return StringIO(imputed().to_frame(style="sas").to_csv(sep=";", index=False))


def described(table):
    return table.table.iloc[0, 0]


def cells(table):
    return len(table.frame)


DISJOINT = DATA.assign(z=DATA.z.where(DATA.x.isna()))
MEANS = {"imputer": mipool.Normal("x ~ z", draw="mean"), "resample": "boot", "n_resamples": 3}
SURVEY = mipool.Survey(weights="w")
POSITIVE = int((DATA.z > 0).sum())

TABLES = {
    "an unknown format": Remedy(
        lambda: saved("t.pdf"), "End it in", lambda: saved("t.csv"), 3, len
    ),
    "a list of results": Remedy(
        lambda: mipool.regression_table([ols()]),
        "Give a dict",
        lambda: mipool.regression_table({"a": ols()}),
        3,
        cells,
    ),
    "a list of labels": Remedy(
        lambda: mipool.describe(DATA, labels=["Y"]),
        "must be a dict",
        lambda: mipool.describe(DATA, labels={"y": "Y"}),
        N,
        described,
    ),
    "too many groups": Remedy(
        lambda: mipool.describe(DATA, "z"),
        "pd.cut",
        lambda: mipool.describe(DATA.assign(z=pd.cut(DATA.z, 3)), "z"),
        N,
        described,
    ),
    "the median of text": Remedy(
        lambda: mipool.describe(DATA, median=["y", "g"]),
        "out of median=",
        lambda: mipool.describe(DATA, median=["y"]),
        N,
        described,
    ),
    "conditional means": Remedy(
        lambda: mipool.describe(mipool.impute(DATA, **MEANS)),
        "random draws",
        lambda: mipool.describe(imputed()),
        N,
        described,
    ),
    "a result under another design": Remedy(
        lambda: mipool.describe(ols(), design=SURVEY),
        "Pass the data or the Imputations",
        lambda: mipool.describe(imputed(), design=SURVEY),
        N,
        described,
    ),
    "a group that the result dropped": Remedy(
        lambda: mipool.describe(ols(data=DATA, **small(None)), "g"),
        "auxiliary=",
        lambda: mipool.describe(ols(data=DATA, auxiliary=["g"], **small(None)), "g"),
        N,
        described,
    ),
    "no complete case": Remedy(
        lambda: ols("y ~ x + z", Imputations.from_frames(imputed(), DISJOINT)).complete_cases(),
        "Use fewer",
        lambda: ols("y ~ x", Imputations.from_frames(imputed(), DISJOINT)).complete_cases(),
        DATA.x.count(),
    ),
}

STORED = {
    "a filter on imputed values": Remedy(
        lambda: imputed().map(lambda f: f[f.x > 0]),
        "subset=",
        lambda: ols(data=imputed("boot", n_resamples=200), subset="x > -99"),
        N,
    ),
    "a filter on resamples": Remedy(
        lambda: imputed("mi-boot").map(lambda f: f[f.z > 0]),
        "use subset=",
        lambda: ols(data=imputed("mi-boot"), subset="z > 0"),
        POSITIVE,
    ),
    "a filter on a survey": Remedy(
        lambda: imputed(design=SURVEY).map(lambda f: f[f.z > 0]),
        "use subset=",
        lambda: ols(data=imputed(design=SURVEY), subset="z > 0"),
        POSITIVE,
    ),
    "changing the design's columns": Remedy(
        lambda: imputed(design=SURVEY).assign(w=lambda f: 2 * f.w),
        "other names",
        lambda: imputed(design=SURVEY).assign(double=lambda f: 2 * f.w),
        N,
    ),
    "levels that differ between imputations": Remedy(
        lambda: thirds(),
        "labels=",
        lambda: thirds(labels=list("abc")),
        N,
    ),
    "map returns a column": Remedy(
        lambda: imputed().map(lambda f: f.x / 2),
        "use assign",
        lambda: imputed().assign(half=lambda f: f.x / 2),
        N,
    ),
    "a style for resamples": Remedy(
        lambda: imputed("boot").to_frame(style="sas"),
        "impute without resample=",
        lambda: imputed().to_frame(style="sas"),
        3 * N,
        len,
    ),
    "an unknown counter": Remedy(
        lambda: Imputations.from_frame(numbered("draw").eval("draw = draw + 2")),
        "imputation=",
        lambda: Imputations.from_frame(numbered("draw"), imputation="draw"),
        N,
    ),
    "another separator": Remedy(
        lambda: Imputations.from_frame(pd.read_csv(semicolons())),
        "right sep=",
        lambda: Imputations.from_frame(pd.read_csv(semicolons(), sep=";")),
        N,
    ),
    "one table for from_frames": Remedy(
        lambda: Imputations.from_frames(numbered(".imp")),
        "use from_frame",
        lambda: Imputations.from_frame(numbered(".imp")),
        N,
    ),
    "frames of different rows": Remedy(
        lambda: Imputations.from_frames(f[f.x > 0] for f in imputed()),
        "every row",
        lambda: Imputations.from_frames(imputed()),
        N,
    ),
    "frames of resamples": Remedy(
        lambda: Imputations.from_frames(f.assign(one=1) for f in imputed("boot")),
        "assign or map",
        lambda: imputed("boot").assign(one=1),
        N,
    ),
}


@each_remedy(TABLES | STORED)
def test_the_remedy_works(remedy):
    remedy.check()
