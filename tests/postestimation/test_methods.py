import pickle
import re
from dataclasses import dataclass

import pytest
from contracts.listed import IMPUTERS
from support import jump, punched, sample, small, through_csv

import mipool
from mipool.combiners import COMBINERS
from mipool.engine.account import Bibliography
from mipool.resamplers import RESAMPLERS

DATA = punched(sample(), "x", "g")


def test_it_gives_the_counts_the_models_and_their_references():
    imputer = mipool.Chained(auxiliary=["z"], iterations=4)
    res = mipool.logit("event ~ x + g", DATA, imputer=imputer, **small(None))
    text, references = res.methods().split("\n\nReferences\n")
    incomplete = DATA[["x", "g"]].isna().any(axis=1)
    for phrase in (
        f"Of 200 rows, {incomplete.sum()} ({incomplete.mean():.0%})",
        f"x in {DATA.x.isna().sum()} (",
        "missing at random",
        "predictive mean matching (Little 1988) for x",
        "auxiliary variables: z",
        "4 iterations",
        "logistic regression: event ~ x + g",
        "3 times",
        "Rubin's rules (Rubin 1987; Barnard and Rubin 1999)",
        f"information was {res.fmi.max():.2f}",
        "seed 1",
    ):
        assert phrase in text
    assert set(re.findall(r"\d{4}(?=[;)])", text)) == set(re.findall(r"\((\d{4})\)", references))
    assert pickle.loads(pickle.dumps(res)).methods() == res.methods()


def test_it_survives_a_file():
    imps = mipool.impute(DATA, ["y", "x"], imputer="pmm", **small("mi-boot"))
    text = mipool.ols("y ~ x", through_csv(imps)).methods()
    assert text == mipool.ols("y ~ x", imps).methods()
    assert "3 times, and from each imputation drew 24 resamples" in text and "Little" in text


def test_it_does_not_invent_what_it_cannot_know():
    foreign = mipool.Imputations.from_frames(mipool.impute(DATA, ["y", "x"], **small(None)))
    text = mipool.ols("y ~ x", foreign).methods()
    assert "[Describe" in text and "at random" not in text and "seed" not in text


def test_it_follows_the_combiner_and_the_design():
    design = mipool.Survey(weights="w", psu="site")
    res = mipool.ols("y ~ x", DATA, imputer="normal", design=design, **small(None))
    assert "weights w; 20 units of site" in res.methods() and "Rao" not in res.methods()
    assert "weights w" in (text := res.complete_cases().methods()) and "imputed" not in text
    boot = mipool.ols("y ~ x", DATA, imputer="normal", resample="boot", seed=1)
    assert "von Hippel's rule" in boot.methods()
    assert "percentile intervals" in boot.repool("percentile").methods()


def test_a_departure_from_missing_at_random_is_not_called_that(trial):
    imputer = mipool.Delta(jump(), {"change": 2})
    text = mipool.ancova("change ~ arm + baseline", trial, imputer=imputer, **small(None)).methods()
    assert "assuming that they were missing at random" not in text
    assert "change = 2" in text and "jump to reference" in text and "Carpenter" in text


def test_censored_values_are_not_called_missing_at_random():
    imputer = mipool.Censored("x ~ y", upper=0)
    data = sample().assign(x=lambda f: f.x.where(f.x > 0))
    text = mipool.ols("y ~ x", data, imputer=imputer, **small(None)).methods()
    assert "censored" in text and "upper: 0" in text and "at random" not in text


def test_a_reference_for_one_option_is_cited_only_with_it(trial):
    layout = {"subject": "subject", "visit": "week", "group": "arm"}
    for df in ("satterthwaite", "kenward-roger"):
        text = mipool.mmrm("change ~ arm*C(week)", trial, df=df, **layout).methods()
        assert ("Biometrics 53" in text) == (df == "kenward-roger") and "Rubin" not in text


def test_a_new_description_supplies_its_own_words_and_references():
    @dataclass(frozen=True, repr=False)
    class Mine(mipool.Normal):
        """Mine.

        References
        ----------
        Ash, Birch and Cedar (2031). Journal of Long
        Names 1, 2-3.
        """

        in_words = "my method"

    text = mipool.ols("y ~ x", DATA, imputer=Mine("x ~ y"), **small(None)).methods()
    assert "by my method (Ash et al. 2031) for x" in text
    assert "\nAsh, Birch and Cedar (2031). Journal of Long Names 1, 2-3.\n" in text


@pytest.mark.parametrize("name", IMPUTERS)
def test_every_imputer_of_ours_has_words(name):
    imputer = IMPUTERS[name].imputer
    if isinstance(imputer, mipool.imputers.Imputer) and type(imputer).__name__ in mipool.__all__:
        assert imputer.in_words


def test_every_resampler_and_combiner_has_a_reference():
    parts = [each for name, each in RESAMPLERS.items() if name]
    parts += [COMBINERS[name] for name in ("rubin", "vonhippel", "robinswang", "jackknife", "bca")]
    assert all(Bibliography().cite(each) for each in parts)


def test_it_cites_only_the_methods_that_ran():
    for imputer in (None, "pmm"):
        text = mipool.phreg(
            "time ~ x", DATA, status="status", imputer=imputer, **small(None)
        ).methods()
        assert ("White and Royston" in text) == (imputer == "pmm") and "Cox 1972" in text
    columns = {f"r{k}": DATA.w * (DATA.site % 5 != k) * 1.25 for k in range(5)}
    own, plain = mipool.Survey("w", replicates=columns, scale=0.8), mipool.Survey("w", psu="site")
    for design, resample, cited in [
        (plain, None, {"Binder"}),
        (plain, "boot", {"Rao"}),
        (plain, "jackknife", set()),
        (own, None, set()),
        (own, "boot", set()),
    ]:
        res = mipool.ols("y ~ z", DATA.assign(**columns), design=design, resample=resample)
        assert set(re.findall("Binder|Rao|Shao|Hippel|then impute", res.methods())) == cited
