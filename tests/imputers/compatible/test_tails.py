"""Missing values that lie far beyond every observed one."""

import pytest
from studies.situations import SITUATIONS

import mipool

SITUATION = SITUATIONS["x × z, half zeros"]


def errors_from_the_truth(seed):
    """In standard errors. The largest x in these data is at least twice the largest observed."""
    complete, incomplete = SITUATION.data(1000, (1000, seed))
    assert complete.x.max() > 2 * incomplete.x.max()
    res = SITUATION.fit(incomplete, n_imputations=10, seed=seed)
    return abs(res.params["x:z"] - 1) / res.bse["x:z"]


@pytest.mark.parametrize("seed", [5, 58])
def test_a_tail_grows_when_the_outcome_calls_for_it(seed):
    assert errors_from_the_truth(seed) < 2.5


def test_a_value_still_out_of_reach_is_reported():
    with pytest.warns(mipool.MipoolWarning, match="'x' far beyond any observed one.*log scale"):
        assert errors_from_the_truth(27) < 2.5
