"""Strata and clusters."""

import pytest
from support import RESAMPLES, close, jump, noted, sample, small, tiny_runs, warns

import mipool


def test_strata_keep_their_sizes_and_a_lone_row_is_kept(data):
    data.loc[0, "g"] = "lone"
    counts = data.g.value_counts()
    for frame in mipool.impute(data, columns=["x", "y"], strata="g", **small("boot")):
        assert frame.g.value_counts().equals(counts)
    for frame in mipool.impute(data, columns=["x", "y"], strata="g", **small("jackknife")):
        assert frame.index.is_unique and len(frame) == 160 and 0 in frame.index
        assert (frame.g.value_counts() - 0.8 * counts).abs().max() < 2
    assert mipool.ols("y ~ z", data, resample="jackknife", strata="g").n_resamples == 199


@pytest.mark.parametrize("cluster", ["site", "name"])
def test_clusters_stay_whole_and_copies_are_imputed_apart(cluster, data):
    data["name"] = "site " + data.site.astype(str)
    frame = mipool.impute(data, imputer=mipool.Normal("x ~ y"), cluster=cluster, **small("boot"))[0]
    assert frame[cluster].nunique() == 20
    for _, rows in frame.groupby(cluster):
        assert rows.index.tolist() == data.index[data.site == data.site[rows.index[0]]].tolist()
    copies = frame.x[frame.index.duplicated(keep=False) & data.x.isna()[frame.index]]
    assert len(copies) > 5 and copies.is_unique


def test_the_cluster_bootstrap_gives_the_clustered_error():
    data = sample(1500).assign(site=lambda d: d.site * 5 + d.index % 5)
    boot = mipool.ols("y ~ x", data, resample="boot", cluster="site", n_resamples=2000, seed=1)
    close(
        boot.bse,
        mipool.ols("y ~ x", data, cov_type="cluster", cov_kwds={"groups": "site"}).bse,
        0.06,
    )
    with warns("had no effect"):
        assert noted(mipool.ols("y ~ x", data, cluster="site"), "had no effect")


def test_subjects_in_a_site_drawn_twice_count_twice(trial):
    options = small("boot", imputer=jump(draw="mean"), cluster="site", n_resamples=5)
    with warns("only 10 independent units", "strata of .* are so small"):
        res = mipool.estimate(lambda d: len(d) / d.subject.nunique(), trial, **options)
    assert (res.estimates.params == 4).all()


@pytest.mark.parametrize(
    ("resample", "cluster", "warned"),
    [("boot", "school", True), ("boot", "pupil", False), ("jackknife", "school", False)],
)
def test_identifiers_within_redrawn_clusters_get_a_warning(resample, cluster, warned, data):
    data = data.assign(pupil=data.index // 4, school=data.index // 8, row=data.index)
    options = small(resample, n_resamples=3, cluster=cluster, columns=["x", "y"])
    with warns("look like identifiers") if warned else warns():
        res = mipool.estimate(
            lambda d: d.groupby([cluster, "pupil"]).size().mean(), data, **options
        )
    assert noted(res, "Columns 'pupil' look like identifiers") == warned
    assert noted(res, "look like identifiers") == warned and res.params.item() == 4


@pytest.mark.parametrize("method", [*map(small, RESAMPLES[1:]), {"pool": "robinswang"}])
@tiny_runs
def test_few_clusters_are_warned_of_by_every_method_that_counts_them(method, data):
    for count in (8, 20):
        with warns("independent units") if count == 8 else warns():
            res = mipool.ols("y ~ x", data, imputer="normal", cluster=data.index % count, **method)
        assert noted(res, "independent units") == (count == 8)
