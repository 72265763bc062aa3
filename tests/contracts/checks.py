"""What the contracts ask of any result."""

from contextlib import nullcontext

import numpy as np
import pytest
from internals import forbid_work

import mipool
from contracts.listed import NEED_THEIR_OWN_RUN, combiners_after


def check_sane(res):
    table = res.summary_frame()
    assert np.isfinite(table[["estimate", "se", "lower", "upper", "pvalue"]]).all(axis=None)
    assert ((table.se > 0) & (table.lower < table.upper)).all()
    assert max(map(len, str(res).splitlines())) <= 80
    assert np.linalg.eigvalsh(res.cov_params())[0] > -1e-12


def warning_of(resample, pool):
    """Expect the warning that a pair always gives, if it has one."""
    if (resample, pool) == ("jackknife", "pooled-percentile"):
        return pytest.warns(mipool.MipoolWarning, match="inflation factor")
    return nullcontext()


def check_every_combiner(run, resample, refuses):
    """`run(pool)` gives a sane result, or is refused with a remedy before any work."""
    finished = None
    for pool in combiners_after(resample):
        if {resample, pool} & set(refuses):
            with pytest.MonkeyPatch.context() as patch:
                forbid_work(patch)
                with pytest.raises(ValueError, match="[Uu]se resample='boot'"):
                    run(pool)
            continue
        with warning_of(resample, pool):
            if pool in NEED_THEIR_OWN_RUN:
                res = run(pool)
            else:
                res = finished = run(pool) if finished is None else finished.repool(pool)
        check_sane(res)
