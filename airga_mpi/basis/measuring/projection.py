"""The system projected on its own mode shapes Z, with a worst-case bound on the rounding of every entry.

Nothing here trusts the basis's stored products. Z may be any block: it is multiplied afresh, with as many slices as
each mode needs, and whatever then lies beside the diagonals of ZᵀKZ and ZᵀMZ counts as error.
A model of more than two terms keeps its small matrices whole.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...bounds.terms import GAIN_OPERATIONS
from ...full_model.products import Products
from ...parallel.block_matrix import PANEL
from ...parallel.ranks import total
from ...parallel.slabs import largest
from ...parallel.split import FINAL_SUMS, MOST_SLICES
from ...parallel.tall import column_norms, inner_with_bound, subtract
from ...rounding import UNIT_ROUNDOFF

GROUPS = 8  # of modes, at most. Each group's products cost memory, and a pass over Z


def evaluation_rounding(diagonal: np.ndarray) -> np.ndarray:
    """The change of the modes' masses or stiffnesses that explains the rounding of a certified and a saved gain."""
    return 2 * GAIN_OPERATIONS * UNIT_ROUNDOFF * abs(diagonal)


@dataclass(frozen=True)
class Projected:
    """ZᵀAZ as computed, and a bound on each entry's distance from the exact one."""

    matrix: np.ndarray
    error: np.ndarray

    @property
    def diagonal(self) -> np.ndarray:
        return np.diag(self.matrix).copy()

    @property
    def coupling(self) -> np.ndarray:
        return abs(self.matrix - np.diag(self.diagonal))

    @property
    def entry_errors(self) -> np.ndarray:
        """At most each exact entry's distance from the diagonal matrix's."""
        return self.error + self.coupling + np.diag(evaluation_rounding(self.diagonal))

    @property
    def whole_errors(self) -> np.ndarray:
        """Likewise from the whole matrix, with the rounding of its products in a certified and in a saved response."""
        return self.error + 2 * (len(self.matrix) + GAIN_OPERATIONS) * UNIT_ROUNDOFF * abs(self.matrix)

    def mode_errors(self, sharpness: np.ndarray) -> np.ndarray:
        """e, such that the exact entry (k, l) is within e[k]·e[l] of the diagonal matrix's.

        It holds for any positive `sharpness`, which moves the burden off the modes whose response is most sensitive.
        """
        root = np.sqrt(sharpness)
        return np.sqrt((self.entry_errors * np.outer(root, root)).max(axis=1, initial=0)) / root


@dataclass(frozen=True)
class Projection:
    """The small matrices, and this rank's rows of the vectors of which every residual is a combination.

    With σ = κ + μθ from the diagonals, a port f has the residual (f − SZ·f̂/σ) − d·Σ y·(κMz − θKz)/σ, whatever Z is.
    With more terms the vectors are f − SZ·f̂, and the columns of A_k·Z − SZ·Â_k for each term but the first.
    """

    terms: list[Projected]
    loads: np.ndarray  # f̂ = ZᵀF
    load_errors: np.ndarray  # at most the rounding of any of a port's loads, beyond its last bit
    residuals: np.ndarray  # a column for each measured port, then one for each mode of each term but the first
    residual_errors: np.ndarray  # at most each column's rounding, in the norm of S scaled to a unit diagonal


class _Multiplied(NamedTuple):
    """Each term's product with a few modes. The norms are those of S scaled to a unit diagonal, as [term, mode]."""

    modes: slice
    values: list[np.ndarray]
    sizes: np.ndarray
    doubts: np.ndarray  # at most the norms of the errors


@dataclass
class Projector:
    """Projects on Z. The aims for the errors decide what the products cost, and the bound holds whatever they are."""

    products: Products
    Z: np.ndarray
    shift: float
    weights: np.ndarray  # the root of S's diagonal
    energy_aim: np.ndarray  # in zᵀAz, as [term, mode]
    force_aim: np.ndarray  # in each mode's Sz, in the norm of S scaled to a unit diagonal
    progress: Callable[[str], None]

    def __post_init__(self) -> None:
        size = self.Z.shape[1]
        self.width = PANEL * -(-size // (GROUPS * PANEL)) or PANEL
        self.matrices, self.errors = np.zeros((2, len(self.products.terms), size, size))

    def project(self, ports: sp.csc_array, measured: np.ndarray) -> Projection:
        """With the residuals of the `measured` ports. Collective."""
        (rows, size), count, laws = self.Z.shape, len(measured), self.products.system.laws
        loads, load_errors = _loads(self.products, self.Z, ports)
        residuals = np.zeros((rows, count + (len(laws.terms) - 1) * size), order="F")
        ports[:, measured].toarray(out=residuals[:, :count])
        port_sizes = column_norms(self.products.comm, residuals[:, :count], 1 / self.weights)
        complete = _coupled_residuals if laws.is_coupled else _diagonal_residuals
        residual_errors = complete(self, residuals, loads[:, measured], port_sizes)
        return Projection(self.projected, loads, load_errors, residuals, residual_errors)

    @property
    def projected(self) -> list[Projected]:
        return list(map(_symmetric, self.matrices, self.errors, self.products.system.laws.symmetries))

    def multiply(self) -> Iterator[_Multiplied]:
        """A few modes at a time, which fills in the small matrices. Collective."""
        products, Z, weights, comm = self.products, self.Z, self.weights, self.products.comm
        terms = range(len(products.terms))
        norms = [_norms(products, k, Z) for k in terms]
        to_scaled = [largest(comm, products.row_weights(k) / weights) for k in terms]
        # About the size of each term's coefficient, at the shift.
        shares = [{"mass": self.shift, "damping": self.shift**0.5}.get(term.plain_role, 1) for term in products.terms]
        forces = [shares[k] * to_scaled[k] * norms[k] / self.force_aim for k in terms]
        slices = [_slices(products, k, np.maximum(norms[k] ** 2 / self.energy_aim[k], forces[k])) for k in terms]
        for first in range(0, Z.shape[1], self.width):
            self.progress(f"bounding the rounding: {first} of {Z.shape[1]} modes")
            modes, values, doubts, sizes = slice(first, first + self.width), [], [], []
            for k in terms:
                value, error = products.bounded(k, Z[:, modes], int(slices[k][modes].max()))
                values.append(value)
                sizes.append(column_norms(comm, value, 1 / weights))
                doubts.append(to_scaled[k] * error + 2 * FINAL_SUMS * UNIT_ROUNDOFF * sizes[k])
                self.errors[k, :, modes] = np.outer(norms[k], error)
            self.matrices[:, :, modes], bounds = inner_with_bound(comm, Z, values, FINAL_SUMS)
            self.errors[:, :, modes] += bounds
            yield _Multiplied(modes, values, np.array(sizes), np.array(doubts))


def _diagonal_residuals(
    projector: Projector, residuals: np.ndarray, loads: np.ndarray, port_sizes: np.ndarray
) -> np.ndarray:
    """Complete `residuals`, which holds the ports so far. Returns the columns' errors."""
    (size, count), shift = loads.shape, projector.shift
    # A port's residual is summed a group of modes at a time.
    summing = (min(projector.width, size) + -(-size // projector.width) + 1) * UNIT_ROUNDOFF
    port_errors, mode_errors = summing * port_sizes, np.zeros(size)
    of_ports, of_modes = residuals[:, :count], residuals[:, count:]
    for modes, (KZ, MZ), sizes, doubts in projector.multiply():
        stiffness, mass = np.diagonal(projector.matrices, axis1=1, axis2=2)[:, modes]
        scale = stiffness + shift * mass
        of_modes[:, modes] = MZ * (stiffness / scale) - KZ * (mass / scale)
        mode_errors[modes] = (abs(stiffness) * doubts[1] + abs(mass) * doubts[0]) / scale
        shares = loads[modes] / scale[:, None]
        subtract(of_ports, KZ + shift * MZ, shares)
        port_errors += [1, shift] @ (doubts + summing * sizes) @ abs(shares)
    return np.append(port_errors, mode_errors)


def _coupled_residuals(
    projector: Projector, residuals: np.ndarray, loads: np.ndarray, port_sizes: np.ndarray
) -> np.ndarray:
    """Likewise, for more than two terms."""
    (size, count), shares = loads.shape, projector.products.system.laws.shares_of_S(projector.shift)
    SZ, (all_sizes, all_doubts) = np.empty_like(projector.Z), np.zeros((2, len(shares), size))
    for modes, values, sizes, doubts in projector.multiply():
        SZ[:, modes] = sum(share * value for share, value in zip(shares, values))
        all_sizes[:, modes], all_doubts[:, modes] = sizes, doubts
        for k, value in enumerate(values[1:]):
            residuals[:, count + k * size : count + (k + 1) * size][:, modes] = value
    along = np.hstack([loads, *(term.matrix for term in projector.projected[1:])])
    subtract(residuals, SZ, along)
    doubts_of_SZ = shares @ (all_doubts + (size + len(shares) + 2) * UNIT_ROUNDOFF * all_sizes)
    return np.append(UNIT_ROUNDOFF * port_sizes, all_doubts[1:]) + doubts_of_SZ @ abs(along)


def _symmetric(matrix: np.ndarray, error: np.ndarray, sign: int) -> Projected:
    """Of each entry and its mirror image, the one that is known better.

    Their difference counts as error: K and M may be unsymmetric in their last digits, which matters like any rounding.
    """
    better = (error < error.T) | ((error == error.T) & np.tri(len(error), dtype=bool))
    chosen = np.where(better, matrix, sign * matrix.T)
    if sign < 0:
        np.fill_diagonal(chosen, 0)
    return Projected(chosen, np.minimum(error, error.T) + abs(matrix - sign * matrix.T))


def _norms(products: Products, term: int, Z: np.ndarray) -> np.ndarray:
    squares = products.row_weights(term)[:, 0] ** 2
    return np.sqrt(total(products.comm, np.einsum("i,ij,ij->j", squares, Z, Z)))


def _slices(products: Products, term: int, demand: np.ndarray) -> np.ndarray:
    """For each mode, the fewest slices that keep a product's relative error under 1/demand."""
    slices = np.ones(len(demand), int)
    for count in range(1, MOST_SLICES):
        slices[products.split(term).rounding(count) * demand > 1] = count + 1
    return products.comm.bcast(slices)


def _loads(products: Products, Z: np.ndarray, ports: sp.csc_array) -> tuple[np.ndarray, np.ndarray]:
    comm, rows = products.comm, np.unique(ports.indices)
    F, near = sp.csr_array(ports)[rows].T, Z[rows]
    loads, sizes = total(comm, [F @ near, abs(F) @ abs(near)])
    entries = total(comm, np.diff(ports.indptr))
    return loads.T, np.where(entries > 1, entries * UNIT_ROUNDOFF * sizes.max(axis=1, initial=0), 0)
