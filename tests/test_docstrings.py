"""Every public name has a NumPy-style docstring that matches its signature, and examples that run."""

import doctest
import inspect
from operator import attrgetter

import pytest
from numpydoc.docscrape import NumpyDocString

import shrinkcube

NAMES = [*shrinkcube.__all__, "Study.derived"]
STARS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def public(name):
    return attrgetter(name)(shrinkcube)


def docstring(name):
    """Its own docstring, never one inherited from a base class."""
    return inspect.cleandoc(public(name).__doc__)


def parameters(name):
    thing = public(name)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    found = inspect.signature(thing).parameters.values()
    return [STARS.get(each.kind, "") + each.name for each in found if each.name != "self"]


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_has_a_type_and_a_meaning(name):
    listed = NumpyDocString(docstring(name))["Parameters"]
    assert sorted(each.name for each in listed) == sorted(parameters(name))
    assert [each.name for each in listed if not each.desc] == []
    assert [each.name for each in listed if not each.type and not each.name.startswith("*")] == []


@pytest.mark.parametrize("name", [name for name in NAMES if not inspect.isclass(public(name))])
def test_a_function_says_what_it_returns(name):
    returns = NumpyDocString(docstring(name))["Returns"]
    assert returns
    assert all(each.type and each.desc for each in returns)


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run_on_their_own(name, tmp_path, monkeypatch, request):
    assert NumpyDocString(docstring(name))["Examples"]
    test = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, 0)
    if any("results" in example.source for example in test.examples):
        (tmp_path / "results").symlink_to(request.getfixturevalue("quick_run"))
    monkeypatch.chdir(tmp_path)
    outcome = doctest.DocTestRunner(verbose=False).run(test)
    assert outcome.attempted
    assert not outcome.failed
