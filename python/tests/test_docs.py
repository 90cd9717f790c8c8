"""Runs what the documentation shows."""

import doctest
import inspect
import re

import nbclient
import nbformat
import pytest
from chains import ROOT

import tuckov


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_code_of_a_page_runs(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    exec(compile("\n".join(blocks), page, "exec"), {})  # noqa: S102
    assert capsys.readouterr().out


@pytest.mark.parametrize("owner", [tuckov, tuckov.htd, tuckov.Builder])
def test_the_examples_in_docstrings_hold(owner):
    test = doctest.DocTestParser().get_doctest(owner.__doc__, dict(vars(tuckov)), "", None, None)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_all_that_is_public_has_a_docstring():
    public = [getattr(module, name) for module in (tuckov, tuckov.htd) for name in module.__all__]
    for item in filter(callable, public):
        members = inspect.getmembers(item, inspect.isfunction)
        for member in [item, *(it for name, it in members if not name.startswith("_"))]:
            assert member.__doc__, member


def test_the_notebook_shows_tables_and_figures():
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert (kinds.count("text/html"), kinds.count("image/png")) == (4, 2)
