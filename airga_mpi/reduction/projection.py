"""The system projected on its own mode shapes Z, with a worst-case bound on the rounding of every entry.

Nothing here trusts the basis's stored products. Z may be any block: it is multiplied afresh, with as many slices as
each mode needs, and whatever then lies beside the diagonals of ZᵀKZ and ZᵀMZ counts as error.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..distributed.ranks import total
from ..distributed.slabs import largest
from ..distributed.split import FINAL_SUMS, MOST_SLICES
from ..distributed.tall import column_norms, inner_with_bound
from ..reduced.certificate import evaluation_rounding
from ..rounding import UNIT_ROUNDOFF
from ..system.products import Products

COLUMNS = 8  # that are multiplied at a time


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
    """

    K: Projected
    M: Projected
    loads: np.ndarray  # f̂ = ZᵀF
    load_errors: np.ndarray  # at most the rounding of any of a port's loads, beyond its last bit
    residuals: np.ndarray  # a column for each measured port, then one for each mode
    residual_errors: np.ndarray  # at most each column's rounding, in the norm of S scaled to a unit diagonal


@dataclass(frozen=True)
class Allowed:
    """The errors to aim at. They decide what the products cost, and the bound holds whatever they are."""

    energy: np.ndarray  # in zᵀAz, as [K or M, mode]
    force: np.ndarray  # in each mode's Sz, in the norm of S scaled to a unit diagonal


def project(
    products: Products,
    Z: np.ndarray,
    ports: sp.csc_array,
    measured: np.ndarray,
    shift: float,
    weights: np.ndarray,
    allowed: Allowed,
) -> Projection:
    """Project on Z. `weights` is the root of S's diagonal.

    Collective.
    """
    comm, size = products.comm, Z.shape[1]
    loads, load_errors = _loads(products, Z, ports)
    norms = [_norms(products, name, Z) for name in "KM"]
    to_scaled = [largest(comm, products.split(name).weights / weights) for name in "KM"]
    slices = []
    for k, (name, share) in enumerate((("K", 1), ("M", shift))):
        demand = np.maximum(norms[k] ** 2 / allowed.energy[k], share * to_scaled[k] * norms[k] / allowed.force)
        slices.append(_slices(products, name, demand))
    matrices, errors = np.zeros((2, 2, size, size))
    residuals = np.zeros((len(Z), len(measured) + size), order="F")
    residual_errors = np.zeros(len(measured) + size)
    of_ports = residuals[:, : len(measured)]
    ports[:, measured].toarray(out=of_ports)
    summing = (COLUMNS + size // COLUMNS + 1) * UNIT_ROUNDOFF  # of a port's residual, a few modes at a time
    residual_errors[: len(measured)] = summing * column_norms(comm, of_ports / weights)
    for first in range(0, size, COLUMNS):
        modes, values, doubts, sizes = slice(first, first + COLUMNS), [], [], []
        for k, name in enumerate("KM"):
            value, error = products.bounded(name, Z[:, modes], int(slices[k][modes].max()))
            values.append(value)
            sizes.append(column_norms(comm, value / weights))
            doubts.append(to_scaled[k] * error + 2 * FINAL_SUMS * UNIT_ROUNDOFF * sizes[k])
            errors[k, :, modes] = np.outer(norms[k], error)
        matrices[:, :, modes], bounds = inner_with_bound(comm, Z, values, FINAL_SUMS)
        errors[:, :, modes] += bounds
        (KZ, MZ), (stiffness, mass) = values, np.diagonal(matrices, axis1=1, axis2=2)[:, modes]
        scale, place = stiffness + shift * mass, slice(len(measured) + first, len(measured) + first + COLUMNS)
        residuals[:, place] = MZ * (stiffness / scale) - KZ * (mass / scale)
        residual_errors[place] = (abs(stiffness) * doubts[1] + abs(mass) * doubts[0]) / scale
        shares = loads[modes][:, measured] / scale[:, None]
        of_ports -= (shares.T @ (KZ + shift * MZ).T).T
        summed = summing * (sizes[0] + shift * sizes[1])
        residual_errors[: len(measured)] += (doubts[0] + shift * doubts[1] + summed) @ abs(shares)
    K, M = (_symmetric(matrix, error) for matrix, error in zip(matrices, errors))
    return Projection(K, M, loads, load_errors, residuals, residual_errors)


def _symmetric(matrix: np.ndarray, error: np.ndarray) -> Projected:
    """Of each entry and its mirror image, the one that is known better.

    Their difference counts as error: K and M may be unsymmetric in their last digits, which matters like any rounding.
    """
    better = (error < error.T) | ((error == error.T) & np.tri(len(error), dtype=bool))
    return Projected(np.where(better, matrix, matrix.T), np.minimum(error, error.T) + abs(matrix - matrix.T))


def _norms(products: Products, name: str, Z: np.ndarray) -> np.ndarray:
    squares = products.split(name).weights[:, 0] ** 2
    return np.sqrt(total(products.comm, np.einsum("i,ij,ij->j", squares, Z, Z)))


def _slices(products: Products, name: str, demand: np.ndarray) -> np.ndarray:
    """For each mode, the fewest slices that keep a product's relative error under 1/demand."""
    slices = np.ones(len(demand), int)
    for count in range(1, MOST_SLICES):
        slices[products.split(name).rounding(count) * demand > 1] = count + 1
    return products.comm.bcast(slices)


def _loads(products: Products, Z: np.ndarray, ports: sp.csc_array) -> tuple[np.ndarray, np.ndarray]:
    comm, rows = products.comm, np.unique(ports.indices)
    F, near = sp.csr_array(ports)[rows].T, Z[rows]
    loads, sizes = total(comm, [F @ near, abs(F) @ abs(near)])
    entries = total(comm, np.diff(ports.indptr))
    return loads.T, np.where(entries > 1, entries * UNIT_ROUNDOFF * sizes.max(axis=1, initial=0), 0)
