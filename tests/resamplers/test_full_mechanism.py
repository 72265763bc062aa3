"""The bootstrap that deletes values again."""

import pandas as pd
import pytest
from support import close, small

import mipool


def test_the_full_mechanism_deletes_by_its_model(complete):
    data = complete[["x", "y"]].assign(x=complete.x.where(complete.y < 1.5))

    def reimputed_where_y_is_low(missingness):
        imputer, resample = mipool.Normal("x ~ y"), mipool.FullMechanism(missingness)
        frame = pd.concat(mipool.impute(data, imputer=imputer, **small(resample)))
        return (frame.x != data.x[frame.index].to_numpy())[frame.y < 1.4].mean()

    close(reimputed_where_y_is_low(None), data.x.isna().mean(), 0.1)
    assert reimputed_where_y_is_low("x ~ y") == reimputed_where_y_is_low("~ y") == 0


def test_the_full_mechanism_deletes_a_derived_column_with_its_inputs(data):
    imputer = mipool.Chained(derived={"twice": "2 * x"})
    options = small(mipool.FullMechanism("x ~ y"), imputer=imputer)
    frame = pd.concat(mipool.impute(data[["x", "y"]], **options))
    close(frame.twice, 2 * frame.x)
    with pytest.raises(ValueError, match="derived column.*Model 'x' instead"):
        mipool.ols("y ~ twice", data, **options | {"resample": mipool.FullMechanism("twice ~ y")})
