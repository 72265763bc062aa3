"""Functions and scikit-learn's imputers."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from support import close, hot_deck, noted, outcome_and_messages, punched, small

import mipool


def test_a_function_imputes(data):
    res = mipool.ols("x ~ 1", data, imputer=hot_deck, resample="boot", n_resamples=150, seed=1)
    close(res.bse, data.x.sem(), 0.25)
    assert res.imputer is hot_deck and res.n_imputations == 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda frame, rng: frame, "still has missing"),
        (lambda frame, rng: frame.dropna(), "dropped rows"),
        (lambda frame, rng: None, "must return the completed frame"),
        (lambda frame, rng: hot_deck(frame, rng).sort_values("y"), "order of the rows"),
        (lambda frame, rng: 1 / 0, "ZeroDivisionError"),
        (lambda frame, rng: frame.fillna({"x": 0}), "deterministic imputer"),
        (SimpleImputer(), "deterministic imputer"),
        (IterativeImputer(), "sample_posterior=True"),
    ],
)
def test_unsuitable_outside_imputers_are_refused(function, message, data):
    outcome, said = outcome_and_messages(lambda: mipool.ols("y ~ x", data, imputer=function))
    assert outcome is None and any(message in text for text in said)


def test_a_function_with_its_own_randomness_warns(data):
    with pytest.warns(mipool.MipoolWarning, match="randomness of its own"):
        mipool.ols(
            "y ~ x",
            data,
            imputer=lambda frame, rng: hot_deck(frame, np.random.default_rng()),
            **small(None),
        )


def test_scikit_learn_is_cloned_and_reseeded(data):
    imputer = IterativeImputer(sample_posterior=True, max_iter=1, random_state=0)
    res = mipool.ols("y ~ x + g", punched(data, "g", seed=2), imputer=imputer, **small(None))
    assert len(set(res.estimates.original[:, -1])) == 3
    assert not hasattr(imputer, "initial_imputer_") and noted(res, "rounded")
    with pytest.warns(mipool.MipoolWarning, match="deterministically"):
        mean = mipool.ols("y ~ x", data, imputer=SimpleImputer(), resample="boot", n_resamples=20)
    close(mean.params, smf.ols("y ~ x", data.fillna({"x": data.x.mean()})).fit().params)
