"""Imports point down the list of layers, never up."""

import ast
import sys
from pathlib import Path

import airga_mpi

ROOT = Path(airga_mpi.__file__).parent
LAYERS = ["cli", "workflows", "presentation", "sources", "stability", "reduction", "solvers", "distributed", "reduced"]
LAYERS += ["errors"]


def imports(path):
    """The full name of everything that a module imports, anywhere in it."""
    package = ["airga_mpi", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            yield from ([*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names)


def test_imports_point_down():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS[:-1])
    upward = [
        (path.name, name)
        for depth, layer in enumerate(LAYERS)
        for path in (ROOT / layer).rglob("*.py")
        for name in imports(path)
        if name[0] == "airga_mpi" and name[1:2] and name[1] in LAYERS[:depth]
    ]
    assert not upward


def test_the_reduced_layer_needs_only_numpy_and_scipy():
    outside = {name[0] for path in (ROOT / "reduced").glob("*.py") for name in imports(path)}
    assert outside - sys.stdlib_module_names == {"airga_mpi", "numpy", "scipy"}
