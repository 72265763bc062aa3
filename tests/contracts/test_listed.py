"""Nothing public escapes its contract."""

import inspect

import mipool
from contracts.listed import ANALYSES, COMBINERS, IMPUTERS, RESAMPLERS
from mipool import combiners, imputers, resamplers

PUBLIC = [getattr(mipool, name) for name in mipool.__all__]
BUILT_IN_COMBINERS = set(combiners.COMBINERS)  # before any example registers its own


def public_kinds(*bases):
    kinds = {each for each in PUBLIC if inspect.isclass(each) and issubclass(each, bases)}
    return kinds - set(bases)


def test_every_imputer_is_listed():
    kinds = public_kinds(imputers.Imputer, imputers.ColumnModel)
    assert {mipool.Chained, mipool.PMM} <= kinds
    assert kinds - {type(each.imputer) for each in IMPUTERS.values()} == set()


def test_every_model_function_is_listed():
    functions = {
        each
        for each in filter(inspect.isfunction, PUBLIC)
        if list(inspect.signature(each).parameters)[1:2] == ["data"]
    }
    functions.remove(mipool.kaplan_meier)  # it has no terms; postestimation/survival covers it
    assert functions == {study.function for study in ANALYSES.values()}


def test_every_resampler_is_listed():
    listed = {type(each.resampler) for name, each in RESAMPLERS.items() if name}
    assert public_kinds(resamplers.Resampler) == listed


def test_every_combiner_is_listed():
    assert set(COMBINERS) == BUILT_IN_COMBINERS
