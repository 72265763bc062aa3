"""Doing what a message about a survey's design says mends the call."""

import numpy as np
from support import Remedy, each_remedy, hot_deck, punched, sample

import mipool

N = 240
WHOLE = sample(N).assign(h=np.arange(N) // 20, psu=np.arange(N) // 5 % 4, units=8, share=0.5)
WHOLE = WHOLE.assign(**{f"r{k}": WHOLE.w * (WHOLE.psu != k) * 4 / 3 for k in range(4)})
D = punched(WHOLE, "x")
PARTS = {"weights": "w", "strata": "h", "psu": "psu"}
OWN = {"weights": "w", "replicates": ["r0", "r1", "r2", "r3"], "scale": 0.75}
BOOT = {"resample": "boot", "n_resamples": 20}
FIRST = D.index == 0
LONELY = D.assign(psu=D.psu.mask(D.h == 3, 0))
NEGATIVE = D.assign(r1=D.r1.mask(FIRST, -0.2))
MANY = punched(sample(400), "x")


def fit(data=D, parts=PARTS, model=mipool.ols, formula="y ~ x", **options):
    usual = {"imputer": "normal", "n_imputations": 2, "seed": 1}
    return lambda: model(formula, data, **usual | {"design": mipool.Survey(**parts)} | options)


def stored(**options):
    def call():
        imps = mipool.impute(D[["y", "x", *PARTS.values()]], seed=1, **BOOT, **options)
        return mipool.ols("y ~ x", imps, design=mipool.Survey(**PARTS))

    return call


def statistic(function, **options):
    return fit(WHOLE[["y", *PARTS.values()]], PARTS, mipool.estimate, function, **options)


def median(frame, weights):
    return np.quantile(frame.y, 0.5, weights=weights, method="inverted_cdf")


def case(call, message, mended=None, size=N):
    return Remedy(call, message, mended or fit(), size)


ZEROED = fit(D.assign(w=D.w.mask(FIRST, 0)))
RARE = WHOLE.assign(g=WHOLE.g.mask(FIRST, "d"))
REMEDIES = {
    "weights=": case(fit(design=None, weights="w"), "use design=mipool.Survey"),
    "no survey": case(fit(design="w"), "design must be a mipool.Survey"),
    "values": case(fit(parts={"weights": D.w}), "name of one column"),
    "text": case(fit(D.assign(w=D.g)), "'w', used as Survey's weights, must hold numbers"),
    "negative": case(fit(D.assign(w=D.w.mask(FIRST, -1))), "'w'.* 1 negative", ZEROED, N - 1),
    "missing": case(fit(D.assign(w=D.w.mask(FIRST))), "'w'.* 1 missing", ZEROED, N - 1),
    "all zero": case(fit(D.assign(w=0.0)), "0 in every row"),
    "weightless subset": case(fit(D.assign(w=D.w * (D.z > 0)), subset="z < 0"), "weight of 0"),
    "missing stratum": case(fit(D.assign(h=D.h.mask(FIRST))), "'h'.* 1 missing"),
    "lonely, merged": case(
        fit(LONELY), "one primary unit in stratum 3 of 'h'", fit(LONELY.replace({"h": {3: 4}}))
    ),
    "lonely, certain": case(
        fit(LONELY),
        "one primary unit",
        fit(LONELY.assign(units=D.units.mask(D.h == 3, 1)), PARTS | {"fpc": "units"}),
    ),
    "dropped rows": case(
        fit(D[D.index >= 15]), "one primary unit", fit(subset=D.index >= 15), N - 15
    ),
    "fpc": case(
        fit(D.assign(units=D.units.mask(D.h == 2, 3)), PARTS | {"fpc": "units"}),
        "fpc, is wrong in stratum 2",
        fit(parts=PARTS | {"fpc": "units"}),
    ),
    "fpc, resampled": case(
        fit(parts=PARTS | {"fpc": "share"}, **BOOT), "Without fpc=", fit(**BOOT)
    ),
    "scale alone": case(fit(parts={"scale": 1}), "Name them in replicates=", fit(parts=OWN)),
    "no scale": case(fit(parts=OWN | {"scale": None}), "positive scale=", fit(parts=OWN)),
    "pattern": case(fit(parts=OWN | {"replicates": "r."}), "must list the names", fit(parts=OWN)),
    "fpc too": case(fit(parts=OWN | {"fpc": "units"}), "Leave fpc= out", fit(parts=OWN)),
    "multipliers": case(fit(D.assign(w=100 * D.w), OWN), "on their scale", fit(parts=OWN)),
    "rare level": case(
        fit(RARE, OWN, formula="y ~ g"), "Merge rare levels", fit(WHOLE, OWN, formula="y ~ g")
    ),
    "cluster=": case(fit(cluster="site", cov_type="HC0"), "'cluster'.*'cov_type' cannot go with"),
    "twice": case(fit(model=mipool.wls, weights="w"), "count twice", fit(model=mipool.wls)),
    "other model": case(fit(model=mipool.quantreg), "cannot use a survey design"),
    "own imputer": case(
        fit(imputer=hot_deck, **BOOT), "cannot use weighted", fit(imputer=None, **BOOT)
    ),
    "mi-boot": case(fit(resample="mi-boot"), "does not follow", fit(**BOOT)),
    "robinswang": case(fit(pool="robinswang"), "with this survey design", fit(**BOOT)),
    "fixed percentiles": case(
        fit(parts=OWN, resample="boot", pool="percentile"),
        "with this survey design",
        fit(parts=OWN, resample="boot"),
    ),
    "few df": case(
        fit(parts={"psu": "h"}, pool="percentile", **BOOT),
        "design's 11 df",
        fit(parts={"psu": "h"}, pool="vonhippel", **BOOT),
    ),
    "fixed count": case(
        fit(resample="jackknife", n_resamples=9), "fixes the 48", fit(resample="jackknife")
    ),
    "many units": case(
        fit(MANY, {"weights": "w"}, resample="jackknife"),
        "swamp a jackknife",
        fit(MANY, {"weights": "w"}, **BOOT),
        400,
    ),
    "one unit": case(fit(subset=D.index < 5), "all lie in one primary unit"),
    "few units": case(fit(subset="psu == 0"), "no degrees of freedom"),
    "negative replicates": case(
        fit(NEGATIVE, OWN, resample="boot"), "Without resample=", fit(NEGATIVE, OWN)
    ),
    "other resamples": case(stored(), "not drawn by", stored(design=mipool.Survey(**PARTS))),
    "ignored weights": case(
        statistic(lambda d: d.y.mean()),
        "does not depend on the design's weights",
        statistic(lambda d, weights: np.average(d["y"], weights=weights)),
    ),
    "jackknifed median": case(
        statistic(median, resample="jackknife"),
        "not valid for quantiles",
        statistic(median, **BOOT),
    ),
}


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()
