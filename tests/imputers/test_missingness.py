"""Further deletions are like the real ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from mipool.data import Table
from mipool.imputers.missingness import EvenUniforms, MissingnessModel

N = 3000


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))
    return frame.assign(z=rng.permutation(N) / N, g=np.arange(N) // 5, u=rng.random(N))


def drawn(frame, names, cluster=None):
    model = MissingnessModel(Table(frame), names, ["z"], np.ones(N, bool), (), cluster)
    masks = model.draw(EvenUniforms((len(names), N), np.random.default_rng(1)).next(32))
    return model, dict(zip(model.names, masks))


def test_its_probabilities_are_a_logistic_regressions_and_are_drawn_evenly(frame):
    missing = frame.u < expit(3 * frame.z - 2.5)
    model, masks = drawn(frame.assign(a=frame.a.mask(missing)), ["a"])
    expected = sm.Logit(1 * missing, sm.add_constant(frame.z)).fit(disp=0).predict()
    np.testing.assert_allclose(model.probabilities[0], expected, atol=0.03)
    np.testing.assert_allclose(masks["a"].mean(axis=0), model.probabilities[0], atol=1 / 32)


def test_columns_that_go_missing_together_or_in_turn_still_do(frame):
    early, late = frame.u < 0.2, frame.u < 0.4
    frame = frame.assign(a=frame.a.mask(early), b=frame.b.mask(early), c=frame.c.mask(late))
    _, masks = drawn(frame, ["a", "b", "c"])
    assert (masks["a"] == masks["b"]).all() and (masks["c"] >= masks["a"]).all()
    assert masks["c"].mean() == pytest.approx(late.mean(), abs=0.02)


def test_a_column_that_whole_clusters_lack_is_deleted_by_cluster(frame):
    frame = frame.assign(a=frame.a.mask(frame.g % 3 == 0), b=frame.b.mask(frame.u < 0.3))
    _, masks = drawn(frame, ["a", "b"], "g")
    whole, partly = (np.ptp(1 * masks[name].reshape(32, -1, 5), axis=2) for name in "ab")
    assert not whole.any() and partly.mean() > 0.5
