"""The full-size system M x'' + D x' + K x = B u, y = C x, with D = αM + βK."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .ranks import Comm


class System:
    """A structure's matrices, shared out by rows.

    Collective. M and K are n×n, B is n×m and C is q×n (by default Bᵀ). Each is a distributed PETSc object, or a SciPy
    or NumPy one that is taken from rank 0. None is modified.

    Attributes:
        M, K: PETSc AIJ matrices with one row layout. K's block size is 3 where rows come in whole nodes.
        B, Ct: this rank's rows of B and of Cᵀ, as SciPy CSC arrays.
        rows: the user's 0-based number of each of this rank's rows, out of `user_size`.
        rigid_vectors: this rank's rows of the rigid-body motions, for AMG, or None.
        digits: the significant digits to which K is known.
        notes: every repair that was made to the input, the same on all ranks.
    """

    def __init__(
        self,
        M: Any,
        K: Any,
        B: Any,
        C: Any = None,
        *,
        alpha: float = 0.0,
        beta: float = 0.0,
        comm: Comm | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        digits: int = 15,
    ) -> None:
        self.comm = comm or MPI.COMM_WORLD
        self.M, self.K = _spread(M, self.comm), _spread(K, self.comm)
        self.n = self.user_size = self.K.getSize()[0]
        first, last = self.K.getOwnershipRange()
        B, C = self.comm.bcast((B, C))
        self.B = sp.csc_array(sp.csr_array(B)[first:last])
        self.Ct = self.B if C is None else sp.csc_array(sp.csr_array(C.T)[first:last])
        self.alpha, self.beta, self.digits = alpha, beta, digits
        self.input_names = list(input_names or (f"u{j + 1}" for j in range(self.B.shape[1])))
        self.output_names = list(output_names or (f"y{i + 1}" for i in range(self.Ct.shape[1])))
        self.rows = np.arange(first, last)
        self.rigid_vectors: np.ndarray | None = None
        self.notes: list[str] = []


def _spread(A: Any, comm: Comm) -> PETSc.Mat:
    if isinstance(A, PETSc.Mat):
        return A
    A = comm.bcast(sp.csr_array(A) if comm.rank == 0 else None)
    edges = np.linspace(0, A.shape[0], comm.size + 1).astype(int)
    mine = A[edges[comm.rank] : edges[comm.rank + 1]]
    size = (mine.shape[0], A.shape[0])
    return PETSc.Mat().createAIJ((size, size), csr=(mine.indptr, mine.indices, mine.data), comm=comm)
