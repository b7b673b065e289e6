"""Products with a symmetric or skew matrix that are almost exact, on any number of ranks, with a bound on what is left.

K·x cancels for a smooth x, and a plain product then loses as many digits as K's condition has. So the matrix, scaled to
a diagonal near 1, and each column x are cut into slices of a few bits each: K = K₁ + K₂ and x = x₁ + x₂. All sums in
K₁x₁ fit in a double, so it is computed exactly in any order. Only the small rest, K₁x₂ + K₂x, is rounded.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..rounding import UNIT_ROUNDOFF
from .block_matrix import BlockMatrix
from .ranks import Comm
from .slabs import Slab, largest, near_lines
from .tall import column_norms, diagonal_of, multiply

MOST_SLICES = 3  # each gains about seven digits, and three are enough for any matrix that can be factored
FRACTION_BITS = 52
ROWS = 512  # that are cut at a time, which keeps their entries in the cache
FINAL_SUMS = 4  # additions that join the slices' products; each also rounds the result's own last bit


class Product(NamedTuple):
    """But for the last bits of its own entries, ‖(value − AX)/weights‖₂ ≤ error in each column."""

    value: np.ndarray
    error: np.ndarray


def power_of_two_above(values: np.ndarray) -> np.ndarray:
    """Scaling by it rounds nothing. Not collective."""
    return np.ldexp(1.0, np.frexp(values)[1])


class SplitMatrix:
    """A matrix and its slices. One slice is the plain product. Owns the slices, and not the matrix.

    Collective, as are all its methods.

    Attributes:
        weights: a column of powers of two near the root of the diagonal; zero in a row without entries.
    """

    def __init__(self, comm: Comm, A: PETSc.Mat, slices: int, diagonal: np.ndarray | None = None) -> None:
        """A `diagonal` stands in for that of a matrix that is not semidefinite."""
        self.comm, self.A = comm, A
        diagonal = diagonal_of(A) if diagonal is None else diagonal
        least = comm.allreduce(diagonal[diagonal > 0].min(initial=np.inf), op=MPI.MIN)
        self._root = power_of_two_above(np.sqrt(np.where(diagonal > 0, diagonal, least if least < np.inf else 1)))
        self._slices: list[BlockMatrix] = []
        self._cut(slices)

    def destroy(self) -> None:
        if self._slices:
            self._slices[0].destroy()  # the others share its pattern
        self._slices = []

    @property
    def norm(self) -> float:
        """At most the 2-norm of the matrix, with its rows and columns divided by `weights`."""
        return sum(self._norms)

    def rounding(self, slices: int) -> float:
        """About the error of a product, for a column whose weighted norm is 1. It serves to choose `slices`."""
        return self._gamma * self.norm * (self._row_length * 2.0**-self._bits) ** (slices - 1)

    def multiply(self, X: np.ndarray, slices: int) -> Product:
        if slices == 1:
            sizes = column_norms(self.comm, X, self.weights)
            return Product(multiply(self.A, X), self._gamma * self.norm * sizes)
        if len(self._slices) < slices:
            self._cut(slices)
        heads, rests = self._sliced(np.ascontiguousarray(X), slices - 1)  # by rows, as the kernel takes them
        value = self._slices[0](heads[0])
        if slices == MOST_SLICES:
            value += self._slices[0](heads[1]) + self._slices[1](heads[0])
        del heads
        rounded, error = np.zeros_like(value), np.zeros(X.shape[1])
        for index, (part, norm) in enumerate(zip(self._slices, self._norms)):
            rest = rests[max(slices - 1 - index, 0)]  # what this slice has not yet been multiplied with
            rounded += part(rest)
            error += self._gamma * norm * column_norms(self.comm, rest, self.weights)
        return Product(np.add(value, rounded, order="F"), error)

    def _sliced(self, X: np.ndarray, count: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """X's first `count` slices, and what is left of X after none, one and so on of them."""
        top = abs(X * self.weights).max(axis=0, initial=0)
        self.comm.Allreduce(MPI.IN_PLACE, top, op=MPI.MAX)
        heads, rests = [], [X]
        for number in range(1, count + 1):
            unit = power_of_two_above(top) * 2.0 ** (-self._bits * number)
            head = rests[-1] * self.weights
            head /= unit
            np.rint(head, out=head)
            head *= unit
            head /= self._root[:, None]
            heads.append(head)
            rests.append(rests[-1] - head)
        return heads, rests

    def _cut(self, slices: int) -> None:
        """Make the slices, and bound the 2-norm of each, scaled and in absolute values, by its largest row sum."""
        self.destroy()
        slab = Slab.from_petsc(self.comm, self.A)
        starts, columns, rest = slab.local.indptr, slab.local.indices, slab.local.data
        lengths = np.diff(starts)
        self._row_length = max(1, int(largest(self.comm, lengths)))
        self._gamma = (self._row_length + FINAL_SUMS) * UNIT_ROUNDOFF
        self._bits = (FRACTION_BITS - (self._row_length - 1).bit_length()) // 2
        roots_at = near_lines(self.comm, self._root, columns)
        values = [*(np.empty_like(rest) for _ in range(slices - 1)), rest]
        row_sums = np.zeros((slices, len(lengths)))
        for first in range(0, len(lengths), ROWS):
            last = min(first + ROWS, len(lengths))
            entries, filled = slice(starts[first], starts[last]), first + np.flatnonzero(lengths[first:last])
            scales = roots_at(columns[entries]) * np.repeat(self._root[first:last], lengths[first:last])
            left = rest[entries] / scales
            for index in range(slices):
                part = left
                if index < slices - 1:
                    unit, most = 2.0 ** (-self._bits * (index + 1)), 2.0**self._bits
                    part = np.rint(left / unit).clip(-most, most) * unit
                    left = left - part
                row_sums[index, filled] = np.add.reduceat(abs(part), starts[filled] - starts[first])
                if slices > 1:
                    np.multiply(part, scales, out=values[index][entries])
        self._norms = [largest(self.comm, sums) for sums in row_sums]
        self.weights = np.where(row_sums.any(axis=0), self._root, 0)[:, None]
        if slices > 1:
            pattern = BlockMatrix(self.comm, slab.local, slab.edges)
            self._slices = [pattern.with_values(each) for each in values]
