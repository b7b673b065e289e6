"""The bound of a model with any number of terms, and with lumped parts.

For any two loads and any approximate solutions, the stationary form of the open model's response is off by
r_aᵀA⁻¹r_b, and by rounding. Call the bound on that W. It is taken for the combined loads of the closed model, since
those do not excite the open model's resonances. Closing the loop adds closing.py's term, which is of second order.
"""

from typing import cast

import numpy as np

from ..laws.laws import laplace
from ..reduced_model.form import Form, transposed
from ..rounding import UNIT_ROUNDOFF
from .certificate import BoundData
from .closing import by_directions, by_norms, error_sizes, feedback, singular_directions
from .gap import Gap
from .terms import GAIN_OPERATIONS, LENGTH_MARGIN, Terms

NEGLIGIBLE = 1e-3  # of the first-order terms


class Loads:
    """At each frequency: a unit load on each input and output, and then some on none, each less forces on the joints.

    The first `count` ports carry a unit load, and `forces` is [frequency, load, joint].
    """

    def __init__(self, data: BoundData, count: int, forces: np.ndarray) -> None:
        self.data, self.count, self.forces = data, count, forces
        ports = data.form.ports
        self.vectors = self.mixed(ports.T)
        # The rounding of the mixing itself acts on the loads and on their solutions.
        mixing = 2 * (forces.shape[2] + 2) * UNIT_ROUNDOFF * abs(ports).max(axis=0)
        self.errors = self.at_most(data.rounding.loads + mixing)

    def mixed(self, X: np.ndarray) -> np.ndarray:
        """From a row for each port and joint, a row for each load."""
        of_joints = X[..., X.shape[-2] - self.forces.shape[2] :, :]
        mix = -self.forces @ of_joints if X.ndim > 2 else _times(-self.forces, of_joints.astype(self.forces.dtype))
        mix[:, : self.count] += X[..., : self.count, :]
        return mix

    def at_most(self, sizes: np.ndarray) -> np.ndarray:
        """From a size for each port and joint, one for each load."""
        mix = abs(self.forces) @ sizes[len(sizes) - self.forces.shape[2] :]
        mix[:, : self.count] += sizes[: self.count]
        return mix

    def beyond_S(self, coefficients: np.ndarray) -> np.ndarray:
        """The d_k of all terms but the first."""
        shares = self.data.laws.shares_of_S(self.data.shift)
        return coefficients[1:] - np.outer(shares[1:], coefficients[0])

    def outside(self, coefficients: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals' real and imaginary parts outside the basis, as [frequency, load, row]; and their rounding."""
        residuals, beyond_S = self.data.residuals, self.beyond_S(coefficients)
        driven = (beyond_S.T[:, None, :, None] * y[:, :, None]).reshape(*y.shape[:2], len(beyond_S) * y.shape[2])
        of_ports = self.mixed(residuals.of_ports.T)
        real, imaginary = (
            part(of_ports) - _times(np.ascontiguousarray(part(driven)), residuals.of_modes.T)
            for part in (np.real, np.imag)
        )
        return real, imaginary, self.at_most(residuals.port_remainder) + abs(driven) @ residuals.mode_remainder

    def residual_norms(self, coefficients: np.ndarray, y: np.ndarray, unbalanced: np.ndarray) -> np.ndarray:
        """‖r‖ as [frequency, load]. `unbalanced` is the size of what the small model itself leaves of each load."""
        form, (real, imaginary, rounded) = self.data.form, self.outside(coefficients, y)
        inside = unbalanced + np.sqrt(form.order) * self.errors
        if form.laws.is_coupled:
            defect = np.eye(form.order) - np.tensordot(form.laws.shares_of_S(self.data.shift), form.matrices, axes=1)
            lengths = (_lengths(_times(part, defect)) for part in (y.real, y.imag))
            inside += abs(coefficients[0])[:, None] * np.hypot(*lengths)
        return np.hypot(_lengths(real), _lengths(imaginary)) + rounded + LENGTH_MARGIN * inside

    def open_errors(self, gap: Gap, coefficients: np.ndarray, y: np.ndarray, left: np.ndarray | float) -> np.ndarray:
        """W for one pencil, as [truncation or rounding, frequency, load, load]. `left` is |unbalanced|."""
        size = abs(y)
        force = self.data.rounding.forces(coefficients, size)
        norms = self.residual_norms(coefficients, y, _lengths(left + force))
        with np.errstate(divide="ignore", invalid="ignore"):
            norms = norms / np.sqrt(gap(coefficients))[:, None]
        # Half of each entry, since its mirror image is added.
        summing = (y.shape[2] + GAIN_OPERATIONS) * UNIT_ROUNDOFF * (abs(self.vectors) + left)
        half = size @ transposed(force / 2 + summing + self.errors[:, :, None])
        return np.array([norms[:, :, None] * norms[:, None], half + transposed(half)])


def general_terms(data: BoundData, gap: Gap, f_hz: np.ndarray, on_the_cut: np.ndarray) -> Terms:
    """The joint loads are costly, so they are taken only at the frequencies where their term may count."""
    if data.laws.is_coupled or not data.laws.parts:
        return _terms(data, gap, f_hz, on_the_cut, with_joints=True)[0]
    terms, is_sharp = _terms(data, gap, f_hz, on_the_cut, with_joints=False)
    if not is_sharp.all():
        sharper = _terms(data, gap, f_hz[~is_sharp], on_the_cut[:, ~is_sharp], with_joints=True)[0]
        for values, others in zip(terms, sharper):
            values[~is_sharp] = others
    return terms


def _terms(
    data: BoundData, gap: Gap, f_hz: np.ndarray, on_the_cut: np.ndarray, *, with_joints: bool
) -> tuple[Terms, np.ndarray]:
    """And the frequencies at which closing the loop adds next to nothing."""
    form, laws = data.form, data.form.laws
    solved, m = form.looped(f_hz), form.B.shape[1]
    count, T = solved.y.shape[1], feedback(form, f_hz, solved.among_joints)
    U, theta = singular_directions(form, T) if with_joints else (T[:, :, :0], T[:, :0, :0])
    loads = Loads(data, count, np.concatenate([solved.forces, -transposed(U)], axis=1))
    y = loads.mixed(solved.open)
    values, left = loads.vectors @ transposed(y), cast(np.ndarray | float, 0.0)
    if laws.is_coupled:  # else each mode is solved on its own, and leaves nothing
        unbalanced = form.unbalanced(f_hz, loads.vectors, y)
        values, left = values + y @ transposed(unbalanced), abs(unbalanced)

    of_ports, on_joints, of_rigid = np.split(on_the_cut, [count, len(data.compliance)], axis=3)
    factors = on_joints @ transposed(abs(loads.forces))
    factors[..., :count] += of_ports
    if of_rigid.size:
        factors += of_rigid @ transposed(abs(loads.vectors[..., data.low_modes.mask]) + loads.errors[..., None])
    W = transposed(factors) @ factors
    for weight, coefficients in zip(*laws.pencils(f_hz)):
        solutions = form.of_pencil(coefficients, loads.vectors, y)
        W += abs(weight)[:, None, None] * loads.open_errors(gap, coefficients, solutions, left)

    H = values[:, :count, :count] + solved.motions @ transposed(solved.reactions)
    truncation, rounding = W[:, :, :count, :count]
    is_sharp = np.full(len(f_hz), True)
    if laws.parts:
        motions, whole = abs(solved.motions), W.sum(axis=0)
        rounding += (motions * impedance_rounding(form, f_hz)[:, None]) @ transposed(motions)
        if with_joints:
            defects = abs(values[:, count:, :count] - transposed(solved.motions @ U))
            closing = by_directions(theta, whole[:, count:, count:], whole[:, count:, :count] + defects)
        else:
            sizes = error_sizes(data, gap, f_hz, on_the_cut, loads.vectors, loads.errors, whole)
            closing = by_norms(T, *sizes, (form.at_joints(y) - solved.motions) / form.joint_sizes)
            is_sharp = (closing <= NEGLIGIBLE * (truncation + rounding)).all(axis=(1, 2))
        truncation += closing
    own, own_error = (np.diagonal(X, axis1=1, axis2=2).copy() for X in (H, truncation + rounding))
    H, truncation, rounding = (X[:, m:, :m].copy() for X in (H, truncation, rounding))
    return Terms(H, truncation, rounding, own, own_error, np.zeros(own.shape), np.zeros((len(f_hz), 1, 1))), is_sharp


def _times(X: np.ndarray, A: np.ndarray) -> np.ndarray:
    """X·A for a stack X, as one product."""
    return (X.reshape(X.shape[0] * X.shape[1], len(A)) @ A).reshape(*X.shape[:2], A.shape[1])


def _lengths(X: np.ndarray) -> np.ndarray:
    """Of a stack's real rows."""
    return np.sqrt(np.einsum("flk,flk->fl", X, X))


def impedance_rounding(form: Form, f_hz: np.ndarray) -> np.ndarray:
    """Of each joint's Z and of the sums over the joints, in the certified response and in the saved one."""
    laws, s = form.laws, laplace(f_hz)
    sizes = np.zeros((len(s), laws.joint_count))
    for part in laws.parts:
        sizes[:, part.joint] += abs(part.impedance(s, laws.number)) * (1 + abs(part.mass_motion(s, laws.number)))
    return 2 * (len(laws.parts) + GAIN_OPERATIONS) * UNIT_ROUNDOFF * sizes
