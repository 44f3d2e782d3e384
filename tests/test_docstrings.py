"""`help()` is enough to use any public name: it has parameters, what comes back, and an example that runs."""

import ast
import doctest
import inspect
import re
import textwrap

import matplotlib
import pytest

import mckendrick as mk

matplotlib.use("Agg")

PACKAGES = [mk, *(getattr(mk, name) for name in mk._SUBPACKAGES)]
PUBLIC = {
    f"{package.__name__}.{name}": item
    for package in PACKAGES
    for name in package.__all__
    if inspect.isclass(item := getattr(package, name)) or inspect.isfunction(item)
}


def definitions(item):
    """A function's own, or those of a class's public methods."""
    node = ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]
    if isinstance(node, ast.FunctionDef):
        return [node]
    methods = [x for x in node.body if isinstance(x, ast.FunctionDef)]
    return [x for x in methods if not x.name.startswith("_") or x.name in ("__init__", "__call__")]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    assert "Examples\n" in PUBLIC[name].__doc__
    results = [doctest.DocTestRunner().run(example) for example in doctest.DocTestFinder().find(PUBLIC[name])]
    plt.close("all")
    assert sum(result.attempted for result in results) > 0 and not any(result.failed for result in results)


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if inspect.isfunction(item)])
def test_a_function_describes_every_parameter_and_its_result(name):
    text = inspect.getdoc(PUBLIC[name])
    described = {word for line in re.findall(r"^[*\w, ]+(?=\n    )", text, re.M) for word in re.findall(r"\w+", line)}
    assert "Returns\n" in text and set(inspect.signature(PUBLIC[name]).parameters) <= described


def test_no_signature_says_Any():
    signatures = {
        f"{name} {node.name}": f"{ast.unparse(node.args)} {ast.unparse(node.returns)}"
        for name, item in PUBLIC.items()
        for node in definitions(item)
    }
    assert [name for name, signature in signatures.items() if re.search(r"\bAny\b", signature)] == []


def test_every_public_method_has_a_docstring():
    methods = [(name, node) for name, item in PUBLIC.items() for node in definitions(item) if node.name[0] != "_"]
    assert [f"{name}.{node.name}" for name, node in methods if not ast.get_docstring(node)] == []
