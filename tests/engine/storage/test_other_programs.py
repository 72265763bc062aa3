"""Stacks, matched sets and unfinished columns, as other programs and their users leave them."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close, punched, same, sample, small, warns

import mipool
from mipool import Imputations

N = 120
DATA = punched(sample(N)[["y", "x", "z", "sex", "w"]], "x")
INCOMPLETE = DATA.x.isna()
FORMULA = "y ~ x + z"


@pytest.fixture(scope="module")
def frames():
    return list(mipool.impute(DATA, imputer="normal", **small(None, n_imputations=4)))


def by_hand(frames, formula=FORMULA, **options):
    return mipool.combine([smf.ols(formula, frame).fit(**options) for frame in frames])


def stack(frames, name):
    return pd.concat([f.assign(**{name: m, "HHX": f.index + 7}) for m, f in enumerate(frames, 1)])


def mlong(frames, counter, row):
    parts = [DATA.assign(mi_miss=1.0 * INCOMPLETE), *(frame[INCOMPLETE] for frame in frames)]
    return pd.concat([p.assign(**{counter: m, row: p.index + 1}) for m, p in enumerate(parts)])


NAMED = {
    "NHIS": lambda f: stack(f, "IMPNUM_A").sort_values("HHX", kind="stable"),
    "shuffled": lambda f: stack(f, "imputation_no").sample(frac=1, random_state=1),
    "mi unset": lambda f: mlong(f, "mi_m", "mi_id"),
}
UNNAMED = {
    "by person": lambda f: stack(f, "version").sort_values("HHX", kind="stable"),
    "no identifier": lambda f: stack(f, "k").drop(columns="HHX").sample(frac=1, random_state=1),
    "text": lambda f: stack(f, "k").assign(k=lambda d: "set " + d.k.astype(str)),
    "mlong": lambda f: mlong(f, "m", "person").drop(columns="mi_miss"),
}


@pytest.mark.parametrize("layout", [*NAMED, *UNNAMED])
def test_a_stack_is_never_taken_for_one_data_set(layout, frames):
    long = (NAMED | UNNAMED)[layout](frames)
    with pytest.raises((mipool.DataError, mipool.MipoolWarning), match="from_frame"):
        mipool.ols(FORMULA, long, imputer="normal", **small(None))
    stored = Imputations.from_frame(long)
    same(mipool.ols(FORMULA, stored), by_hand(frames))
    assert mipool.missingness(stored).table.missing["x"] == INCOMPLETE.sum()


def test_a_stack_is_noticed_under_a_design_and_with_no_counter(frames):
    with warns("4 versions"):
        mipool.ols(FORMULA, stack(frames, "k"), design=mipool.Survey("w", psu="HHX"))
    with warns("4 copies"):
        mipool.ols(FORMULA, pd.concat(frames).sort_index(kind="stable"))


def test_repeated_measures_are_not_taken_for_a_stack(frames):
    rng = np.random.default_rng(1)
    panel = stack([f.assign(x=f.z, y=f.y + rng.normal(size=N)) for f in frames], "wave")
    assert mipool.ols("y ~ x", panel).notes == []
    panel["high"] = panel.y > 1
    assert mipool.gee("high ~ x", panel, groups="HHX").notes == []


@pytest.mark.parametrize("keys", [["x"], ["sex", "x"]])
@pytest.mark.parametrize("columns", [["y", "x", "sex"], ["x", "sex"]])
def test_a_sas_stack_that_was_sorted_by_an_imputed_column(keys, columns, frames):
    long = stack(frames, "_Imputation_")[["_Imputation_", *columns]]
    stored = Imputations.from_frame(long.sort_values(["_Imputation_", *keys]))
    res = mipool.ols("x ~ sex", stored)
    same(res, by_hand(frames, "x ~ sex"))
    close(res.complete_cases().params, smf.ols("x ~ sex", DATA).fit().params)


def test_amelias_separate_files_have_row_names(frames):
    texts = (f.set_axis(f.index + 1).to_csv(float_format="%.15g") for f in frames)  # as R rounds
    files = [pd.read_csv(io.StringIO(text)) for text in texts]
    for original in (DATA, None):
        res = mipool.ols(FORMULA, Imputations.from_frames(files, original))
        same(res, by_hand(frames))
        assert res.complete_cases().nobs == DATA.x.count()


def test_copies_of_one_imputation_are_not_pooled_as_certain(frames):
    for original in (DATA, None):
        with pytest.raises(mipool.DataError, match="identical"):
            Imputations.from_frames([frames[0]] * 10, original)
    with warns("Only 4 of the 8"):
        Imputations.from_frames(frames * 2)
    original = punched(DATA, "z")
    with warns("'z' were filled with the same"):
        Imputations.from_frames([f.assign(z=original.z.fillna(0)) for f in frames], original)


@pytest.mark.parametrize("style", ["mice", "stata", "spss"])
def test_a_column_that_differs_in_every_row_is_not_written_as_observed(style, frames):
    stored = Imputations.from_frames(frames).assign(ipw=lambda f: f.w * f.x.std())
    long = stored.to_frame(style)
    assert long.ipw[:N].isna().all() and long.x[:N].isna().sum() == INCOMPLETE.sum()
    close(Imputations.from_frame(long)[2].ipw, stored[2].ipw)


def match(frame, label=float):
    """Pair each man with the woman of the same rank in x, within a calliper."""
    rank = frame.groupby("sex").x.rank().where(frame.x.abs() < 1.2)
    rank = rank.where(rank.groupby(rank).transform("size") == 2)
    return frame.assign(pair=rank.map(label, na_action="ignore"), matched=rank.notna())


@pytest.mark.parametrize(("label", "subset"), [(float, "matched"), (str, "pair.notna()")])
@pytest.mark.filterwarnings("ignore:The subset depends on imputed values")
def test_clusters_may_differ_between_imputations(label, subset, frames):
    stored = Imputations.from_frames(frames).map(lambda f: match(f, label))
    kept = [match(frame).query("matched") for frame in frames]
    assert len({len(frame) for frame in kept}) > 1
    fits = [
        smf.ols("y ~ sex", f).fit(cov_type="cluster", cov_kwds={"groups": f.pair}) for f in kept
    ]
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}}
    same(mipool.ols("y ~ sex", stored, subset=subset, **clustered), mipool.combine(fits))
    design = mipool.Survey("w", psu="pair")
    for call in (
        lambda data, **more: mipool.ols("y ~ sex", data, design=design, **more),
        lambda data, **more: mipool.gee("y ~ sex", data, groups="pair", **more),
        lambda data, **more: mipool.phreg("w ~ z", data, status="sex", groups="pair", **more),
    ):
        close(call(stored, subset=subset).estimates.cov, [call(f).cov_params() for f in kept], 1e-5)
    with pytest.raises(mipool.OptionError, match=r"subset='pair.notna\(\)'"):
        mipool.ols("y ~ sex", stored, **clustered)


def test_rows_that_stay_blank_are_left_out_as_the_error_says(frames):
    blank = [frame.assign(x=frame.x.mask(frame.index < 15)) for frame in frames]
    stored = Imputations.from_frames(blank)
    with pytest.raises(mipool.OptionError, match=r"subset='x.notna\(\)'"):
        mipool.ols(FORMULA, stored)
    same(mipool.ols(FORMULA, stored, subset="x.notna()"), by_hand(blank))
    women = [frame.query("sex == 1") for frame in blank]
    same(mipool.ols(FORMULA, stored, subset="x.notna() and sex == 1"), by_hand(women))


def test_columns_beside_plausible_values_are_imputed_in_each():
    rng, whole = np.random.default_rng(1), sample(1000)[["y", "x"]]
    given = [whole.assign(y=whole.y + rng.normal(0, 0.3, 1000), one=1) for _ in range(5)]
    stored = Imputations.from_frames([f.assign(x=f.x.mask(f.index % 3 == 0)) for f in given])
    with pytest.raises(mipool.OptionError, match=r"mipool.impute\(imputations\)"):
        mipool.ols("y ~ x", stored)
    done = mipool.impute(stored, ["y", "x"], seed=1)
    close([frame.y for frame in done], [frame.y for frame in given])
    res, truth = mipool.ols("y ~ x", done), by_hand(given, "y ~ x")
    assert abs(res.params.x - truth.params.x) < 2 * truth.bse.x < 2 * res.bse.x
    assert mipool.missingness(done).table.missing["x"] == 334
    with pytest.raises(mipool.OptionError, match="imputed once"):
        mipool.impute(stored, n_imputations=20)
