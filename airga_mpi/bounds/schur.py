"""The Schur bound. It needs no damping, symmetry or sign.

With its lift, and without any lumped parts, the structure has a gap. The model is that *open* one, closed by a loop:
the lift's springs are taken off again, and the parts are put on. Let G hold the loads of both, Z their impedance, and
T = (I + ZĜ)⁻¹Z. Let R and L be the open model's residuals for G, with A and with Aᵀ. Eliminating the loop leaves

    |H_ij − Ĥ_ij| ≤ ‖l_i‖·‖r_j‖ / (gap − X),   where X = ‖R·T·Lᵀ‖,

and r and l are the closed model's residuals, with A and with Aᵀ. Where X < gap, the full model is not singular.

That is for the exact projection and its exact solutions. What the small model leaves of a load, by its own rounding and
the projection's, is a further load u inside the basis. It adds to a residual by the *gain* ‖A₂₁Â⁻¹‖.
"""

from typing import NamedTuple

import numpy as np

from ..reduced_model.form import Solved, solve_each, transposed
from ..rounding import EPS, UNIT_ROUNDOFF
from .certificate import BoundData, Outline
from .general import Loads, impedance_rounding
from .terms import GAIN_OPERATIONS, Terms

NEARLY_EXACT = 0.1  # the projection's error times ‖Â⁻¹‖. Beyond that, rounding decides where a pole lies
STEERING = 0.5  # of the gap: an outline's X counts as no more, so that the bound still shows progress


class Loop(NamedTuple):
    """At some frequencies. Each pair is for A and then for Aᵀ."""

    coupling: np.ndarray  # X, with its rounding
    gains: tuple[np.ndarray, np.ndarray]
    inverse: np.ndarray  # at least ‖Â⁻¹‖
    T: np.ndarray
    open: tuple[np.ndarray, np.ndarray]  # the solutions for G, as [frequency, load, coordinate]
    forces: np.ndarray  # that stand for G, as `Loads` takes them


def loop_of(data: BoundData, f_hz: np.ndarray) -> Loop:
    """It takes the lift's gap for granted."""
    assert data.lift
    form, laws, springs, gap = data.form, data.laws, data.lift.loads, data.lift.box.gap
    coefficients, sizes, p = laws.coefficients(f_hz), form.joint_sizes, springs.shape[1]
    G = np.hstack([springs, form.ports[:, form.B.shape[1] + len(form.C) :] / sizes])
    Z = np.zeros((len(f_hz), G.shape[1], G.shape[1]), complex)
    Z[:, :p, :p], Z[:, p:, p:] = -np.eye(p), laws.impedance_matrices(f_hz) * np.outer(sizes, sizes)
    forces = np.broadcast_to(np.vstack([np.zeros((p, len(sizes))), -np.diag(1 / sizes)]), (*Z.shape[:2], len(sizes)))
    A, loads = np.tensordot(coefficients.T, form.matrices, axes=1) + springs @ springs.T, Loads(data, 0, forces)

    def side(A: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        Y = transposed(solve_each(A, G[None]))
        real, imaginary, rounded = loads.outside(coefficients, Y)
        return Y, real + 1j * imaginary, rounded

    Y, R, of_R = side(A, coefficients)
    Y_left, L, of_L = (Y, R, of_R) if laws.is_symmetric else side(transposed(A), mirrored(data, coefficients))
    rows = 1 / (1 + abs(Z).sum(axis=2, keepdims=True))  # a stiff part's row would else decide every pivot
    T = solve_each(rows * (np.eye(G.shape[1]) + Z @ transposed(Y @ G)), rows * Z)
    RT, LT, YT = (_Rows.of(X) for X in (transposed(T) @ R, T @ L, transposed(T) @ Y))
    right = _Rows.of(Y)
    left = right if laws.is_symmetric else _Rows.of(Y_left)
    rounded_RT, rounded_LT = (of_R[:, None] @ abs(T))[:, 0], (abs(T) @ of_L[:, :, None])[:, :, 0]
    coupling = _size(RT, _Rows.of(L)) + ((RT.lengths + rounded_RT) * of_L + LT.lengths * of_R).sum(axis=1)

    beyond_S = np.repeat(abs(loads.beyond_S(coefficients)), form.order, axis=0).T
    direct = np.linalg.norm(beyond_S * data.residuals.mode_sizes, axis=1) / gap
    gains = (
        direct + _size(RT, left) + (rounded_RT * left.lengths).sum(axis=1),
        direct + _size(LT, right) + (rounded_LT * right.lengths).sum(axis=1),
    )
    inverse, error = 1 / gap + _size(YT, left), abs(coefficients).T @ data.rounding.norms
    error += form.order * UNIT_ROUNDOFF * np.linalg.norm(A, axis=(1, 2))  # of the solves above
    margin = np.where(inverse * error <= NEARLY_EXACT, 1 / (1 - NEARLY_EXACT), np.inf)
    coupling += margin * gains[0] * gains[1] * error
    return Loop(
        _or_infinite(coupling), (margin * gains[0], margin * gains[1]), margin * inverse, T, (Y, Y_left), forces
    )


def mirrored(data: BoundData, coefficients: np.ndarray) -> np.ndarray:
    """Those of Aᵀ."""
    return np.asarray(data.laws.symmetries[:, None] * coefficients)


class _Side(NamedTuple):
    """The closed model's solutions for the ports, with A or with Aᵀ."""

    loads: Loads
    unbalanced: np.ndarray
    force: np.ndarray  # at most what the projection's errors add to that, in each entry
    slips: np.ndarray  # at most the errors of the joints' motions
    inside: np.ndarray  # ‖u‖
    norms: np.ndarray  # of the residuals


def _side(data: BoundData, coefficients: np.ndarray, Z: np.ndarray, solved: Solved) -> _Side:
    form, y = data.form, solved.y
    count, loads = y.shape[1], Loads(data, y.shape[1], solved.forces)
    applied = np.tensordot(y, form.matrices, axes=(2, 2))
    unbalanced = loads.vectors - (applied * coefficients.T[:, None, :, None]).sum(axis=2)
    force, size = data.rounding.forces(coefficients, abs(y)), abs(y).sum(axis=2, keepdims=True)
    slips = (form.order + 1) * UNIT_ROUNDOFF * abs(y) @ abs(form.ports[:, count:]) + size * data.rounding.loads[count:]
    joints = form.joint_sizes + np.linalg.norm(data.residuals.of_ports[:, count:], axis=0)
    left = np.linalg.norm(abs(unbalanced) + force, axis=2) + slips @ transposed(abs(Z)) @ joints
    # Of the output that stands for every stress, not even the part in the basis is known.
    unknown = np.where(data.compliance[:count] > 0, 0, data.residuals.port_remainder[:count])
    inside = left + np.sqrt(form.order) * loads.errors + unknown
    return _Side(loads, unbalanced, force, slips, inside, loads.residual_norms(coefficients, y, left))


def schur_terms(data: BoundData, f_hz: np.ndarray) -> Terms:
    """The truncation is infinite outside the lift's box."""
    assert data.lift
    form, laws, m, gap = data.form, data.laws, data.form.B.shape[1], data.lift.box.gap
    coefficients, Z, loop = laws.coefficients(f_hz), laws.impedance_matrices(f_hz), loop_of(data, f_hz)
    y = z = form.whole(f_hz)
    right = left = _side(data, coefficients, Z, y)
    if not laws.is_symmetric:
        z = form.whole(f_hz, left=True)
        left = _side(data, mirrored(data, coefficients), transposed(Z), z)
    H = left.loads.vectors @ transposed(y.y) + z.y @ transposed(right.unbalanced) + z.motions @ transposed(y.reactions)

    r, l = (side.norms + gain[:, None] * side.inside for side, gain in zip((right, left), loop.gains))
    coupling, inverse = loop.coupling, loop.inverse
    if isinstance(data, Outline):
        r, l, coupling, inverse = right.norms, left.norms, np.minimum(coupling, STEERING * gap), 0 * coupling.real
    margin = np.where(data.lift.box.holds(laws, coefficients) & (coupling < gap), gap - coupling, 0)
    truncation = _or_infinite(l[:, :, None] * r[:, None] / margin[:, None, None])

    summing = (form.order + GAIN_OPERATIONS) * UNIT_ROUNDOFF
    of_right, of_left = (
        summing * (abs(side.loads.vectors) + abs(side.unbalanced)) + side.loads.errors[:, :, None]
        for side in (right, left)
    )
    rounding = abs(z.y) @ transposed(right.force + of_right) + of_left @ transposed(abs(y.y))
    rounding += np.nan_to_num(inverse, posinf=0)[:, None, None] * left.inside[:, :, None] * right.inside[:, None]
    if laws.parts:
        of_Z = impedance_rounding(form, f_hz)[:, :, None] * np.eye(Z.shape[1]) + GAIN_OPERATIONS * EPS * abs(Z)
        rounding += abs(z.motions) @ of_Z @ transposed(abs(y.motions))
        rounding += (abs(z.reactions) + left.slips @ abs(Z)) @ transposed(right.slips)
        rounding += left.slips @ transposed(abs(y.reactions))
    rounding = _or_infinite(rounding)
    own, own_error = (np.diagonal(X, axis1=1, axis2=2).copy() for X in (H, truncation + rounding))
    H, truncation, rounding = (X[:, m:, :m].copy() for X in (H, truncation, rounding))
    return Terms(H, truncation, rounding, own, own_error, np.zeros(own.shape), np.zeros((len(f_hz), 1, 1)))


class _Rows(NamedTuple):
    """Of each matrix in a stack. They are few and long."""

    products: np.ndarray
    lengths: np.ndarray
    width: int

    @classmethod
    def of(cls, X: np.ndarray) -> "_Rows":
        products = X.conj() @ transposed(X)
        return cls(products, np.sqrt(np.diagonal(products, axis1=1, axis2=2).real), X.shape[2])


def _size(A: _Rows, B: _Rows) -> np.ndarray:
    """At least the Frobenius norm of each AᵀB."""
    cancelled = (A.width + B.width) * EPS * (A.lengths * B.lengths).sum(axis=1) ** 2
    return np.asarray(np.sqrt(abs((A.products * B.products).sum(axis=(1, 2))) + cancelled))


def _or_infinite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.inf, values)
