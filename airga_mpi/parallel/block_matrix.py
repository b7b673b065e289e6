"""A sparse matrix in the form that the compiled kernel multiplies with several columns at once."""

import copy
from importlib import import_module
from importlib.util import find_spec
from typing import Self

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from numpy.typing import DTypeLike
from petsc4py import PETSc

from .ranks import Comm, crashing
from .slabs import Slab, owners

KERNEL = import_module("._kernel", __package__) if find_spec("._kernel", __package__) else None
PANEL = 16  # columns. The kernel takes any multiple of it
MOST_LANES = 8  # doubles in a vector register. The kernel uses as many as the processor has, up to this
NODE = 3  # rows
NEARLY_SINGULAR = 1e-8  # the determinant of a diagonal block that is scaled to a unit diagonal


def padded(X: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """X by rows, with zero columns up to a whole panel. Not collective."""
    if not (missing := -X.shape[1] % PANEL):
        return np.ascontiguousarray(X, dtype)
    wider = np.zeros((len(X), X.shape[1] + missing), dtype)
    wider[:, : X.shape[1]] = X
    return wider


class BlockMatrix:
    """This rank's rows, in blocks of `size` × `size` entries. `edges` are those of the columns' layout.

    Collective, as are all its methods. PETSc's star forest brings the other ranks' rows of a block.
    """

    def __init__(self, comm: Comm, local: sp.csr_array, edges: np.ndarray, size: int = 1) -> None:
        self.comm, self.size, self.shape = comm, size, (local.shape[0], int(np.diff(edges)[comm.rank]))
        local, edges = local.tobsr((size, size)) if size > 1 else local, edges // size
        first, last = map(int, edges[comm.rank : comm.rank + 2])
        foreign = np.flatnonzero((local.indices < first) | (local.indices >= last))
        ghosts, places = np.unique(local.indices[foreign], return_inverse=True)
        self.starts, self.columns = local.indptr.astype(np.int64), (local.indices - first).astype(np.int32, copy=False)
        self.columns[foreign] = last - first + places
        self.values, self.ghost_rows = np.ascontiguousarray(local.data), size * len(ghosts)
        holder = owners(edges, ghosts)
        # The forest moves single numbers of a panel: older PETSc cannot take a type that mpi4py makes under MPI 4.
        line = size * PANEL
        offsets = ((ghosts - edges[holder])[:, None] * line + np.arange(line)).ravel()
        self.forest = PETSc.SF().create(comm)
        if comm.size > 1:
            roots = np.column_stack([np.repeat(holder, line), offsets]).astype(PETSc.IntType)
            self.forest.setGraph((last - first) * line, None, roots)

    @classmethod
    def of(cls, comm: Comm, A: PETSc.Mat, *, full_blocks: bool = True) -> Self:
        """A copy, in 3×3 blocks if the matrix has them and `full_blocks` says that they are filled."""
        in_nodes = full_blocks and not any(size % NODE for size in (*A.getBlockSizes(), *A.getLocalSize()))
        size = NODE if comm.allreduce(in_nodes, op=MPI.LAND) else 1
        return cls(comm, Slab.from_petsc(comm, A).local, np.asarray(A.getOwnershipRangesColumn()), size)

    def destroy(self) -> None:
        if not crashing(self.comm):
            self.forest.destroy()

    def with_values(self, values: np.ndarray) -> Self:
        """Another matrix of this pattern. It shares the forest, so only this one is destroyed. Not collective."""
        other = copy.copy(self)
        other.values = values
        return other

    def in_single_precision(self) -> Self:
        """Such a matrix for blocks of floats."""
        return self.with_values(self.values.astype(np.float32))

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """A·X, for any block. This alone works without the kernel too."""
        wide = padded(X, self.values.dtype)
        if not KERNEL:
            near, blocks = np.vstack([wide, self._ghosts(wide)]), self.values.reshape(-1, self.size, self.size)
            A = sp.bsr_array((blocks, self.columns, self.starts), (self.shape[0], len(near)))
            return A @ near[:, : X.shape[1]]
        return self.update(np.empty((self.shape[0], wide.shape[1]), wide.dtype), wide)[:, : X.shape[1]]

    def update(
        self,
        out: np.ndarray,
        x: np.ndarray,
        b: np.ndarray | None = None,
        D: np.ndarray | None = None,
        *,
        keep: float = 0,
        add: float = 0,
        scale: float = 1,
        sign: float = 1,
    ) -> np.ndarray:
        """out = keep·out + add·x + scale·D·(b + sign·A·x), for padded blocks. D is `inverse_diagonal`."""
        (rows, columns), width, size, dtype = self.shape, x.shape[1], self.size, self.values.dtype
        for array, shape in ((out, (rows, width)), (x, (columns, width)), (b, (rows, width)), (D, (rows, size))):
            assert array is None or (array.shape == shape and array.dtype == dtype and array.flags.c_contiguous)
        assert KERNEL and not width % PANEL and out is not x and (rows == columns or not add)
        ghosts = self._ghosts(x) if sign else x[:0]
        matrix = rows // size, columns // size, width, size, dtype.itemsize, self.starts, self.columns, self.values
        KERNEL.apply(*matrix, x, ghosts, b, D, out, keep, add, scale, sign, MOST_LANES)
        return out

    def _ghosts(self, x: np.ndarray) -> np.ndarray:
        """The other ranks' rows of a padded block, as far as this rank needs them."""
        unit = MPI.DOUBLE if x.dtype == float else MPI.FLOAT
        ghosts = np.empty((self.ghost_rows, x.shape[1]), x.dtype)
        for first in range(0, x.shape[1], PANEL) if self.comm.size > 1 else ():
            panel = slice(first, first + PANEL)
            own, theirs = np.ascontiguousarray(x[:, panel]), np.ascontiguousarray(ghosts[:, panel])
            self.forest.bcastBegin(unit, own, theirs, MPI.REPLACE)
            self.forest.bcastEnd(unit, own, theirs, MPI.REPLACE)
            ghosts[:, panel] = theirs
        return ghosts

    def inverse_diagonal(self) -> np.ndarray:
        """The inverses of a square matrix's diagonal blocks, one under the other. Not collective."""
        size, count = self.size, len(self.starts) - 1
        rows = np.repeat(np.arange(count, dtype=np.int32), np.diff(self.starts))
        blocks, on_diagonal = np.zeros((count, size, size)), self.columns == rows
        blocks[rows[on_diagonal]] = self.values[on_diagonal].reshape(-1, size, size)
        diagonal = np.einsum("kii->ki", blocks)
        roots = np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scales = roots[:, :, None] * roots[:, None]
        blocks /= scales
        blocks[np.linalg.det(blocks) < NEARLY_SINGULAR] = np.eye(size)
        return (np.linalg.inv(blocks) / scales).reshape(-1, size)
