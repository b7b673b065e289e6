"""The parts of run.json that describe the machine and the model, rather than the outcome."""

import hashlib
import platform
from pathlib import Path
from typing import Any

import mpi4py
import numpy as np
import scipy
from mpi4py import MPI
from petsc4py import PETSc

from .. import __version__
from ..distributed.ranks import total
from ..distributed.tall import diagonal_of, multiply, random_block
from .system import System


def versions() -> dict[str, str]:
    return {
        "airga_mpi": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi4py": mpi4py.__version__,
        "mpi": MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 "),
    }


def hashes(files: list[Path]) -> dict[str, str]:
    """The SHA-256 of each file."""
    found = {}
    for path in files:
        with open(path, "rb") as file:
            found[str(path.resolve())] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def fingerprint(system: System) -> dict[str, Any]:
    """A few numbers that every entry of the model bears on, whatever its format, row order and number of ranks.

    Collective.
    """
    left, right = random_block(system.rows, 2, seed=4).T
    sums = []
    for A in (system.K, system.M):
        diagonal = diagonal_of(A)
        root = np.sqrt(np.where(diagonal > 0, diagonal, 1))
        sums += [(left / root) @ multiply(A, (right / root)[:, None])[:, 0], left @ np.log(root) / 100]
    ports = []
    for F in (system.B, system.Ct):
        along, squares = total(system.comm, [F.T @ left, F.multiply(F).sum(axis=0)])
        sizes = np.sqrt(np.where(squares > 0, squares, 1))
        ports.append([*(along / sizes), *np.log(sizes)])
    return {
        "size": [system.user_size],
        "K or M": list(total(system.comm, sums) / np.sqrt(system.n)),
        "inputs": ports[0],
        "outputs": ports[1],
        "damping": [np.log(value) if value else -1000 for value in (system.alpha, system.beta)],
    }


def difference(one: dict[str, Any], other: dict[str, Any]) -> str | None:
    """The first part in which two fingerprints differ by more than rounding."""
    for part, values in one.items():
        if len(values) != len(other[part]) or not np.allclose(values, other[part], rtol=0, atol=1e-10):
            return part
    return None
