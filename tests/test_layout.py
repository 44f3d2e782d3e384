"""Each floor of the package imports only from itself and the floors below, in no circle, and through `__init__`."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import mckendrick

PACKAGE = Path(mckendrick.__file__).parent
FLOORS = [
    {"_numerics", "_errors", "_storable"},
    {"_model"},
    {"_stable", "_projection"},
    {"chance", "discrete", "verify", "forecast", "laws", "_sweep", "_dynamics"},
    {"_cli", "_report", "_stored", "plot", "io", "examples", "__init__", "__main__", "__version__"},
]
FLOOR = {name: level for level, names in enumerate(FLOORS) for name in names}
SUBJECTS = [("_numerics", path.parent.name) for path in PACKAGE.glob("_numerics/*/__init__.py")]
CLOSED = [*SUBJECTS, ("_model",), ("_stable",), ("_projection",), ("_dynamics",)]


def imports():
    """(importer, module, name) for each name imported from within the package. Modules are tuples of their parts."""
    for path in PACKAGE.rglob("*.py"):
        importer = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = (*importer[: -node.level], *(node.module.split(".") if node.module else ()))
                yield from ((importer, module, alias.name) for alias in node.names)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not any(x.startswith("mckendrick") for x in modules), f"{path} should use a relative import"


IMPORTS = list(imports())


def exported(package):
    """The names that a package's `__init__` imports."""
    return {name for importer, _, name in IMPORTS if importer == (*package, "__init__")}


def package_of(parts):
    return parts[:2] if parts[:2] in SUBJECTS else parts[:1]


def test_imports_point_downwards():
    assert [x for x in IMPORTS if FLOOR[(*x[1], x[2])[0]] > FLOOR[x[0][0]]] == []


def test_packages_import_one_another_in_no_circle():
    needs = {}
    for importer, module, name in IMPORTS:
        own, other = package_of(importer), package_of((*module, name))
        if own != other:
            needs.setdefault(own, set()).add(other)
    order = list(TopologicalSorter(needs).static_order())  # a circle raises CycleError, which names it
    assert order.index(("_numerics", "curves")) < order.index(("_model",)) < order.index(("_stored",))


def test_the_lower_packages_are_imported_only_through_their_init():
    reaching_in = []
    for importer, module, name in IMPORTS:
        package = package_of(module)
        from_outside = package in CLOSED and package != package_of(importer)
        if from_outside and (module != package or name not in exported(package)):
            reaching_in.append((importer, module, name))
    assert reaching_in == []


def test_nothing_imports_the_old_stored_forms():
    old = ("_stored", "old")
    assert [x for x in IMPORTS if (*x[1], x[2])[:2] == old and x[0][:2] != old] == []
