"""A certificate under modal damping, as one of two terms: all the stiffness K', and all the mass M'.

Those are sums of the terms at their present scales, and of the springs and masses that share the damping. Their modes
in the basis come from the small matrices. The residuals of those modes are combinations of the measured ones. They are
now measured by S' = K' + μM', which is at least S times the least scale.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..laws import Laws
from ..reduced_model.dense import free_motions
from ..reduced_model.modes import Modes
from ..rounding import UNIT_ROUNDOFF
from .certificate import BoundData, Certificate, ResidualNorms, Rounding
from .low_modes import LowModes
from .terms import GAIN_OPERATIONS, LENGTH_MARGIN


class Joined(NamedTuple):
    data: BoundData
    shapes: np.ndarray  # of its modes, in the coordinates that they came from
    # A column for each of its ports and modes: that residual's weights on those of the old joints and the old modes.
    # An input or an output has its own old residual too.
    mixes: np.ndarray


def joined(data: BoundData) -> Joined:
    form, laws, shift = data.form, data.laws, data.shift
    (mass, stiffness, X, _), (springs, masses) = form.joined_modes, laws.shared
    m, count = form.B.shape[1], form.B.shape[1] + len(form.C)
    own_parts = [part for part in laws.parts if not laws.shares_damping(part)]
    kept = sorted({part.joint for part in own_parts})
    ports = np.append(np.arange(count), count + np.array(kept, int))
    J = form.ports[:, count:]

    on_joints = np.eye(J.shape[1], len(form.ports.T), count)[:, ports]  # each new port's load on the joints
    if form.facts:  # a moving base carries the masses along
        on_joints[:, :m] -= masses[:, None] * form.facts.motion[len(form.C) :]
    direct = np.hstack([form.ports[:, :count], np.zeros((form.order, len(kept)))])
    loads = X.T @ (direct + J @ on_joints)

    # A port leaves f − S'Z·f̂, and a mode (κM' − θK')z. Both are a load less (a·K' + b·M')x.
    x = np.hstack([X @ loads, X])
    a, b = np.append(np.ones(len(ports)), mass), np.append(np.full(len(ports), shift), -stiffness)
    of_K, of_M = (laws.scales * laws.of_role(role) for role in ("stiffness", "mass"))
    coefficients, impedances = np.outer(of_K, a) + np.outer(of_M, b), np.outer(springs, a) + np.outer(masses, b)
    forces = np.hstack([on_joints, np.zeros((J.shape[1], form.order))]) - impedances * (J.T @ x)
    given = np.hstack([direct, np.zeros_like(X)])
    inside = given - sum(c * (A @ x) for c, A in zip(coefficients, form.matrices))
    # A stiff spring's force has lost its digits. What it lacks is small in the norm of S', though not in that of S.
    holding = np.sqrt(springs + shift * masses)
    U, values, Vt = np.linalg.svd(J * holding, full_matrices=False)
    lacking = -Vt.T * (values / (1 + values**2)) @ U.T @ (inside + J @ forces)
    forces += holding[:, None] * lacking

    shares, summing = laws.shares_of_S(shift), 2 * (form.order + len(ports) + GAIN_OPERATIONS) * UNIT_ROUNDOFF
    sizes = (
        abs(given) + abs(J) @ abs(forces) + sum(abs(c) * (abs(A) @ abs(x)) for c, A in zip(coefficients, form.matrices))
    )
    inside += J @ forces
    if laws.is_coupled:
        inside -= coefficients[0] * (x - np.tensordot(shares, form.matrices, axes=1) @ x)
    driven = np.vstack([d * x for d in coefficients[1:] - np.outer(shares[1:], coefficients[0])])
    norms, at_joints = data.residuals, _load_errors(data, summing)[count:]

    def of_loads(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From a column for each old port and joint, one for each new port and mode."""
        mixed = columns[..., count:] @ weights
        mixed[..., :count] += columns[..., :count]
        return mixed

    softest = np.sqrt(laws.scales.min())
    rows = (of_loads(norms.of_ports, forces) - norms.of_modes @ driven) / softest
    remainders = of_loads(norms.port_remainder, abs(forces)) + norms.mode_remainder @ abs(driven)
    remainders += LENGTH_MARGIN * np.linalg.norm(abs(inside) + summing * sizes, axis=0)
    unsure = abs(impedances) * np.outer(at_joints, abs(x).sum(axis=0)) / np.where(holding > 0, holding, 1)[:, None]
    remainders = remainders / softest + np.linalg.norm(abs(lacking) + unsure, axis=0)
    split = len(ports)
    residuals = ResidualNorms(rows[:, :split], rows[:, split:], remainders[:split], remainders[split:])

    entries = np.array(
        [
            _entry_errors(data, X, scales, of_parts, diagonal, summing)
            for scales, of_parts, diagonal in ((of_K, springs, stiffness), (of_M, masses, mass))
        ]
    )
    load_errors = of_loads(_load_errors(data, summing), abs(on_joints)) * abs(X).sum(axis=0).max()
    rounding = Rounding(np.sqrt(entries.max(axis=1)), load_errors, entries)
    parts = tuple(replace(part, joint=kept.index(part.joint)) for part in own_parts)
    new_laws = replace(laws.of_joined_modes, parts=parts, parameters=laws.parameters)
    B, Ct, joints = np.hsplit(loads, [m, count])
    facts = form.facts and form.facts.of_joints(kept)
    modes = Modes(mass, stiffness, B, Ct.T, new_laws, joints if parts else None, facts, shift)
    compliance = (loads**2).sum(axis=0) * max(1 - 4 * np.linalg.norm(entries[0] + shift * entries[1]), 0)
    new = replace(
        data,
        form=modes,
        residuals=residuals,
        rounding=rounding,
        low_modes=_low_modes(data, X),
        compliance=compliance,
    )
    if isinstance(data, Certificate) and data.digit_noise is not None:
        variances = X.T**2 @ np.tensordot(laws.scales**2, data.digit_noise**2, axes=1) @ X**2
        new = replace(new, digit_noise=np.array([np.sqrt(variances), 0 * variances]))  # type: ignore[call-arg]
    return Joined(new, X, np.vstack([forces, -driven]))


def _load_errors(data: BoundData, summing: float) -> np.ndarray:
    return data.rounding.loads + summing * abs(data.form.ports).max(axis=0)


def _entry_errors(
    data: BoundData, X: np.ndarray, scales: np.ndarray, of_parts: np.ndarray, diagonal: np.ndarray, summing: float
) -> np.ndarray:
    """How far the projection of K' or M' on the new modes is from this diagonal."""
    form, rounding, count = data.form, data.rounding, data.form.B.shape[1] + len(data.form.C)
    before = rounding.modes[:, :, None] * rounding.modes[:, None] if rounding.entries is None else rounding.entries
    motions, doubts = form.ports[:, count:].T @ X, np.outer(_load_errors(data, summing)[count:], abs(X).sum(axis=0))
    A, most = np.tensordot(scales, form.matrices, axes=1), abs(motions) + doubts
    errors = abs(X.T) @ np.tensordot(scales, before + summing * abs(form.matrices), axes=1) @ abs(X)
    errors += doubts.T * of_parts @ most + most.T * of_parts @ doubts
    errors += abs(X.T @ A @ X + motions.T * of_parts @ motions - np.diag(diagonal))
    return np.maximum(errors, errors.T)


def _low_modes(data: BoundData, X: np.ndarray) -> LowModes:
    """The lowest new modes are the rigid motions that no shared spring holds."""
    laws, low, order = data.laws, data.low_modes, np.arange(len(X))
    form = data.form.under(Laws(parts=tuple(filter(laws.shares_damping, laws.parts)), parameters=laws.parameters))
    rigid, known, either = (order < free_motions(form, mask) for mask in (low.rigid, low.known_rigid, low.mask))
    return LowModes(rigid, either & ~known, low.diagonal_energy @ X**2)
