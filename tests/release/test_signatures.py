"""Help, signatures and editors show every option."""

import inspect
from pathlib import Path

import pytest

import mipool
from mipool.engine.options import ImputeOptions

OPTIONS = dict.fromkeys([*mipool.models.__all__, "ancova"], mipool.Options)
OPTIONS["impute"] = ImputeOptions


@pytest.mark.parametrize("name", OPTIONS)
def test_every_argument_is_listed_and_described(name):
    function = getattr(mipool, name)
    listed = inspect.signature(function).parameters
    assert all(listed[key].default in (None, "auto") for key in OPTIONS[name].__annotations__)
    described = {each for line in function.__doc__.splitlines() for each in line.split(", ")}
    assert {*listed, "Returns"} <= described


@pytest.mark.parametrize("name", OPTIONS)
def test_an_editor_completes_them(name):
    jedi = pytest.importorskip("jedi")
    project = jedi.Project(Path(mipool.__file__).parents[1])
    environment = jedi.InterpreterEnvironment()
    script = jedi.Script(f"import mipool\nmipool.{name}(", project=project, environment=environment)
    offered = {each.name for each in script.get_signatures()[0].params}
    assert offered == set(inspect.signature(getattr(mipool, name)).parameters)
