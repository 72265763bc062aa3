"""Arguments with a value for each row, and groups."""

import pytest
from support import noted, punched, small
from ways import each_case_one_way

import mipool


def test_grouped_models_resample_groups_and_note_a_single_level_imputer(data):
    res = mipool.gee(
        "y ~ x", data, groups="site", imputer="pmm", **small("boot", n_resamples=8, pool="normal")
    )
    assert res.estimates.n_units == 20
    assert noted(res, "treats rows as unrelated")


@each_case_one_way(
    ("function", "option"),
    [
        (mipool.wls, "weights"),
        (mipool.poisson, "offset"),
        (mipool.poisson, "exposure"),
        (mipool.ols, "strata"),
        (mipool.ols, "cluster"),
        (mipool.gee, "groups"),
        (mipool.phreg, "status"),
    ],
)
def test_missing_per_row_options_are_refused(function, option, way, data):
    data = punched(data, "w")
    for given in ("w", data.w):
        with pytest.raises(ValueError, match=f"{option}.* missing values"):
            function("count ~ x", data, **way, **{option: given})


def test_a_series_with_another_index_is_refused(data):
    with pytest.raises(ValueError, match="another index"):
        mipool.wls("y ~ x", data, weights=data.w.sort_values())
