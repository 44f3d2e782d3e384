"""Each floor of the package imports only from itself and the floors below."""

import ast
from pathlib import Path

import mckendrick

PACKAGE = Path(mckendrick.__file__).parent
FLOORS = [
    {"_numerics", "_errors", "_retired"},
    {"_model"},
    {"_stable", "_projection"},
    {"discrete", "verify", "forecast", "laws", "_sweep", "_dynamics"},
    {"_cli", "_report", "plot", "io", "examples", "__init__", "__main__", "__version__"},
]
FLOOR = {name: level for level, names in enumerate(FLOORS) for name in names}


def test_imports_point_downwards():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                upward += [(parts, name) for name in names if FLOOR[name] > FLOOR[parts[0]]]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                assert not node.module.startswith("mckendrick"), f"{path} should use a relative import"
    assert not upward
