"""Imports point down the list of layers, never up; and what each layer may know."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import airga_mpi

ROOT = Path(airga_mpi.__file__).parent
LAYERS = """cli commands result report exports responses storage paper verification loading formats fem basis solvers
    full_model bounds reduced_model laws parallel options archives files tables text notes errors rounding
    threads""".split()  # noqa: SIM905
ENTRY_POINTS = {"__init__", "__main__", "run"}
# The laws, the readers and flags, the released signatures, the codecs, and the paper's method and diagnostics.
KNOW_RAYLEIGH = ["laws", "loading", "cli", "full_model/system", "reduced_model/model", "storage"]
KNOW_RAYLEIGH += ["paper", "reduced_model/dense", "exports/matlab"]


def modules(layer):
    return list((ROOT / layer).rglob("*.py")) or [ROOT / f"{layer}.py"]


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
    found = {path.parent.name for path in ROOT.glob("*/__init__.py")} | {path.stem for path in ROOT.glob("*.py")}
    assert found - ENTRY_POINTS == set(LAYERS)
    upward = [
        (path.name, name)
        for depth, layer in enumerate(LAYERS)
        for path in modules(layer)
        for name in imports(path)
        if name[0] == "airga_mpi" and name[1:2] and name[1] in LAYERS[:depth]
    ]
    assert not upward


def home(name):
    """The file of the module that an imported name is in."""
    paths = (ROOT.joinpath(*name[1:end]) for end in range(len(name), 0, -1))
    return next(file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file())


def test_no_modules_and_no_subpackages_import_each_other():
    """That counts imports inside functions, and those under TYPE_CHECKING."""
    files = [path for layer in LAYERS for path in modules(layer)]
    needs = {path: {home(name) for name in imports(path) if name[0] == "airga_mpi"} & set(files) for path in files}
    TopologicalSorter(needs).prepare()
    folders = defaultdict(set)
    for path, others in needs.items():  # a folder and its own subpackages may use each other
        apart = {
            other.parent for other in others if other.parent not in path.parents and path.parent not in other.parents
        }
        folders[path.parent] |= apart
    TopologicalSorter(folders).prepare()


@pytest.mark.parametrize("layer", ["bounds", "reduced_model"])
def test_the_small_layers_need_only_numpy_and_scipy(layer):
    outside = {name[0] for path in modules(layer) for name in imports(path)}
    assert outside - sys.stdlib_module_names == {"airga_mpi", "numpy", "scipy"}


def test_a_saved_result_needs_neither_petsc_nor_mpi():
    program = (
        "import sys, airga_mpi; airga_mpi.load, airga_mpi.export; print({'petsc4py', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_few_modules_know_alpha_and_beta():
    allowed = {path for layer in KNOW_RAYLEIGH for path in modules(layer)}
    used = re.compile(r"""\.(alpha|beta)\b|["'](alpha|beta)["']""")
    assert not [path.name for path in ROOT.rglob("*.py") if path not in allowed and used.search(path.read_text())]
