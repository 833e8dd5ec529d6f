"""Every example in the package's docstrings runs as printed, in an empty folder and with only its own imports."""

import doctest
import importlib
import pkgutil

import pytest

import ruinfd as rf

MODULES = [rf, *(importlib.import_module(module.name) for module in pkgutil.walk_packages(rf.__path__, "ruinfd."))]
DOCSTRINGS = [found for module in MODULES for found in doctest.DocTestFinder().find(module, globs={}) if found.examples]


def test_examples_of_functions_classes_and_methods_are_found():
    assert {"load", "Curve", "capital"} <= {docstring.name.rpartition(".")[2] for docstring in DOCSTRINGS}


@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=lambda docstring: docstring.name)
def test_examples_run(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(docstring, out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("module", [rf, rf.asymptotics, rf.at_ruin, rf.claims], ids=lambda module: module.__name__)
def test_every_public_function_and_class_has_an_example(module):
    public = {name: getattr(module, name) for name in module.__all__}
    # `__doc__`, since `inspect.getdoc` would accept the example of a base class.
    lacking = [name for name, item in public.items() if callable(item) and ">>>" not in (item.__doc__ or "")]
    assert not lacking
