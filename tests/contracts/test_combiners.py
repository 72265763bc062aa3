"""What every combiner does, after each resampler that it is valid for."""

import numpy as np
import pytest
from support import close, same

from contracts.checks import check_sane, warning_of
from contracts.listed import COMBINERS, NEED_THEIR_OWN_RUN, NUMBER

PAIRS = [(resample, pool) for pool, resamplers in COMBINERS.items() for resample in resamplers]


def run(resample, pool, data=None):
    sizes = {"n_resamples": 200} if resample else {"n_imputations": 10}
    with warning_of(resample, pool):
        return NUMBER.fit(
            NUMBER.data() if data is None else data, **NUMBER.options(resample, pool=pool, **sizes)
        )


@pytest.fixture(scope="module", params=PAIRS, ids=str)
def pair(request):
    return request.param


@pytest.fixture(scope="module")
def result(pair):
    return run(*pair)


def test_intervals_are_nested_and_agree_with_the_covariance(result):
    check_sane(result)
    wide, narrow = (result.conf_int(alpha).to_numpy() for alpha in (0.05, 0.5))
    assert (wide[:, 0] < narrow[:, 0]).all() and (narrow[:, 1] < wide[:, 1]).all()
    close(np.diag(result.cov_params()), result.bse**2)


def test_a_contrast_of_one_term_is_that_terms_row(result):
    close(result.t_test("x").summary_frame().iloc[0, :6], result.summary_frame().loc["x"][:6], 1e-7)


def test_pvalues_invert_intervals(result):
    for alpha in (0.05, 0.4):
        for bound in result.conf_int(alpha).loc["x"]:
            close(result.t_test(([0, 1], bound)).pvalue, alpha, 1e-6)
        for side, alternative in enumerate(("larger", "smaller")):
            bound = result.t_test("x", alternative).conf_int(alpha)[0, side]
            close(result.t_test(([0, 1], bound), alternative).pvalue, alpha, 1e-6)


def test_other_units_change_only_the_scale(pair, result):
    moved = run(*pair, NUMBER.data().assign(y=lambda d: 1000 * d.y + 50))
    close((moved.params - [50, 0]) / 1000, result.params, 1e-6)
    close((moved.conf_int().sub([50, 0], axis=0)) / 1000, result.conf_int(), 1e-6)
    close(moved.bse / 1000, result.bse, 1e-6)


@pytest.mark.parametrize(("resample", "pool"), PAIRS)
def test_pooling_again_is_as_asking_at_the_start(resample, pool):
    plain = run(resample, None)
    if pool in NEED_THEIR_OWN_RUN:
        with pytest.raises(ValueError, match="Run it again|Leave draw unset"):
            plain.repool(pool)
        return
    with warning_of(resample, pool):
        again = plain.repool(pool)
    same(again, run(resample, pool))
