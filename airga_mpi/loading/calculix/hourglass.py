"""Motions with neither stiffness nor mass, which one layer of elements with reduced integration can have."""

import re
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...errors import InputError
from ...full_model.system import System
from ...parallel.memory import free_per_rank
from ...parallel.ranks import Comm, on_root, together
from ...parallel.slabs import Slab
from ...parallel.spread import as_slab
from ...parallel.tall import at_once, inner, multiply, orthonormal, random_block
from ...solvers.preconditioners import DoesNotFit, NotDefinite, Preconditioner

ONE_LAYER = re.compile(r"(S|M3D|CP[SE]|CAX)8R|B[23]2R")
LARGEST_SOLID = 50_000  # unknowns, up to which a mesh of C3D20R is searched too. A larger one is seldom one layer thin
LIFT = 1e-11  # of the diagonal: far above the export's rounding, and far beneath any true motion's energy
NULL_ENERGY = 1e-13
FIRST_BLOCK, MOST_VECTORS = 8, 2048
INVERSE_ITERATIONS = 4
# After so many, such a motion has outgrown all that have this energy by a factor of 1e8.
FIRST_LOOK, CLEARLY_NONE = 2, 1e-7
UNEVEN = 0.01  # the spread of the rows' weights
UNREACHED = 1e-6  # of a port's size


def may_have_hourglasses(types: set[str], n: int) -> bool:
    return any(ONE_LAYER.fullmatch(name) for name in types) or ("C3D20R" in types and n <= LARGEST_SOLID)


class Search(NamedTuple):
    """What rank 0 hands over."""

    K: sp.csr_array
    M: sp.csr_array
    ports: dict[str, np.ndarray]


def hourglass_rows(comm: Comm, search: Search | None) -> np.ndarray:
    """One row for each such motion. Holding those removes the motions, and changes no port's response.

    Collective. Rank 0 has the `search`. A port that moves with one is refused.
    """
    with together(comm):
        S, root = _scaled_sum(search.K, search.M) if search else (None, np.zeros(0))
    pieces = comm.gather(_null_vectors(as_slab(comm, S, "K")))
    return on_root(comm, lambda: _rows_to_hold(np.vstack(pieces or []), root, search.ports if search else {}))


def _scaled_sum(K: sp.csr_array, M: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
    """With a diagonal of 1 + LIFT; and the root of the diagonal that it had."""
    of_K, of_M = K.diagonal(), M.diagonal()
    # At the elements' own frequencies the sum is well conditioned, but for the motions that are sought.
    shift = of_K.sum() / (of_M.sum() or 1)
    diagonal = of_K + shift * of_M
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    S = K + (shift * M + sp.diags_array((diagonal <= 0) + LIFT * root**2))
    S.data /= root[S.indices] * np.repeat(root, np.diff(S.indptr))
    return S, root


def _rows_to_hold(N: np.ndarray, root: np.ndarray, ports: dict[str, np.ndarray]) -> np.ndarray:
    for name, column in ports.items():
        if np.linalg.norm(column / root @ N) > UNREACHED * np.linalg.norm(column / root):
            raise InputError(
                f"the port {name} moves with an hourglass motion of the elements with reduced integration, which has "
                "neither stiffness nor mass. Choose another node, or elements such as S8 or C3D20"
            )
    # In a regular mesh many rows move alike. Rounding must not choose among them, or a model is not known again.
    N *= 1 + UNEVEN * random_block(np.arange(len(N)), 1, seed=1)
    return np.sort(scipy.linalg.qr(N.T, mode="r", pivoting=True)[1][: N.shape[1]]) if N.size else np.zeros(0, int)


def _null_vectors(S: Slab) -> np.ndarray:
    """Orthonormal, by inverse iteration. None are given if S cannot be factored: the reduction then says why."""
    comm, n, lifted = S.comm, S.shape[0], S.to_petsc()
    rows = S.first + np.arange(S.local.shape[0])
    with System(sp.eye_array(1), sp.eye_array(1), np.ones(1), comm=comm) as any_system:
        factor, width = Preconditioner(any_system, lifted, "cholesky"), FIRST_BLOCK
        try:
            factor.set_up(free_per_rank(comm))
            while True:
                X = random_block(rows, min(width, n), seed=0)
                for step in range(1, INVERSE_ITERATIONS + 1):
                    X = orthonormal(comm, orthonormal(comm, at_once(factor.pc.matApply, lifted, X)))
                    if step in (FIRST_LOOK, INVERSE_ITERATIONS):
                        energies, directions = comm.bcast(np.linalg.eigh(inner(comm, X, multiply(lifted, X))))
                        if energies[0] > CLEARLY_NONE:
                            return X[:, :0]
                if energies[-1] - LIFT > LIFT or width >= min(n, MOST_VECTORS):
                    return X @ directions[:, abs(energies - LIFT) < NULL_ENERGY]
                width *= 4
        except (NotDefinite, DoesNotFit):
            return np.zeros((len(rows), 0))
        finally:
            factor.destroy()
            lifted.destroy()
