"""Every function and class in the reference has an example, and prints what the example shows."""

import doctest
import inspect
import runpy

import pytest
from support import ROOT

LISTED = runpy.run_path(str(ROOT / "docs" / "docstring_pages.py"))["listed"]()
PUBLIC = {
    value: path for path, value in LISTED.items() if inspect.isclass(value) or inspect.isfunction(value)
}


@pytest.mark.parametrize("value", PUBLIC, ids=PUBLIC.get)
def test_a_public_name_has_an_example_that_runs(value):
    """An example may use the name that it documents, and must import all else."""
    assert ">>>" in (value.__doc__ or "")
    for test in doctest.DocTestFinder().find(value, globs={value.__name__: value}):
        assert doctest.DocTestRunner(verbose=False).run(test).failed == 0
