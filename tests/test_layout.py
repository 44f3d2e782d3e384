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
CLOSED = [*SUBJECTS, *((x.parent.name,) for x in PACKAGE.glob("*/__init__.py") if x.parent.name != "_numerics")]
# These load matplotlib, so they are imported by name, and only when something is drawn.
DRAWING = [("_report", name) for name in ("drawing", "future", "page", "pictures")]


def imports(for_types=True):
    """(importer, module, name) for each name imported from within the package. Modules are tuples of their parts."""
    for path in PACKAGE.rglob("*.py"):
        importer = path.relative_to(PACKAGE).with_suffix("").parts
        body = ast.parse(path.read_text(encoding="utf-8")).body
        body = [x for x in body if for_types or not ast.unparse(x).startswith("if TYPE_CHECKING")]
        for node in (node for statement in body for node in ast.walk(statement)):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = (*importer[: -node.level], *(node.module.split(".") if node.module else ()))
                yield from ((importer, module, alias.name) for alias in node.names)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not any(x.startswith("mckendrick") for x in modules), f"{path} should use a relative import"


IMPORTS = list(imports())


def exported(package):
    """The names that a package's `__init__` imports or defines."""
    body = ast.parse(PACKAGE.joinpath(*package, "__init__.py").read_text(encoding="utf-8")).body
    defined = {node.name for node in body if isinstance(node, ast.FunctionDef)}
    return defined | {name for importer, _, name in IMPORTS if importer == (*package, "__init__")}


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


def test_packages_are_imported_only_through_their_init():
    reaching_in = []
    for importer, module, name in IMPORTS:
        package = package_of(module)
        from_outside = package in CLOSED and package != package_of(importer)
        draws = module in DRAWING or (*module, name) in DRAWING
        if from_outside and not draws and (module != package or name not in exported(package)):
            reaching_in.append((importer, module, name))
    assert reaching_in == []


def test_modules_import_one_another_in_no_circle():
    needs = {}
    for importer, module, name in imports(for_types=False):
        files = [x for x in [(*module, name), module] if PACKAGE.joinpath(*x).with_suffix(".py").exists()]
        needs.setdefault(importer, set()).update(files[:1])
    order = list(TopologicalSorter(needs).static_order())
    assert order.index(("_model", "tables")) < order.index(("_model", "sources"))


def test_nothing_imports_the_old_stored_forms():
    old = ("_stored", "old")
    assert [x for x in IMPORTS if (*x[1], x[2])[:2] == old and x[0][:2] != old] == []
