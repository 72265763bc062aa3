"""Today's package offers everything in the stored description of the release."""

import json

import pytest
from support import punched, sample

import mipool
from release.questions import FILES
from release.surface import broken, describe, resolve

API = json.loads((FILES / "api.json").read_text())
# Defaults that gave wrong results. Each is in the changelog.
CORRECTED = {"mipool.Compatible": ["the default of iterations is no longer 10"]}


@pytest.mark.parametrize("path", API)
def test_it_is_still_offered(path):
    assert list(broken(API[path], resolve(path))) == CORRECTED.get(path, [])


@pytest.mark.parametrize("package", [mipool, mipool.simulation], ids=["mipool", "simulation"])
def test_a_star_import_gives_as_much(package):
    paths = (path.rsplit(".", 1) for path in API)
    assert {name for home, name in paths if home == package.__name__} <= set(package.__all__)
    assert "simulation" in mipool.__all__


def test_every_option_is_still_taken():
    data = punched(sample(40)[["y", "x"]], "x")

    def unset(path):
        return dict.fromkeys(API[path]["options"]) | {"n_imputations": 2}

    assert mipool.ols("y ~ x", data, **unset("mipool.ols") | {"engine": "auto"}).nobs == 40
    assert len(mipool.impute(data, **unset("mipool.impute"))) == 2


@pytest.mark.parametrize(
    ("today", "complaints"),
    [
        (lambda a, b=1, *, c=2, **options: 0, []),
        (lambda a, b=1, c=2, new=0, *, seed=None: 0, []),
        (lambda a, b=1, *, c=2: 0, ["option seed is gone"]),
        (lambda a, new=0, b=1, *, c=2, **options: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2, **options: 0, ["b is now KEYWORD_ONLY"]),
        (lambda a, b=1, *, c=3, **options: 0, ["the default of c is no longer 2"]),
        (lambda a, b=1, *, d, **options: 0, ["c is gone", "d is new and required"]),
    ],
)
def test_the_check_tells_a_break_from_an_addition(today, complaints):
    released = describe(lambda a, b=1, *, c=2, **options: 0) | {"options": ["seed"]}
    assert list(broken(released, today)) == complaints
