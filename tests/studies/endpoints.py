"""Counts, event times, and binary and ordinal outcomes, in trials of 200 subjects an arm.

    python tests/studies/endpoints.py [counts] [times] [binary] [ordinal]

It prints the rows of the two tables in docs/validation.md, in about seven minutes of one core.
"""

import sys
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import statsmodels.formula.api as smf

import mipool
from mipool import simulation

TERM, WEEKS = "arm[T.active]", [4, 8, 12]
BOOT = {"resample": "boot", "n_resamples": 25, "n_imputations": 2}
UNDER_MAR, UNDER_JUMP, LARGE = 60, 1000, 400_000


@dataclass(frozen=True)
class Endpoint:
    """`likelihood` gives an estimate and its standard error, from observed data, without mipool."""

    generate: Callable
    imputer: object
    analyse: Callable
    likelihood: Callable


def of_statsmodels(fit, position=1):
    return np.asarray(fit.params)[position], np.asarray(fit.bse)[position]


def saturated(data, outcome):
    """The arms' difference in means at the last visit, with a free law for each visit's outcome
    given the earlier ones. Its standard error is from the influence function."""
    wide = data.pivot(index=["subject", "arm"], columns="week", values=outcome).reset_index()
    expected, terms = wide[WEEKS[-1]], []
    for seen in range(len(WEEKS) - 1, 0, -1):
        past = ["arm", *WEEKS[:seen]]
        cells = [wide[each] for each in past]
        known = wide[WEEKS[seen]].notna()
        # A history that nobody carried on with takes the mean of those with its last outcome.
        nearest = expected.groupby([cells[0], cells[-1]]).transform("mean")
        earlier = expected.groupby(cells).transform("mean").fillna(nearest)
        terms.append(((expected - earlier).fillna(0), known.groupby(cells).transform("mean")))
        expected = earlier
    influence, chance = expected, 1.0
    for residual, staying in reversed(terms):
        chance = chance * staying
        influence = influence + (residual / chance).fillna(0)
    arms = influence.groupby(wide.arm)
    return arms.mean().diff().iloc[1], np.hypot(*arms.sem())


def graded(outcome, family):
    imputer = mipool.ReferenceBased(
        f"{outcome} ~ arm*C(week)", "subject", "week", "arm", "placebo", family=family
    )
    return Endpoint(
        simulation.responses,
        imputer,
        lambda data, **o: mipool.ols(f"{outcome} ~ arm", data, subset="week == 12", **o),
        lambda data: saturated(data, outcome),
    )


COUNTED, TIMED = "events ~ arm + age", "time ~ arm + age"
ENDPOINTS = {
    "counts": Endpoint(
        simulation.event_counts,
        mipool.EventCounts(COUNTED, "years", 1, "arm", "placebo"),
        lambda data, **o: mipool.negativebinomial(COUNTED, data, exposure="years", **o),
        lambda data: of_statsmodels(
            smf.negativebinomial(COUNTED, data, exposure=data.years).fit(disp=0, maxiter=200)
        ),
    ),
    "times": Endpoint(
        simulation.event_times,
        mipool.EventTimes(TIMED, "died", 5, "arm", "placebo"),
        lambda data, **o: mipool.phreg(TIMED, data, status="died", **o),
        lambda data: of_statsmodels(smf.phreg(TIMED, data, status=data.died).fit(), 0),
    ),
    "binary": graded("response", "binomial"),
    "ordinal": graded("grade", "ordinal"),
}


def with_error(values, places=3):
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{places}f} ({error:.{places}f})"


def under_mar(endpoint, rng):
    """Rubin's estimate less the likelihood's, in standard errors; and the ratio of those."""
    rows, imputer = [], replace(endpoint.imputer, strategy="mar")
    for _ in range(UNDER_MAR):
        data = endpoint.generate(400, rng)
        res = endpoint.analyse(data, imputer=imputer, n_imputations=20, seed=rng)
        estimate, error = endpoint.likelihood(data)
        rows.append([(res.params[TERM] - estimate) / error, res.bse[TERM] / error])
    differences, ratios = np.transpose(rows)
    return [with_error(differences, 2), f"{differences.std():.2f}", with_error(ratios)]


def followed_effect(endpoint, rng):
    """The effect in very many subjects followed to the end, where nothing is imputed."""
    quick = {"resample": "boot", "n_resamples": 2, "n_imputations": 1, "pool": "normal"}
    parts = (endpoint.generate(LARGE // 4, rng, followed=True) for _ in range(4))
    fits = (endpoint.analyse(part, imputer="normal", seed=rng, **quick) for part in parts)
    return np.array([fit.params[TERM] for fit in fits])


def under_jump(endpoint, rng):
    truths, rows = followed_effect(endpoint, rng), []
    truth = truths.mean()
    for _ in range(UNDER_JUMP):
        data = endpoint.generate(400, rng)
        res = endpoint.analyse(data, imputer=endpoint.imputer, seed=rng, **BOOT)
        lower, upper = res.conf_int().loc[TERM]
        rows.append([res.params[TERM], res.bse[TERM], 100 * (lower < truth < upper)])
    estimates, errors, covered = np.transpose(rows)
    spreads = [f"{each:.4f}" for each in (estimates.std(ddof=1), np.sqrt(np.mean(errors**2)))]
    return [with_error(truths), with_error(estimates), *spreads, with_error(covered, 1)]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Imputation noise")  # chance, with so few resamples
    for name in sys.argv[1:] or ENDPOINTS:
        for study in under_mar, under_jump:
            rng = np.random.default_rng(zlib.crc32(f"{name} {study.__name__}".encode()))
            print("|", " | ".join([name, *study(ENDPOINTS[name], rng)]), "|", flush=True)
