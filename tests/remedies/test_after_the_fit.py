"""The advice of margins, survival curves and tests, followed."""

import numpy as np
import pandas as pd
from support import Remedy, each_remedy, punched, sample

import mipool

D = punched(sample(), "x").assign(z2=lambda d: d.z**2, age=lambda d: np.round(5 * d.z))
EARLY = D.assign(time=D.time - 0.05)
OPTIONS = {"imputer": "normal", "n_imputations": 2, "seed": 1}
NEW = {"z": 0, "g": "a", "sex": 1}
DESIGN = {"design": mipool.Survey("w")}


def fit(formula="y ~ z + g + sex", function=mipool.ols, data=D, **options):
    return function(formula, data, **OPTIONS | options)


def cox(formula="time ~ z + g", data=D, **options):
    return fit(formula, mipool.phreg, data, status="status", **options)


def km(formula="time ~ g", data=D, **options):
    return fit(formula, mipool.kaplan_meier, data, **{"status": "status", "times": 1} | options)


def rows(outcome):
    """The rows of its table."""
    return len(outcome.summary_frame()) if hasattr(outcome, "summary_frame") else 1


def remedy(message, call, mended, size=1):
    return Remedy(call, message, mended, size, rows)


def margins(message, wrong, right, size, variable="g", formula="y ~ z + g + sex"):
    def call(options):
        return lambda: fit(formula).margins(**{"variable": variable} | options)

    return remedy(message, call(wrong), call(right), size)


def rewritten(message, wrong, right, size, *given, **options):
    calls = (lambda f=f: fit(f).margins(*given, **options) for f in (wrong, right))
    return remedy(message, *calls, size)


def by_wald(message, result):
    test = "z = 0"
    return remedy(
        message, lambda: result().compare_lr_test("~ g"), lambda: result().wald_test(test)
    )


def lr(message, wrong, right="~ z"):
    return remedy(
        message,
        *(lambda r=r: fit().compare_lr_test(r() if callable(r) else r) for r in (wrong, right)),
    )


def transform(message, wrong, right=lambda p: p["z"] ** 2):
    return remedy(message, lambda: fit().transform(wrong), lambda: fit().transform(right))


def curves(message, wrong, right, size=1, **options):
    calls = (lambda each=each: cox(**options).survival(*each) for each in (wrong, right))
    return remedy(message, *calls, size)


EQUAL, AT_Z = {"weights": "equal"}, {"at": {"z": [0, 1]}}
# fmt: off
REMEDIES = {
    "a term": margins("Name one column", {"variable": "C(g)"}, {}, 3),
    "at": margins("must be a dict", {"at": [1]}, {"at": {"z": 1}}, 3),
    "missing value": margins("none of them missing", {"at": {"z": np.nan}}, AT_Z, 6),
    "unknown level": margins("Choose from those", {"at": {"sex": 2}}, {"at": {"sex": 1}}, 3,
                             formula="y ~ g + C(sex)"),
    "set and by": margins("Leave it out of one", {"by": "g"}, {"by": "sex"}, 6),
    "contrast of a slope": margins("give them", {"pairs": True}, {"pairs": True, **AT_Z}, 1, "z"),
    "adjust": margins("Add pairs=True", {"adjust": "holm"}, {"adjust": "holm", "pairs": True}, 3),
    "tukey": margins("use 'holm'", {"adjust": "tukey", "contrast": "difference"},
                     {"adjust": "holm", "contrast": "difference"}, 2),
    "many groups": margins("fewer values", {"by": "z"}, {"by": "sex"}, 6),
    "many margins": margins("fewer values", {"at": {"z": range(999)}}, AT_Z, 6),
    "equal by a number": margins("values in at=", {"by": "z", **EQUAL}, AT_Z | EQUAL, 6),
    "steps": margins("Compare two values", {}, {"contrast": "difference", **AT_Z}, 1, "z",
                     "y ~ I(z > 0.5)"),
    "jump": margins("Compare two values", {}, {"at": {"age": [0, 1]}, "contrast": "difference"}, 1,
                    "age", "y ~ age + I(1.0 * (age > 0))"),
    "negative ratio": margins("contrast='difference'", {"contrast": "ratio", "at": {"z": 0}},
                              {"contrast": "difference", "at": {"z": 0}}, 2, "g", "I(-y) ~ z + g"),
    "beyond a spline": margins("within the range", {"at": {"z": 9}}, AT_Z, 2, "z", "y ~ bs(z, 4)"),
    "across rows": rewritten("Use center", "y ~ I(z - z.mean())", "y ~ center(z)", 1, "z"),
    "own square": rewritten("Write it in the formula", "y ~ z + z2", "y ~ z + I(z**2)", 1, "z"),
    "by a dropped column": remedy(
        "name it in auxiliary=", lambda: fit().margins("z", by="event"),
        lambda: fit(auxiliary=["event"]).margins("z", by="event"), 2),
    "margins of Cox": remedy(
        r"Use survival\(\)", lambda: cox().margins("g"), lambda: cox().survival("g", 1), 3),
    "not a function": transform("such as lambda", "z ** 2"),
    "no such term": transform("Did you mean 'sex'", lambda p: p["sexx"]),
    "broken": transform("Check it on the result's params", lambda p: p.zz),
    "undefined": transform("Keep to a function", lambda p: np.log(-abs(p["z"]))),
    "not nested": lr("larger model", "~ I(z**2)"),
    "not smaller": lr("larger model", "~ z + g + sex"),
    "other rows": lr("only the reduced terms", lambda: fit("y ~ z", data=D[:150])),
    "other outcome": lr("only the reduced terms", "count ~ z"),
    "resampled": by_wald("Use wald_test", lambda: fit(resample="boot", n_resamples=50)),
    "robust": by_wald("Use wald_test", lambda: fit(cov_type="HC1")),
    "survey": by_wald("Use wald_test", lambda: fit(**DESIGN)),
    "no likelihood": by_wald("Use wald_test", lambda: fit(function=mipool.rlm)),
    "weighted Cox": by_wald("Use wald_test", lambda: cox(weights="w")),
    "continuous": remedy(
        "Use kind='cs'", lambda: fit().pseudo_rsquared("mcf"), lambda: fit().pseudo_rsquared("cs")),
    "tests' results": remedy(
        "statistic alone", lambda: mipool.combine_tests([(3, 0.1), (4, 0.1)], 1),
        lambda: mipool.combine_tests([3, 4], 1)),
    "times": curves("such as", (NEW, "five"), (NEW, [2, 3]), 2),
    "curves of a number": curves("Pass new rows", ("z", 1), (NEW, 1)),
    "incomplete row": curves("Complete them", (NEW | {"z": np.nan}, 1), (NEW, 1)),
    "no stratum": curves("Add it", ({"z": 0, "g": "a"}, 1), (NEW, 1), strata="sex"),
    "many curves": curves("Ask for 1 to", (pd.DataFrame([NEW] * 999), 1), (NEW, 1)),
    "log of 0": remedy(
        "Use transform='km'", lambda: cox(data=EARLY).test_proportional_hazards("log"),
        lambda: cox(data=EARLY).test_proportional_hazards("km"), 3),
    "weighted fit_kwds": remedy(
        "Leave out fit_kwds", lambda: cox(weights="w", fit_kwds={"maxiter": 9}),
        lambda: cox(weights="w"), 3),
    "computed groups": remedy(
        "a column of the data", lambda: km("time ~ I(z > 0)"),
        lambda: km("time ~ high", D.assign(high=D.z > 0)), 2),
    "clusters": remedy(
        "groups=", lambda: km(cov_kwds={"groups": "site"}), lambda: km(groups="site"), 3),
    "Robins-Wang": remedy(
        "Use resample='boot'", lambda: km(pool="robinswang"),
        lambda: km(resample="boot", n_resamples=20), 3),
}
# fmt: on


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()
