"""The manual's examples run, and its extensions give the right numbers."""

import re
import sys
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import mipool
from mipool.combiners import COMBINERS
from mipool.simulation import ampute, insulin

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    """The page's fenced blocks, each after the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    fence = re.compile(rf"^```{language}\n(.*?)^```$", re.DOTALL | re.MULTILINE)
    return [(text.count("\n", 0, found.start(1)), found[1]) for found in fence.finditer(text)]


PAGES = [
    page for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))] if blocks(page, "python")
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run a page's examples once, as one script. Gives its variables, and what it `printed`."""
    plt.switch_backend("Agg")
    finished = {}

    def run_page(page):
        if page not in finished:
            script = sys.modules["example"] = ModuleType("example")  # dataclasses look it up
            try:
                with (
                    chdir(tmp_path_factory.mktemp(page.stem)),
                    redirect_stdout(StringIO()) as output,
                    patch.dict(COMBINERS),
                ):
                    for above, code in blocks(page, "python"):
                        exec(compile("\n" * above + code, str(page), "exec"), vars(script))
                for number in plt.get_fignums():
                    plt.figure(number).canvas.draw()
            finally:
                del sys.modules["example"]
                plt.close("all")
            script.printed = output.getvalue()
            finished[page] = script
        return finished[page]

    return run_page


@pytest.fixture
def extending(run):
    return run(DOCS / "extending.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_without_warnings(run, page):
    assert "mipool" in vars(run(page)), "the page's examples never import mipool"


def test_getting_started_shows_the_real_summary(run):
    page = DOCS / "getting-started.md"
    ((_, shown),) = blocks(page, "text")
    printed = "\n".join(run(page).printed.split("\n")[: shown.count("\n")])
    number = re.compile(r"<?-?\d+(?:\.\d+)?")
    assert number.sub("#", printed).split() == number.sub("#", shown).split()
    # Another processor may round differently, and so draw other values.
    ours, theirs = (
        np.array([line.split()[1:3] for line in text.strip().split("\n")[-5:-1]], float)
        for text in (printed, shown)
    )
    assert_allclose(ours / theirs[:, 1:], theirs / theirs[:, 1:], atol=0.25)


def test_api_page_has_every_public_name():
    listed = re.findall(r"^::: mipool\S*\.(\w+)$", (DOCS / "api.md").read_text("utf-8"), re.M)
    assert set(mipool.__all__) - set(listed) == set()


def test_g_formula_example_equals_its_closed_form(extending):
    data = insulin(n=300, missing=0, seed=3)
    slope = smf.ols("loginsindex ~ age + sex + weight", data).fit().params["weight"]
    expected = -slope * np.maximum(data["weight"] - 80, 0).mean()
    assert extending.capped_weight(data)["difference"] == pytest.approx(expected)


def test_new_combiner_equals_scipys_basic_bootstrap(extending):
    data = insulin(n=200, missing=0, seed=2)
    res = mipool.ols("weight ~ 1", data, pool=extending.Basic(), seed=1)
    replicates = SimpleNamespace(bootstrap_distribution=res.estimates.params.ravel())
    expected = stats.bootstrap(
        (data["weight"],), np.mean, n_resamples=0, bootstrap_result=replicates, method="basic"
    )
    assert_allclose(res.conf_int().iloc[0], expected.confidence_interval)
    assert_allclose(res.bse, expected.standard_error)


def test_new_combiner_reaches_contrasts_and_is_checked(extending):
    res = extending.basic
    assert (res.n_resamples, res.n_imputations) == (500, 10)
    means = res.estimates.params[..., 2].mean(axis=1)
    expected = 2 * res.estimates.original[:, 2].mean() - np.quantile(means, [0.975, 0.025])
    assert_allclose(res.t_test("10 * weight").conf_int()[0], 10 * expected)
    assert "basic bootstrap intervals" in str(res)
    with pytest.raises(mipool.MipoolError, match="basic bootstrap"):
        mipool.ols("weight ~ 1", extending.data, resample="jackknife", pool=extending.Basic())


def test_new_imputer_adds_statsmodels_residuals_to_its_predictions(extending):
    data, formula = extending.data, "weight ~ age + height"
    fit = smf.ols(formula, data).fit()
    imputer = extending.Residual(formula, draw="ml")
    completed = mipool.impute(data, imputer=imputer, n_imputations=2, seed=1)[1]
    added = (completed["weight"] - fit.predict(data))[data["weight"].isna()].to_numpy()
    assert np.abs(added[:, None] - fit.resid.to_numpy()).min(axis=1).max() < 1e-8
    assert added.std() == pytest.approx(fit.resid.std(), rel=0.25)


@pytest.mark.parametrize(
    ("sizes", "cov_type"),
    [({"n_imputations": 1000}, "nonrobust"), ({"resample": "boot", "n_resamples": 3000}, "HC1")],
    ids=["rubin", "boot"],
)
def test_new_imputer_is_proper(extending, sizes, cov_type):
    # Imputing only the outcome adds no information, so the complete cases give the right answer.
    data, formula = insulin(n=600, missing=0.5, seed=4), "weight ~ age + height"
    expected = smf.ols(formula, data).fit(cov_type=cov_type)
    res = mipool.ols(formula, data, imputer=extending.Residual(formula), seed=1, **sizes)
    assert_allclose((res.params - expected.params) / expected.bse, 0, atol=0.15)
    assert_allclose(res.bse, expected.bse, rtol=0.08)


def test_new_imputer_is_a_step_of_chained_equations(extending):
    full, formula = insulin(n=2000, missing=0, seed=5), "loginsindex ~ height + weight"
    data = ampute(full, ["height", "weight"], 0.3, "mar", on="loginsindex", seed=6)
    imputer = mipool.Chained(extending.Residual("weight ~ loginsindex + height"), by="sex")
    res = mipool.ols(formula, data, imputer=imputer, n_imputations=10, seed=1)
    assert {type(model).__name__ for model in res.imputer.models} == {"Residual", "PMM"}
    assert_allclose((res.params - smf.ols(formula, full).fit().params) / res.bse, 0, atol=2)
