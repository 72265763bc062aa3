"""Values that the data say nothing about."""

import numpy as np
import pandas as pd
import pytest

import mipool

QUICK = {"n_imputations": 2, "seed": 1}


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(50, 9, 300), "female": np.arange(300) % 2})
    asked = (frame.female == 1) & (rng.random(300) < 0.9)
    return frame.assign(births=np.where(asked, rng.poisson(2, 300), np.nan))


@pytest.mark.parametrize("imputer", [None, "pmm"])
def test_a_column_that_does_not_apply_to_a_group_gets_advice_that_works(cohort, imputer):
    with pytest.warns(mipool.MipoolWarning, match=r"'births' where female = 0 \(150 rows.*where="):
        mipool.impute(cohort, imputer=imputer, **QUICK)
    advised = mipool.Chained(mipool.PMM("births ~ age", where="female == 1"))
    frame = mipool.impute(cohort, imputer=advised, **QUICK)[0]
    assert (frame.births.isna() == (cohort.female == 0)).all()


@pytest.mark.parametrize("imputer", [None, "pmm"])
def test_sparse_free_text_is_left_alone(cohort, imputer):
    comments = [f"said {i % 18}" if i < 20 else None for i in range(300)]
    data = cohort[["age"]].assign(x=cohort.age.mask(cohort.female == 0) ** 0.5, comment=comments)
    data["x"] += np.random.default_rng(1).normal(size=300)
    imps = mipool.impute(data, imputer=imputer, **QUICK)
    assert imps[0].comment.isna().sum() == 280 and imps[0].x.notna().all()
    assert any("'comment'" in note for note in imps.notes)
