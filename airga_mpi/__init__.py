"""Parallel model order reduction of finite-element structures, with an error bound."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that `load` works where petsc4py and mpi4py are absent.
_HOMES = {
    "InputError": "errors",
    "SolveError": "errors",
    "ReducedModel": "reduced.model",
    "Result": "result",
    "load": "result",
    "System": "system.system",
    "RecyclingCG": "solvers.rcg",
    "read": "workflows.read",
    "reduce": "workflows.reduce",
    "verify": "workflows.verify",
    "export": "workflows.export",
}
__all__ = [
    "InputError",
    "RecyclingCG",
    "ReducedModel",
    "Result",
    "SolveError",
    "System",
    "export",
    "load",
    "read",
    "reduce",
    "verify",
]

if TYPE_CHECKING:
    from .errors import InputError, SolveError
    from .reduced.model import ReducedModel
    from .result import Result, load
    from .solvers.rcg import RecyclingCG
    from .system.system import System
    from .workflows.export import export
    from .workflows.read import read
    from .workflows.reduce import reduce
    from .workflows.verify import verify


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
