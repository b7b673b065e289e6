"""What the open model's errors W add to the bound on their way round the loop of the lumped parts.

With T = (I + ZĜ)⁻¹Z = UΘUᵀ, that is d_aᵀ(I − |Θ|·W_UU)⁻¹·|Θ|·d_b, where d holds W between a combined load and the
joint loads U. It is of second order, so norms mostly do: ‖T‖·‖d_a‖·‖d_b‖/(1 − ‖T‖·‖W_UU‖).
"""

from contextlib import suppress

import numpy as np

from ..reduced_model.form import Form, transposed
from ..rounding import UNIT_ROUNDOFF
from .certificate import BoundData
from .gap import Gap
from .terms import GAIN_OPERATIONS, LENGTH_MARGIN

FEEDBACK_MARGIN = 1.01  # for the rounding of T


def feedback(form: Form, f_hz: np.ndarray, among_joints: np.ndarray) -> np.ndarray:
    """T, for joints that are scaled to a size of 1."""
    if form.joints is None:
        return np.zeros((len(f_hz), 0, 0), complex)
    sizes, identity = form.joint_sizes, np.eye(form.joints.shape[1])
    Z = (form.laws.impedances(f_hz) * sizes**2)[:, :, None]
    rows = 1 / (1 + abs(Z))  # a stiff part's row would else decide every pivot
    return np.linalg.solve(rows * (identity + Z * among_joints / np.outer(sizes, sizes)), rows * Z * identity)


def singular_directions(form: Form, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U and |Θ|. In these directions an open resonance, where Ĝ is large, meets only a small entry of Θ."""
    U = np.linalg.svd(np.nan_to_num(T))[0] if T.size else T
    return U / form.joint_sizes[:, None], FEEDBACK_MARGIN * abs(transposed(U.conj()) @ T @ U.conj())


def by_directions(theta: np.ndarray, among_joints: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Infinite where the open model's error is so large that the loop might be singular."""
    with np.errstate(invalid="ignore", over="ignore"), suppress(np.linalg.LinAlgError):
        loop = np.eye(theta.shape[1]) - theta @ among_joints
        solutions = np.linalg.solve(loop, np.concatenate([np.ones((*theta.shape[:2], 1)), theta @ d], axis=2))
        # A matrix I − N with N ≥ 0 has an inverse ≥ 0 just if it maps some positive vector to a positive one.
        converges = (solutions[:, :, 0] > 0).all(axis=1)
        return np.where(converges[:, None, None], transposed(d) @ abs(solutions[:, :, 1:]), np.inf)
    return np.full((len(d), d.shape[2], d.shape[2]), np.inf)


@np.errstate(all="ignore")
def by_norms(T: np.ndarray, of_joints: np.ndarray, of_loads: np.ndarray, defects: np.ndarray) -> np.ndarray:
    """Likewise, from `error_sizes`. `defects` are the rounding of the joints' motions, as [frequency, load, joint]."""
    gain, size = FEEDBACK_MARGIN * np.linalg.norm(T, axis=(1, 2)), np.linalg.norm(of_joints, axis=1)
    d, left = size[:, None] * of_loads + np.linalg.norm(defects, axis=2), 1 - gain * size**2
    return np.where(left > 0, gain / left, np.inf)[:, None, None] * d[:, :, None] * d[:, None]


@np.errstate(all="ignore")
def error_sizes(
    data: BoundData,
    gap: Gap,
    f_hz: np.ndarray,
    on_the_cut: np.ndarray,
    loads: np.ndarray,
    load_errors: np.ndarray,
    W: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """w for the scaled joints and for some loads, such that W_ab ≤ w_a·w_b wherever one of the two is a joint.

    The open model is a sum of modes. `loads` are [frequency, load, mode], and `W` is that among them.
    """
    form, norms, count = data.form, data.residuals, loads.shape[1]
    J, joint_errors = abs(form.ports[:, count:]), data.rounding.loads[count:]
    on_joints, of_rigid = np.split(on_the_cut[..., count:], [J.shape[1]], axis=3)
    if of_rigid.size:
        on_joints = on_joints + np.tensordot(of_rigid, J[data.low_modes.mask] + joint_errors, axes=1)
    of_joints, of_loads = np.einsum("kfgj,kfgj->fj", on_joints, on_joints), np.diagonal(W, axis1=1, axis2=2).copy()
    unbalanced = np.linalg.norm(norms.of_ports[:, count:], axis=0) + norms.port_remainder[count:]
    for weight, coefficients in zip(*form.laws.pencils(f_hz)):
        gains, driven = 1 / abs(coefficients.T @ form.diagonals), abs(coefficients[1] - data.shift * coefficients[0])
        forces, weights = data.rounding.forces(coefficients, gains[:, None])[:, 0], abs(weight)[:, None]
        inside = np.outer(np.linalg.norm(forces, axis=1), J.max(axis=0)) + np.sqrt(form.order) * joint_errors
        residuals = unbalanced + driven[:, None] * (gains * norms.mode_sizes) @ J + LENGTH_MARGIN * inside
        of_joints += weights * residuals**2 / gap(coefficients)[:, None]
        of_joints += weights * _rounding(gains, forces, J.T[None] ** 2, joint_errors)
        of_loads += weights * _rounding(gains, forces, loads.real**2 + loads.imag**2, load_errors)
    return np.sqrt(of_joints) / form.joint_sizes, np.sqrt(of_loads)


def _rounding(gains: np.ndarray, forces: np.ndarray, squares: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Its share of w², for loads with these squared entries. `forces` are what the entries' errors make of `gains`.

    By Schur's test those errors add at most the geometric mean of two loads' Σ forces·gains·squares. The loads' own
    add ‖y_a‖·e_b + e_a·‖y_b‖, which is at most that of γ·‖y‖² + e²/γ, for any γ.
    """
    order = gains.shape[1]
    summing = (order + GAIN_OPERATIONS) * UNIT_ROUNDOFF
    e, gamma = summing * np.sqrt(squares.sum(axis=2)) + np.sqrt(order) * errors, summing / gains.max(axis=1)[:, None]
    return np.asarray((squares @ ((forces + gamma * gains) * gains)[:, :, None])[:, :, 0] + e**2 / gamma)
